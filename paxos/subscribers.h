/* The learners and clients that have asked this node to keep them informed. */
#ifndef PAXOS_SUBSCRIBERS_H
#define PAXOS_SUBSCRIBERS_H

#include "paxos/node.h"

struct subscriber {
    link_id link;
    int id;
    uint64_t flags, session, renewed_at;
    uint64_t awaited_slot; /* the leader owes it a prompt commit up to here */
    uint64_t told_slot;
};

struct subscribers {
    struct subscriber *items;
    size_t count, capacity;
    struct acceptor_set waiting; /* acceptors whose own node waits for what is chosen */
    uint64_t sweep_at;
};

#define FOR_EACH_SUBSCRIBER(subscriber, node)                                                      \
    for (struct subscriber *subscriber = (node)->subscribers.items;                                \
         (subscriber) && (subscriber) < (node)->subscribers.items + (node)->subscribers.count;     \
         (subscriber)++)

void subscribers_update(struct node *node, link_id link, const struct message *ping);
void subscribers_drop(struct node *node, link_id link);
void subscribers_step(struct node *node);

#endif
