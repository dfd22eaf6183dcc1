/* The leader's view of the other members, from their statuses. */
#ifndef PAXOS_PROPOSER_FOLLOWERS_H
#define PAXOS_PROPOSER_FOLLOWERS_H

#include "paxos/peers/peers.h"

struct proposer;

struct followers {
    struct acceptor_set live;      /* in this epoch, and answering */
    struct acceptor_set accepting; /* of those, able to vote for this ballot */
    struct acceptor_set current;   /* of those, not far behind */
    struct acceptor_set usable;    /* of those, not suspected */
    bool news, has_q2;
    uint64_t moved_at; /* its work last got on, or it had none */
    bool stuck;
    uint64_t outbid_since; /* some acceptor can vote only after another phase 1 */
};

/* Returns whether `has_q2` or `stuck` has changed. */
bool followers_review(struct proposer *proposer);
/* Whether these could choose a value under this leader, as things stand. */
bool followers_are_q2(const struct proposer *proposer, struct acceptor_set set);
/* Whether this member is no further behind than the way to it explains. */
bool followers_keeps_up(const struct proposer *proposer, const struct peer *peer);
bool followers_proposer_is_up(const struct proposer *proposer, const struct roster *roster, int id);

#endif
