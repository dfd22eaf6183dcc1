/* The reader's side of a read barrier. One question to the leader covers all reads made so far.
 * It also checks an application that claims to be ahead of this node's log. */
#ifndef PAXOS_CLIENT_BARRIER_H
#define PAXOS_CLIENT_BARRIER_H

#include "paxos/learner/delivery.h"
#include "paxos/learner/snapshots.h"

enum barrier_stage {
    BARRIER_IDLE,
    BARRIER_ASKING,
    BARRIER_LEARNING,
    BARRIER_DELIVERING,
    BARRIER_REFUTED,
};

struct barrier {
    struct context *context;
    const struct log *log;
    struct pings *pings;
    const struct detector *detector;
    const struct delivery *delivery;
    const struct snapshots *snapshots;

    uint64_t requested, covered, passed; /* tickets */
    bool commits;                        /* as in struct read */
    enum barrier_stage stage;
    uint64_t id, ballot, asked_at;
    unsigned retries;
    uint64_t slot, index;
    uint64_t claimed_index; /* the application resumed after it, and the log must reach it */
};

/* Returns the read's ticket. */
uint64_t barrier_request(struct barrier *barrier);
void barrier_demand_commits(struct barrier *barrier);
void barrier_on_read_point(struct barrier *barrier, const struct message *message);
void barrier_step(struct barrier *barrier);

#endif
