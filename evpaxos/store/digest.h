/* One number that stands for all entries after the newest checkpoint. Votes may have gaps between
 * them, so only this can tell that one is missing, or is an older vote for its slot. */
#ifndef EVPAXOS_STORE_DIGEST_H
#define EVPAXOS_STORE_DIGEST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts zeroed. */
struct digest {
    uint64_t sum; /* of the checksums */
    struct digest_term {
        uint64_t slot, checksum;
    } * terms; /* by slot */
    size_t count, capacity;
};

/* Adds or replaces a slot's checksum. False when memory is short. */
bool digest_set(struct digest *digest, uint64_t slot, uint64_t checksum);
void digest_drop_through(struct digest *digest, uint64_t slot);
void digest_clear(struct digest *digest);

#endif
