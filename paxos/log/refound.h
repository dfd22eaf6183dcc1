/* Turns a copy of an acceptor's log into the start of a new cluster, for a quorum lost for good. */
#ifndef PAXOS_LOG_REFOUND_H
#define PAXOS_LOG_REFOUND_H

#include "paxos/format/membership.h"
#include "paxos/storage.h"

/* The values that a new cluster takes over from a copy. */
struct extent {
    uint64_t snapshot_index; /* 0 if there is no snapshot */
    uint64_t first_index;    /* the log starts here */
    uint64_t chosen_index;   /* values up to here are known to have been chosen */
    uint64_t last_index;     /* those up to here were voted for, and are kept as well */
};

struct refounding {
    const struct membership *target; /* from the new config file */
    /* Gives the provisional id: alike for all its acceptors, and different for each
     * backup and target. A hash of the two serves. */
    uint64_t seed;
};

/* In both, `load` is from a store that holds the copy. */
bool refound_measure(const struct store_load *load, struct extent *extent, struct error *error);
/* Fills in a zeroed write for that store, which the caller clears, also after a failure. */
bool refound(const struct refounding *refounding, const struct store_load *load,
             struct store_write *write, struct error *error);

#endif
