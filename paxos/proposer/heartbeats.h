/* The leader's heartbeats: they say who leads, and their answers say who follows. */
#ifndef PAXOS_PROPOSER_HEARTBEATS_H
#define PAXOS_PROPOSER_HEARTBEATS_H

#include "paxos/node.h"

struct proposer;

struct heartbeats {
    uint64_t sent_at; /* to everyone */
    uint64_t number;
    uint64_t chosen[2];  /* at the last one, and at the one before */
    uint64_t told_flags; /* to the clients that get no regular heartbeats */
    bool crowded;
    uint64_t counted_at, counted_slot; /* when the busy clients were last counted */
};

void heartbeats_soon(struct proposer *proposer);
/* Tells whoever is on this link who leads, if this proposer does. */
void heartbeats_greet(struct proposer *proposer, link_id link);
/* Sends the next heartbeat to these acceptors. */
void heartbeats_confirm(struct proposer *proposer, struct acceptor_set set);
void heartbeats_step(struct proposer *proposer);
/* Keeps the acceptors from giving up on a phase 1 that waits for their disks or links. */
void heartbeats_step_as_candidate(struct proposer *proposer);

#endif
