/* Turns a copy of an acceptor's log into the start of a new cluster, for a quorum lost for good. */
#ifndef PAXOS_REFOUND_H
#define PAXOS_REFOUND_H

#include "paxos/membership.h"
#include "paxos/storage.h"

struct refounding {
    const struct membership *target; /* from the new config file */
    int id;
    /* Names the new cluster and its seats: alike for all its acceptors, and different for each
     * backup and target. A hash of the two serves. */
    uint64_t seed;
    uint64_t chosen_index; /* result: values up to here are known to have been chosen */
    uint64_t last_index;   /* result: those up to here were voted for, and are kept as well */
};

/* `load` is from a store that holds the copy. Fills in a zeroed write for that store, which the
 * caller clears, also after a failure. */
bool refound(struct refounding *refounding, const struct store_load *load,
             struct store_write *write, struct error *error);

#endif
