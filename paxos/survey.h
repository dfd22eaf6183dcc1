/* Pings and statuses: how a node polls, subscribes, and finds who is ahead of it. */
#ifndef PAXOS_SURVEY_H
#define PAXOS_SURVEY_H

#include "paxos/peers.h"

struct survey {
    bool far;              /* some member is, so that bytes may take long to cross a link */
    uint64_t stamp_offset; /* so that an answer to an earlier life is not taken as fresh */
    uint64_t pinged_at, interval;
    uint64_t flags; /* last subscribed to */
    bool requested;
    uint64_t busy_at; /* this node last waited for a submit or a read */
};

void survey_init(struct node *node);
void survey_step(struct node *node);
/* One round of pings, within a few milliseconds. */
void survey_soon(struct node *node);
/* A round at once, and more at growing intervals while this node has no leader or campaigns. */
void survey_hurry(struct node *node);
void survey_ping(struct node *node, struct peer *peer);
uint64_t survey_stamp(const struct node *node);
/* How long a status stays fresh between two rounds of pings. */
uint64_t survey_span(const struct node *node);

struct status survey_own_status(const struct node *node);
/* `heartbeat` is the one answered, if any. */
void survey_answer(struct node *node, link_id link, uint64_t stamp,
                   const struct heartbeat *heartbeat);
void survey_on_ping(struct node *node, link_id link, const struct message *message);
void survey_on_status(struct node *node, link_id link, const struct message *message);

#endif
