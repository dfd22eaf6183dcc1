/* What lies behind <fpaxos/quorum.h>. */
#ifndef EVPAXOS_API_QUORUM_H
#define EVPAXOS_API_QUORUM_H

#include "paxos/quorum/picker.h"

/* A built-in or registered picker, which lasts as long as the process; NULL if there is none. */
const struct picker *picker_find(const char *name);

/* The set that a public array of `count` flags stands for. */
static inline struct acceptor_set set_of_flags(const bool *flags, int count) {
    struct acceptor_set set = NO_ACCEPTORS;
    for (int id = 0; id < count; id++)
        if (flags[id])
            set_add(&set, id);
    return set;
}

#endif
