/* What a store is made of: numbered records of three kinds, and their bytes on disk. */
#ifndef EVPAXOS_STORE_RECORD_H
#define EVPAXOS_STORE_RECORD_H

#include "paxos/base/blob.h"
#include "paxos/base/error.h"

/* In key order. Entries come last, so that the log grows at the tree's right edge. */
enum record_kind { RECORD_CHECKPOINT = 1, RECORD_HEAD, RECORD_ENTRY };

/* The one head is part of every write, and says what else the store must hold. */
struct head {
    uint64_t sequence; /* counts writes */
    uint64_t chosen;
    uint64_t base_slot;
    uint64_t has_checkpoint, checkpoint_slot; /* the newest */
    uint64_t digest;                          /* of the entries after that checkpoint */
};

enum { RECORD_FIELDS = sizeof(struct head) / sizeof(uint64_t), KEY_BYTES = 9 };

struct record {
    enum record_kind kind;
    uint64_t slot; /* 0 in the head */
    union {
        uint64_t fields[RECORD_FIELDS];
        struct head head;
        struct {
            uint64_t index, bytes;
        } checkpoint;
        uint64_t ballot;
    };
    struct blob *blob; /* the state, the acceptor's record or the batch; NULL only in a head */
    uint64_t checksum; /* of all the above */
};

struct key {
    uint8_t bytes[KEY_BYTES];
};

struct span {
    const uint8_t *bytes;
    size_t size;
};

enum result {
    RESULT_OK,
    RESULT_ABSENT,
    RESULT_FAILED,  /* the disk is full or failing, or memory is short: try again later */
    RESULT_DAMAGED, /* the stored bytes are wrong */
    RESULT_REPLAY,  /* the transaction was undone, and will fit if it is made again */
};

static inline enum result out_of_memory(struct error *error) {
    error_set(error, "out of memory");
    return RESULT_FAILED;
}

struct key record_key(enum record_kind kind, uint64_t slot);
static inline enum record_kind key_kind(struct key key) {
    return (enum record_kind)key.bytes[0];
}
uint64_t key_slot(struct key key);
/* Of KEY_BYTES bytes. */
struct key key_of(struct span bytes);

uint64_t record_checksum(const struct record *record);
/* A record's value is a prefix, and then its blob. Returns the prefix's size. */
enum { MAX_RECORD_PREFIX = (1 + RECORD_FIELDS) * sizeof(uint64_t) + 1 };
size_t record_encode_prefix(const struct record *record, uint8_t prefix[MAX_RECORD_PREFIX]);
uint64_t record_bytes(const struct record *record);
void record_encode(struct encoder *encoder, const struct record *record);
/* Takes untrusted bytes. The caller releases the blob of a record that comes back OK. */
enum result record_decode(struct span key, struct span value, struct record *record);

#endif
