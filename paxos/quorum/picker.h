/* Pickers choose whom to ask first. The quorum system alone decides what is a quorum. */
#ifndef PAXOS_QUORUM_PICKER_H
#define PAXOS_QUORUM_PICKER_H

#include "paxos/base/random.h"
#include "paxos/quorum/quorum.h"

struct pick {
    const struct quorum_system *system;
    enum phase phase;
    int acceptors;
    struct acceptor_set usable; /* the others are down or suspected */
    struct acceptor_set asked;  /* usable ones that were asked already, and cost nothing more */
    int own;                    /* the acceptor in the asking node, or -1 */
    int group;                  /* ask at least this many, if that many are usable */
    const uint32_t *latency_us; /* by id: round trip plus a synced write; 0 if not measured */
    uint64_t queue_us;          /* the longest that queues add to one of those */
    uint64_t turn;              /* a seed that changes every few milliseconds, or 0 */
    struct random *random;
};

struct picker {
    struct acceptor_set (*choose)(const struct pick *pick, void *context);
    void *context;
};

/* "balanced", "random", "fastest", "fixed" or "all"; NULL for any other name. */
const struct picker *picker_builtin(const char *name);

/* Whatever the picker answers, this is a quorum within `usable` that covers `asked`, or is empty
 * when `usable` holds no quorum. */
struct acceptor_set picker_pick(const struct picker *picker, const struct pick *pick);

#endif
