/* A sum of hashes over the chosen log, by which members notice a fork. */
#ifndef PAXOS_FORMAT_LOG_HASH_H
#define PAXOS_FORMAT_LOG_HASH_H

#include "paxos/base/blob.h"

/* Sums can be compared only if they start at the same slot. */
struct log_hash {
    uint64_t first_slot; /* 0 where there is no hash, as in release 1.0.0 */
    uint64_t sum;
};

uint64_t log_hash_of(const struct blob *batch, uint64_t slot);

#endif
