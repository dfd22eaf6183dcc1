#include "evpaxos/store/wal/format.h"

#include <endian.h>
#include <string.h>
#include <xxhash.h>

/* Both headers are six little-endian numbers, the first a checksum of the others. */
enum { HEADER_NUMBERS = HEADER_BYTES / sizeof(uint64_t) };
_Static_assert(sizeof(struct segment_header) == HEADER_BYTES &&
                   sizeof(struct frame_header) == HEADER_BYTES,
               "a header is copied as an array of numbers");

static uint64_t checksum_of(const uint8_t *bytes, uint64_t seed) {
    return XXH3_64bits_withSeed(bytes + sizeof(uint64_t), HEADER_BYTES - sizeof(uint64_t), seed);
}

static struct header_bytes encode(void *header, uint64_t seed) {
    struct header_bytes bytes;
    uint64_t numbers[HEADER_NUMBERS];
    memcpy(numbers, header, HEADER_BYTES);
    for (size_t i = 0; i < HEADER_NUMBERS; i++)
        numbers[i] = htole64(numbers[i]);
    memcpy(bytes.bytes, numbers, HEADER_BYTES);
    uint64_t checksum = checksum_of(bytes.bytes, seed), stored = htole64(checksum);
    memcpy(header, &checksum, sizeof checksum);
    memcpy(bytes.bytes, &stored, sizeof stored);
    return bytes;
}

static bool decode(void *header, const uint8_t *bytes, uint64_t seed) {
    uint64_t numbers[HEADER_NUMBERS];
    memcpy(numbers, bytes, HEADER_BYTES);
    for (size_t i = 0; i < HEADER_NUMBERS; i++)
        numbers[i] = le64toh(numbers[i]);
    memcpy(header, numbers, HEADER_BYTES);
    return numbers[0] == checksum_of(bytes, seed);
}

struct header_bytes segment_header_encode(struct segment_header *header) {
    return encode(header, 0);
}

bool segment_header_decode(struct segment_header *header, const uint8_t *bytes) {
    return decode(header, bytes, 0);
}

struct header_bytes frame_header_encode(struct frame_header *header, uint64_t salt,
                                        uint64_t offset) {
    return encode(header, salt + offset);
}

bool frame_header_decode(struct frame_header *header, const uint8_t *bytes, uint64_t salt,
                         uint64_t offset) {
    return decode(header, bytes, salt + offset);
}

uint64_t index_checksum(struct span index) {
    return XXH3_64bits(index.bytes, index.size);
}

uint64_t digest_add(uint64_t digest, uint64_t record_checksum) {
    uint64_t stored = htole64(record_checksum);
    return XXH3_64bits_withSeed(&stored, sizeof stored, digest);
}

void label_encode(uint8_t label[LABEL_BYTES], struct key key, uint32_t value_bytes) {
    uint32_t stored = htole32(value_bytes);
    memcpy(label, key.bytes, KEY_BYTES);
    memcpy(label + KEY_BYTES, &stored, sizeof stored);
}

bool get_labelled(struct decoder *body, struct span *key, struct span *value) {
    const uint8_t *label = get_bytes(body, LABEL_BYTES);
    if (!label)
        return false;
    uint32_t stored;
    memcpy(&stored, label + KEY_BYTES, sizeof stored);
    *key = (struct span){label, KEY_BYTES};
    *value = (struct span){get_bytes(body, le32toh(stored)), le32toh(stored)};
    return !body->failed;
}
