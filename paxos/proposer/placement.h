/* Where the leader should be, by `leader-prefer`. The leader alone decides, and moves by an
 * ordinary transfer, so safety never rests on this. */
#ifndef PAXOS_PROPOSER_PLACEMENT_H
#define PAXOS_PROPOSER_PLACEMENT_H

#include "paxos/format/round_trips.h"
#include "paxos/node.h"

struct proposer;

/* What the values of the last few seconds would have waited, with each proposer as their leader. */
struct demand {
    uint64_t since, values;
    uint64_t waited_us[MAX_PROPOSERS];
    struct acceptor_set candidates; /* the proposers for which that is known */
};

struct placement {
    enum placement_reason reason;
    uint64_t reviewed_at;
    uint64_t reviewed_index;       /* the log's, then */
    uint64_t invited_by;           /* the ballot that handed over to this node */
    uint64_t pinned_until;         /* an operator chose this leader */
    uint64_t hold_us, holds_until; /* it stays at least this long; longer, the more it has moved */
    struct demand demand;
    int favourite, streak; /* the nearest to the clients, and for how many spells of demand */
};

/* This node has been asked to lead, or has begun to. */
void placement_on_take_over(struct proposer *proposer, const struct take_over *take_over);
void placement_start(struct proposer *proposer);
/* An operator wants the leader here. */
void placement_pin(struct proposer *proposer);
/* Another proposer serves under this ballot. */
void placement_note_rival(struct proposer *proposer, uint64_t ballot);
void placement_step(struct proposer *proposer);

/* In demand.c. */
void demand_reset(struct proposer *proposer);
void demand_on_ping(struct proposer *proposer, const struct message *ping);
/* The candidate that would have served clearly better than this leader, or else the leader. */
int demand_nearest(const struct proposer *proposer, struct acceptor_set eligible);

#endif
