/* A node's round trips to the members of one epoch, as a status or a ping carries them. */
#ifndef PAXOS_FORMAT_ROUND_TRIPS_H
#define PAXOS_FORMAT_ROUND_TRIPS_H

#include "paxos/format/membership.h"

/* Microseconds; 0 for a member that does not answer it. */
struct round_trips {
    uint32_t acceptors[MAX_ACCEPTORS], proposers[MAX_PROPOSERS];
};

/* NULL when memory is short. */
struct blob *round_trips_encode(const struct round_trips *trips,
                                const struct membership *membership);
/* False for NULL, for malformed bytes, and for those that speak of other members. */
bool round_trips_decode(struct round_trips *trips, const struct blob *blob,
                        const struct membership *membership);

#endif
