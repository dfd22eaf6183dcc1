/* What a store holds of the log, kept as paxos/storage.h describes. */
#ifndef UNIT_SIM_IMAGE_H
#define UNIT_SIM_IMAGE_H

#include "paxos/storage.h"

/* Starts zeroed. */
struct image {
    struct blob *acceptor;
    uint64_t chosen;
    struct checkpoint base;
    struct checkpoint *checkpoints; /* after the base, oldest first */
    size_t checkpoint_count, checkpoint_capacity;
    struct entry *entries; /* by slot */
    size_t entry_capacity;
};

void image_clear(struct image *image);
void image_copy(struct image *copy, const struct image *image);
/* NULL if it has none. */
const struct entry *image_entry(const struct image *image, uint64_t slot);

void image_write(struct image *image, const struct store_write *write);
void image_load(const struct image *image, struct store_load *load);
void image_read(const struct image *image, struct store_read *read);

#endif
