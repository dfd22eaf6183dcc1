/* Hands values to the application in order: from the cache, a store, or after a snapshot. */
#ifndef PAXOS_DELIVERY_H
#define PAXOS_DELIVERY_H

#include "paxos/node.h"

struct delivery {
    uint64_t delivered;
    bool skips_history;
    struct entry_list page; /* fetched, and not yet delivered from `page_at` on */
    size_t page_at;
    uint64_t id, asked_at, retry_at;
    link_id source;
    int turn, refusals; /* acceptors are asked in turn */
    uint64_t trimmed_since, first_kept_index;
    bool stranded;
};

void delivery_on_entries(struct node *node, link_id link, const struct message *message);
void delivery_link_down(struct node *node, link_id link);
/* Goes on after `index`. */
void delivery_move(struct node *node, uint64_t index);
/* Passes over the source that was asked last. */
void delivery_try_elsewhere(struct node *node);
void delivery_step(struct node *node);

#endif
