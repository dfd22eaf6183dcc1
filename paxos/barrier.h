/* The reader's side of a read barrier. One question to the leader covers all reads made so far. */
#ifndef PAXOS_BARRIER_H
#define PAXOS_BARRIER_H

#include "paxos/node.h"

enum barrier_stage { BARRIER_IDLE, BARRIER_ASKING, BARRIER_LEARNING, BARRIER_DELIVERING };

struct barrier {
    uint64_t requested, covered, passed; /* tickets */
    enum barrier_stage stage;
    uint64_t id, ballot, asked_at;
    unsigned retries;
    uint64_t slot, index;
};

void barrier_on_read_point(struct node *node, link_id link, const struct message *message);
void barrier_step(struct node *node);

#endif
