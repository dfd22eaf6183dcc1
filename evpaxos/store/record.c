#include "evpaxos/store/record.h"

#include "paxos/format/xxh3.h"

#include <endian.h>
#include <string.h>

static size_t field_count(enum record_kind kind) {
    if (kind == RECORD_HEAD)
        return RECORD_FIELDS;
    return kind == RECORD_CHECKPOINT ? 2 : 1;
}

struct key record_key(enum record_kind kind, uint64_t slot) {
    struct key key = {{(uint8_t)kind}};
    uint64_t big_endian = htobe64(slot);
    memcpy(key.bytes + 1, &big_endian, sizeof big_endian);
    return key;
}

uint64_t key_slot(struct key key) {
    uint64_t big_endian;
    memcpy(&big_endian, key.bytes + 1, sizeof big_endian);
    return be64toh(big_endian);
}

struct key key_of(struct span bytes) {
    struct key key;
    memcpy(key.bytes, bytes.bytes, KEY_BYTES);
    return key;
}

/* `body.bytes` is NULL where the record has no blob. */
static uint64_t checksum_of(const struct record *record, struct span body) {
    uint64_t numbers[3 + RECORD_FIELDS] = {htole64(record->kind), htole64(record->slot),
                                           htole64(body.bytes != NULL)};
    size_t count = field_count(record->kind);
    for (size_t i = 0; i < count; i++)
        numbers[3 + i] = htole64(record->fields[i]);
    uint64_t seed = XXH3_64bits(numbers, (3 + count) * sizeof *numbers);
    return XXH3_64bits_withSeed(body.bytes, body.size, seed);
}

uint64_t record_checksum(const struct record *record) {
    const struct blob *blob = record->blob;
    return checksum_of(record, (struct span){blob ? blob->bytes : NULL, blob_size(blob)});
}

static size_t prefix_bytes(enum record_kind kind) {
    return (1 + field_count(kind)) * sizeof(uint64_t) + 1;
}

size_t record_encode_prefix(const struct record *record, uint8_t prefix[MAX_RECORD_PREFIX]) {
    uint64_t numbers[1 + RECORD_FIELDS] = {htole64(record->checksum)};
    for (size_t i = 0; i < field_count(record->kind); i++)
        numbers[1 + i] = htole64(record->fields[i]);
    size_t size = prefix_bytes(record->kind);
    memcpy(prefix, numbers, size - 1);
    prefix[size - 1] = record->blob != NULL;
    return size;
}

uint64_t record_bytes(const struct record *record) {
    return (uint64_t)prefix_bytes(record->kind) + blob_size(record->blob);
}

void record_encode(struct encoder *encoder, const struct record *record) {
    uint8_t prefix[MAX_RECORD_PREFIX];
    put_bytes(encoder, prefix, record_encode_prefix(record, prefix));
    if (record->blob)
        put_bytes(encoder, record->blob->bytes, record->blob->size);
}

enum result record_decode(struct span key, struct span value, struct record *record) {
    if (key.size != KEY_BYTES || key.bytes[0] < RECORD_CHECKPOINT || key.bytes[0] > RECORD_ENTRY ||
        !value.size)
        return RESULT_DAMAGED;
    struct key whole = key_of(key);
    *record = (struct record){.kind = key_kind(whole), .slot = key_slot(whole)};

    struct decoder decoder = {value.bytes, value.bytes + value.size, false};
    record->checksum = get_u64(&decoder);
    for (size_t i = 0; i < field_count(record->kind); i++)
        record->fields[i] = get_u64(&decoder);
    const uint8_t *has_blob = get_bytes(&decoder, 1);
    if (decoder.failed || *has_blob > 1)
        return RESULT_DAMAGED;
    struct span body = {*has_blob ? decoder.at : NULL, (size_t)(decoder.end - decoder.at)};
    if (!body.bytes && (body.size || record->kind != RECORD_HEAD))
        return RESULT_DAMAGED;
    if (checksum_of(record, body) != record->checksum)
        return RESULT_DAMAGED;
    if (!body.bytes)
        return RESULT_OK;
    record->blob = blob_copy(body.bytes, body.size);
    return record->blob ? RESULT_OK : RESULT_FAILED;
}
