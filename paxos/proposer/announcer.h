/* The leader's side of announced quorums: records a Q2 before using it, and retires earlier ones.
 */
#ifndef PAXOS_PROPOSER_ANNOUNCER_H
#define PAXOS_PROPOSER_ANNOUNCER_H

#include "paxos/node.h"

struct proposer;

struct announcer {
    struct acceptor_set current; /* empty until the registry has one */
    uint64_t current_number;
    uint64_t earlier_slot; /* the last that an earlier Q2 may have chosen */
    struct acceptor_set next, recorded_by;
    uint64_t next_number, asked_at, changed_at;
    uint64_t tried_at; /* to leave a Q2 that lags */
    unsigned tries;
    uint64_t retired_number, retired_slot;
};

/* Acts on what the leader knows of its acceptors. */
void announcer_review(struct proposer *proposer);
void announcer_on_announced(struct proposer *proposer, const struct message *message);
void announcer_step(struct proposer *proposer);

#endif
