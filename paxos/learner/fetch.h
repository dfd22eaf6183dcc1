/* How long to wait for a page of the log, or a chunk of a snapshot. */
#ifndef PAXOS_LEARNER_FETCH_H
#define PAXOS_LEARNER_FETCH_H

#include "paxos/context/context.h"

struct fetch_pace {
    const struct context *context;

    unsigned doublings;
    uint64_t doubled_at;
};

static inline uint64_t fetch_timeout(const struct fetch_pace *pace) {
    return SECOND << pace->doublings;
}
/* An answer has come to a request made then; 0 if the node had given up on it. */
void fetch_note_answer(struct fetch_pace *pace, uint64_t asked_at);

#endif
