/* The bytes of a segment: a header, an index of earlier records, and then a frame for each write.
 * docs/storage.md describes them. Decoding takes untrusted bytes. */
#ifndef EVPAXOS_STORE_WAL_FORMAT_H
#define EVPAXOS_STORE_WAL_FORMAT_H

#include "evpaxos/store/record.h"

/* Each frame starts a block, so that a torn write cannot take an acknowledged one with it. */
enum { BLOCK_BYTES = 4096 };

static inline uint64_t whole_blocks(uint64_t bytes) {
    return (bytes + BLOCK_BYTES - 1) / BLOCK_BYTES * BLOCK_BYTES;
}

struct segment_header {
    uint64_t checksum;
    uint64_t number;
    /* Random, and part of each frame's checksum: so neither what an earlier use of the file left
     * behind, nor a client's value, passes for a frame. */
    uint64_t salt;
    uint64_t floor; /* the records below this slot were final when the segment began */
    uint64_t index_bytes, index_checksum;
};

struct frame_header {
    uint64_t checksum;
    uint64_t previous; /* the checksum of the header before it */
    uint64_t body_bytes;
    uint64_t digest;        /* of its records' checksums */
    uint64_t synced_bytes;  /* how much of the segment was durable before this was written */
    uint64_t first_segment; /* the oldest that is still needed */
};

enum { HEADER_BYTES = 48, LABEL_BYTES = KEY_BYTES + sizeof(uint32_t) };

struct header_bytes {
    uint8_t bytes[HEADER_BYTES];
};

/* Encoding sets the checksum, and decoding is false unless it fits. */
struct header_bytes segment_header_encode(struct segment_header *header);
bool segment_header_decode(struct segment_header *header, const uint8_t *bytes);
struct header_bytes frame_header_encode(struct frame_header *header, uint64_t salt,
                                        uint64_t offset);
bool frame_header_decode(struct frame_header *header, const uint8_t *bytes, uint64_t salt,
                         uint64_t offset);

uint64_t index_checksum(struct span index);
/* Starts from 0. */
uint64_t digest_add(uint64_t digest, uint64_t record_checksum);

/* In a frame's body, a label with its key and size comes before each record's value. */
void label_encode(uint8_t label[LABEL_BYTES], struct key key, uint32_t value_bytes);
bool get_labelled(struct decoder *body, struct span *key, struct span *value);

#endif
