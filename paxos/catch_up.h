/* Fetches the chosen slots that this node missed from a member that has them. */
#ifndef PAXOS_CATCH_UP_H
#define PAXOS_CATCH_UP_H

#include "paxos/peers.h"

struct catch_up {
    uint64_t target; /* the longest chosen prefix heard of */
    uint64_t stuck_slot, stuck_since;
    bool streaming; /* the last answer was not the end */
    bool prompt;    /* and did not take long */
    uint64_t id, asked_at;
    link_id source;
    uint64_t reviewed_at, best_stored; /* how far the acceptors had got at the last review */
};

void catch_up_note(struct node *node, struct peer *peer, uint64_t chosen);
void catch_up_on_entries(struct node *node, const struct message *message);
void catch_up_link_down(struct node *node, link_id link);
void catch_up_step(struct node *node);

#endif
