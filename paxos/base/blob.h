/* Shared immutable bytes, and the little-endian encoding that stored formats are made of. */
#ifndef PAXOS_BASE_BLOB_H
#define PAXOS_BASE_BLOB_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The count is atomic because the storage thread holds blobs too. */
struct blob {
    atomic_uint references;
    size_t size;
    uint8_t bytes[];
};

/* Both return NULL when memory is short. */
struct blob *blob_new(size_t size);
struct blob *blob_copy(const void *bytes, size_t size);
/* All three take NULL. */
struct blob *blob_retain(struct blob *blob);
void blob_release(struct blob *blob);
static inline size_t blob_size(const struct blob *blob) {
    return blob ? blob->size : 0;
}

enum { VARINT_MAX = 10 };

/* Builds a blob. Starts zeroed; a failed allocation sticks until encoder_finish reports it. */
struct encoder {
    struct blob *blob;
    size_t capacity;
    bool failed;
};

/* Makes room for `more` bytes. Unlike a failed put, a refusal leaves the encoder usable. */
bool encoder_reserve(struct encoder *encoder, size_t more);
void put_bytes(struct encoder *encoder, const void *bytes, size_t size);
void put_u64(struct encoder *encoder, uint64_t number);
void put_varint(struct encoder *encoder, uint64_t number);
/* The size as a varint, then the bytes. */
void put_sized(struct encoder *encoder, const void *bytes, size_t size);
/* Hands over the blob, or NULL if memory was short, and zeroes the encoder. */
struct blob *encoder_finish(struct encoder *encoder);

/* Reads untrusted bytes. Reading past the end sets `failed` and yields zeroes or NULL. */
struct decoder {
    const uint8_t *at, *end;
    bool failed;
};

static inline struct decoder decoder_of(const struct blob *blob) {
    return (struct decoder){blob->bytes, blob->bytes + blob->size, false};
}
/* True when every byte was read, and no more. */
static inline bool decoder_finished(const struct decoder *decoder) {
    return !decoder->failed && decoder->at == decoder->end;
}
static inline const uint8_t *get_bytes(struct decoder *decoder, uint64_t size) {
    if (size > (uint64_t)(decoder->end - decoder->at)) {
        decoder->failed = true;
        return NULL;
    }
    decoder->at += size;
    return decoder->at - size;
}
uint64_t get_u64(struct decoder *decoder);
uint64_t get_long_varint(struct decoder *decoder);
static inline uint64_t get_varint(struct decoder *decoder) {
    if (decoder->at < decoder->end && *decoder->at < 0x80)
        return *decoder->at++;
    return get_long_varint(decoder);
}
static inline const uint8_t *get_sized(struct decoder *decoder, size_t *size) {
    uint64_t claimed = get_varint(decoder);
    const uint8_t *bytes = decoder->failed ? NULL : get_bytes(decoder, claimed);
    *size = bytes ? (size_t)claimed : 0;
    return bytes;
}

/* Leads each membership, checkpoint and acceptor record, which outlive the code that wrote them. */
enum { ENCODING_VERSION = 1 };
static inline void put_version(struct encoder *encoder) {
    put_varint(encoder, ENCODING_VERSION);
}
static inline void expect_version(struct decoder *decoder) {
    if (get_varint(decoder) != ENCODING_VERSION)
        decoder->failed = true;
}

#endif
