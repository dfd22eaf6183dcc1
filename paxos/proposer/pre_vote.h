/* When a proposer stands for leader. It runs a pre-vote first, so that it disturbs no working
 * leader and picks a ballot that it has never used. */
#ifndef PAXOS_PROPOSER_PRE_VOTE_H
#define PAXOS_PROPOSER_PRE_VOTE_H

#include "paxos/node.h"

struct proposer;

struct pre_vote {
    uint64_t due_at, rests_until;
    uint64_t started_at;    /* 0 unless one is running */
    uint64_t insists_until; /* campaigns although it knows a leader */
    bool invited;           /* by that leader, so the acceptors' loyalty does not count */
    bool news;              /* a status came since it was last counted */
    uint64_t founders_since;
    uint64_t last_ballot;
    uint64_t explained_at;
};

void pre_vote_schedule(struct proposer *proposer, int failed);
/* No later schedule starts one within this time. */
void pre_vote_rest(struct proposer *proposer, uint64_t span);
/* Its ballot has got nowhere, so it rests until another has had time to stand. */
void pre_vote_give_way(struct proposer *proposer);
void pre_vote_insist(struct proposer *proposer, bool invited);
bool pre_vote_insists(const struct proposer *proposer);
bool pre_vote_is_due(struct proposer *proposer);
void pre_vote_start(struct proposer *proposer);
/* The ballot to stand with, and the seated acceptors that are willing; 0 while it is not won. */
uint64_t pre_vote_count(struct proposer *proposer, struct acceptor_set *willing);
void pre_vote_won(struct proposer *proposer, uint64_t ballot);
/* True at most every ten seconds, for a log line that says why there is no leader. */
bool pre_vote_may_explain(struct proposer *proposer);

#endif
