/* The leader's side of a read barrier: one round of heartbeats confirms all waiting reads. */
#ifndef PAXOS_READ_ROUNDS_H
#define PAXOS_READ_ROUNDS_H

#include "paxos/peers.h"

struct waiting_read {
    link_id link;
    struct read read;
    uint64_t round; /* the first that started after it came */
    struct waiting_read *prev, *next;
};

struct read_rounds {
    struct waiting_read *waiting;
    size_t count;
    uint64_t confirmed[MAX_ACCEPTORS]; /* the last round that each acceptor answered loyally */
};

void read_rounds_on_read(struct node *node, link_id link, const struct message *message);
void read_rounds_on_status(struct node *node, const struct peer *peer);
void read_rounds_step(struct node *node);
void read_rounds_stop(struct node *node);

#endif
