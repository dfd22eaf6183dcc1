/* What a slot holds: runs of clients' values, or the next epoch's membership.
 *
 * The leader numbers values and drops repeats as it builds a batch, counting on its earlier batches
 * being chosen too. So a batch takes effect only if it opens its creator's chain or directly
 * follows one of that chain that took effect. Any other is void, and is stored as a no-op. */
#ifndef PAXOS_FORMAT_BATCH_H
#define PAXOS_FORMAT_BATCH_H

#include "paxos/format/membership.h"

enum { MAX_VALUE_BYTES = 16 << 20, MAX_BATCH_BYTES = MAX_VALUE_BYTES + 4096 };

enum batch_flag {
    BATCH_STARTS_CHAIN = 1, /* its creator had applied every earlier slot */
    BATCH_MEMBERSHIP = 2,   /* the body is a membership, not runs */
    BATCH_OUTLINE = 4,      /* runs without their values, for a client; never stored */
    BATCH_KNOWN_FLAGS = 7,
};

struct batch {
    uint64_t flags;
    uint64_t creator; /* the ballot under which it was built; 0 in a no-op */
    uint64_t first_index, count;
    struct decoder body;
};

/* Consecutive values of one session. get_sized reads each from `values`. */
struct client_batch {
    uint64_t session, sequence, count;
    struct decoder values;
};

void batch_put_header(struct encoder *encoder, const struct batch *batch);
void batch_put_client_batch(struct encoder *encoder, const struct client_batch *client_batch);
struct blob *batch_of_membership(struct batch header, const struct membership *membership);
/* A no-op that stands before the value with this index. */
struct blob *batch_no_op(uint64_t first_index);
/* Keeps one session's runs, without their values, and only counts the rest. */
struct blob *batch_outline(const struct blob *blob, uint64_t session);

/* The batch's header, and then its log_hash_of as a u64 in place of the body. */
struct blob *batch_digest(const struct blob *blob, uint64_t slot);

/* Checks every length in bytes that came from outside. */
bool batch_is_sound(const struct blob *blob, bool outline);
bool values_are_sound(struct decoder values, uint64_t count);

struct batch batch_open(const struct blob *blob);
/* NULL if it holds none that is well formed, or when memory is short. */
struct membership *batch_membership(const struct blob *blob);
bool batch_next_client_batch(struct batch *batch, struct client_batch *client_batch);
bool batch_has_session(const struct blob *blob, uint64_t session);
bool batch_founds(const struct blob *blob, uint64_t cluster);

#endif
