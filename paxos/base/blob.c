#include "paxos/base/blob.h"

#include <stdlib.h>
#include <string.h>

struct blob *blob_new(size_t size) {
    struct blob *blob = malloc(sizeof *blob + size);
    if (!blob)
        return NULL;
    atomic_init(&blob->references, 1);
    blob->size = size;
    return blob;
}

struct blob *blob_copy(const void *bytes, size_t size) {
    struct blob *blob = blob_new(size);
    if (blob && size)
        memcpy(blob->bytes, bytes, size);
    return blob;
}

struct blob *blob_retain(struct blob *blob) {
    if (blob)
        atomic_fetch_add_explicit(&blob->references, 1, memory_order_relaxed);
    return blob;
}

void blob_release(struct blob *blob) {
    if (blob && atomic_fetch_sub_explicit(&blob->references, 1, memory_order_acq_rel) == 1)
        free(blob);
}

bool encoder_reserve(struct encoder *encoder, size_t more) {
    size_t used = blob_size(encoder->blob);
    if (encoder->blob && more <= encoder->capacity - used)
        return true;
    size_t capacity = used + more > 2 * encoder->capacity ? used + more : 2 * encoder->capacity;
    if (capacity < 64)
        capacity = 64;
    struct blob *grown = realloc(encoder->blob, sizeof *grown + capacity);
    if (!grown)
        return false;
    atomic_init(&grown->references, 1);
    grown->size = used;
    encoder->blob = grown;
    encoder->capacity = capacity;
    return true;
}

static uint8_t *room_for(struct encoder *encoder, size_t size) {
    if (encoder->failed || !encoder_reserve(encoder, size)) {
        encoder->failed = true;
        return NULL;
    }
    return encoder->blob->bytes + encoder->blob->size;
}

void put_bytes(struct encoder *encoder, const void *bytes, size_t size) {
    uint8_t *room = room_for(encoder, size);
    if (!room || !size)
        return;
    memcpy(room, bytes, size);
    encoder->blob->size += size;
}

void put_u64(struct encoder *encoder, uint64_t number) {
    uint8_t bytes[8];
    for (int i = 0; i < 8; i++)
        bytes[i] = (uint8_t)(number >> 8 * i);
    put_bytes(encoder, bytes, sizeof bytes);
}

void put_varint(struct encoder *encoder, uint64_t number) {
    uint8_t *room = room_for(encoder, VARINT_MAX);
    if (!room)
        return;
    size_t size = 0;
    for (; number >= 0x80; number >>= 7)
        room[size++] = (uint8_t)(number | 0x80);
    room[size++] = (uint8_t)number;
    encoder->blob->size += size;
}

void put_sized(struct encoder *encoder, const void *bytes, size_t size) {
    put_varint(encoder, size);
    put_bytes(encoder, bytes, size);
}

struct blob *encoder_finish(struct encoder *encoder) {
    bool whole = room_for(encoder, 0) != NULL;
    struct blob *blob = encoder->blob;
    *encoder = (struct encoder){0};
    if (whole)
        return blob;
    free(blob);
    return NULL;
}

uint64_t get_u64(struct decoder *decoder) {
    const uint8_t *bytes = get_bytes(decoder, 8);
    uint64_t number = 0;
    for (int i = 0; bytes && i < 8; i++)
        number |= (uint64_t)bytes[i] << 8 * i;
    return number;
}

uint64_t get_long_varint(struct decoder *decoder) {
    uint64_t number = 0;
    for (int shift = 0; shift < 64 && decoder->at < decoder->end; shift += 7) {
        uint8_t byte = *decoder->at++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    decoder->failed = true;
    return 0;
}
