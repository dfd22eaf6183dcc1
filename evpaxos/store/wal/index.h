/* Where the newest record of each key is. */
#ifndef EVPAXOS_STORE_WAL_INDEX_H
#define EVPAXOS_STORE_WAL_INDEX_H

#include "evpaxos/store/record.h"

/* Of a record's value. */
struct place {
    uint64_t slot, segment, offset;
    uint32_t size;
};

/* Starts zeroed. */
struct index {
    struct places {
        struct place *items; /* by slot */
        size_t count, capacity;
    } kinds[RECORD_ENTRY + 1];
};

/* Adds or replaces. False when memory is short. */
bool index_put(struct index *index, enum record_kind kind, struct place place);
/* The first from `slot` on, or NULL. */
const struct place *index_find(const struct index *index, enum record_kind kind, uint64_t slot);
/* Drops the entries and checkpoints below `floor`, but for the base's checkpoint. */
void index_drop_below(struct index *index, uint64_t floor, uint64_t base_slot);
/* The oldest segment with a record that a log of this base needs, or UINT64_MAX. */
uint64_t index_oldest_segment(const struct index *index, uint64_t base_slot);
void index_clear(struct index *index);

/* Leaves out the head, which every frame has. NULL when memory is short. */
struct blob *index_encode(const struct index *index);
/* Replaces its entries and checkpoints. Takes untrusted bytes, and sets no error. */
enum result index_decode(struct index *index, struct span bytes);

#endif
