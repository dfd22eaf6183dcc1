/* A cluster's id is drawn when it is founded, and every message carries it. 0 is none.
 *
 * Stores that were restored from one backup share a provisional id, which is even. Each founding
 * from them draws a final id, which is odd and keeps the provisional one in its low half. */
#ifndef PAXOS_FORMAT_CLUSTER_ID_H
#define PAXOS_FORMAT_CLUSTER_ID_H

#include "paxos/base/random.h"

#include <stdbool.h>

static inline bool cluster_is_provisional(uint64_t id) {
    return id && !(id & 1);
}
static inline uint64_t cluster_draw_provisional(struct random *random) {
    return ((uint32_t)random_next(random) | 2) & ~UINT64_C(1);
}
/* For a founding by nodes that have this id. Release 1.0.0 restored stores with a final one. */
static inline uint64_t cluster_draw(uint64_t id, struct random *random) {
    if (!id)
        return (uint32_t)random_next(random) | 1;
    return id & 1 ? id : (random_next(random) | 1) << 32 | id | 1;
}
/* Whether a node that has this id may take on the other. */
static inline bool cluster_precedes(uint64_t id, uint64_t other) {
    return id ? cluster_is_provisional(id) && other >> 32 && (uint32_t)other == (id | 1) : other;
}

#endif
