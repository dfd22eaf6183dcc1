/* The leader's changes to the cluster: founding it, seating new stores, moving to another
 * membership, and handing leadership over. */
#ifndef PAXOS_STEWARD_H
#define PAXOS_STEWARD_H

#include "paxos/peers.h"

struct steward {
    bool news;            /* about the acceptors */
    struct roster target; /* kept only while an operator keeps asking for it */
    uint64_t staged_at, asked_at;
    uint64_t transfer_since, transfer_at; /* the first and last of a spell of requests */
};

/* False if this node knows of a cluster other than the one that it would found. */
bool steward_may_found(const struct node *node);
void steward_on_reconfigure(struct node *node, link_id link, const struct message *message);
void steward_on_transfer(struct node *node, link_id link, const struct message *message);
void steward_step(struct node *node);
void steward_stop(struct node *node);

#endif
