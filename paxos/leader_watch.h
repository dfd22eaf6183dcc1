/* Failure detection: whom this node takes to be the working leader. */
#ifndef PAXOS_LEADER_WATCH_H
#define PAXOS_LEADER_WATCH_H

#include "paxos/peers.h"

struct leader_watch {
    uint64_t ballot; /* of the leader, or of a candidate just promised to; 0 for none */
    uint64_t heard_at, lost_at;
    link_id link;
    int leader; /* the last one heard to lead, or -1 */
    int reported;
    bool open;
    uint64_t timeout_us;
    struct acceptor_set announced;
};

void watch_on_heartbeat(struct node *node, link_id link, const struct message *message);
/* Gives a candidate time to finish before another is let in. */
void watch_expect(struct node *node, link_id link, uint64_t ballot);
void watch_lose(struct node *node);
void watch_step(struct node *node);
/* Where submits, reads and commands go; NULL while nobody takes them. */
struct peer *watch_open_leader(const struct node *node);

#endif
