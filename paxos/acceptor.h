/* The acceptor: promises, votes, and keeps its part of the announcement registry. */
#ifndef PAXOS_ACCEPTOR_H
#define PAXOS_ACCEPTOR_H

#include "paxos/format/acceptor_record.h"
#include "paxos/node.h"

enum standing { STANDING_UNKNOWN, STANDING_VOTES, STANDING_ABSTAINS, STANDING_OUTSIDE };

struct acceptor {
    struct acceptor_record record;
    uint64_t accept_requests;
    enum standing reported;
};

/* Whether its promises count in the current epoch. */
bool acceptor_is_seated(const struct node *node);
/* Whether its votes do. */
bool acceptor_accepts(const struct node *node);
/* Whether a Q2 takes every acceptor, so that one may vote though it has lost its state. */
bool acceptors_remember_for_each_other(const struct node *node);

void acceptor_on_prepare(struct node *node, link_id link, const struct message *message);
void acceptor_on_accept(struct node *node, link_id link, const struct message *message);
void acceptor_on_announce(struct node *node, link_id link, const struct message *message);
void acceptor_retire(struct node *node, const struct heartbeat *heartbeat);
/* Sends a reply whose write has become durable. */
void acceptor_release(struct node *node, link_id link, struct message *reply);
/* Logs a change in whether it votes. */
void acceptor_step(struct node *node);

#endif
