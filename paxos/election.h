/* When a proposer stands for leader. It polls first, so that it disturbs no working leader and
 * picks a ballot that it has never used. */
#ifndef PAXOS_ELECTION_H
#define PAXOS_ELECTION_H

#include "paxos/node.h"

struct election {
    uint64_t campaign_at, rests_until, polling_since;
    uint64_t insists_until; /* campaigns although it knows a leader */
    bool invited;           /* by that leader, so the acceptors' loyalty does not count */
    bool news;              /* a status came since the poll was last counted */
    uint64_t founders_since;
    uint64_t last_ballot;
    uint64_t explained_at;
    uint64_t count;
};

/* Whether these acceptors can elect a leader and then replicate. */
bool election_is_possible(const struct membership *membership, bool announce,
                          struct acceptor_set seated, struct acceptor_set accepting);
/* Whether this node leads, or is about to. */
bool election_is_running(const struct node *node);

/* Takes its turn among the proposers, after the one with this id (or none, -1) has failed. */
void election_schedule(struct node *node, int failed);
void election_insist(struct node *node, bool invited);
/* Stops leading or campaigning. */
void election_withdraw(struct node *node);
/* Withdraws if the ballot is higher than its own. */
void election_yield_to(struct node *node, uint64_t ballot);
void election_on_take_over(struct node *node, link_id link, const struct message *message);
/* True at most every ten seconds, for a log line that says why there is no leader. */
bool election_may_explain(struct node *node);
void election_step(struct node *node);

#endif
