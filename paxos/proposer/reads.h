/* The leader's side of a read barrier: one heartbeat confirms all waiting reads. */
#ifndef PAXOS_PROPOSER_READS_H
#define PAXOS_PROPOSER_READS_H

#include "paxos/peers/peers.h"

struct proposer;

struct waiting_read {
    link_id link;
    struct read read;
    uint64_t heartbeat; /* the first that was sent after it came */
    struct waiting_read *prev, *next;
};

struct reads {
    struct waiting_read *waiting;
    size_t count;
    uint64_t confirmed[MAX_ACCEPTORS]; /* the last heartbeat that each acceptor answered loyally */
};

void reads_on_read(struct proposer *proposer, link_id link, const struct message *message);
void reads_on_status(struct proposer *proposer, const struct peer *peer);
void reads_step(struct proposer *proposer);
void reads_stop(struct proposer *proposer);

#endif
