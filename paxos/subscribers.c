#include "paxos/core.h"

#include <stdlib.h>

enum { MAX_SUBSCRIBERS = 4096 };
#define SUBSCRIPTION_SPAN (3 * SECOND)

static void sweep(struct node *node, link_id closed) {
    struct subscribers *all = &node->subscribers;
    size_t kept = 0;
    all->waiting = NO_ACCEPTORS;
    FOR_EACH_SUBSCRIBER (subscriber, node) {
        if (subscriber->link == closed || !subscriber->flags ||
            !node_within(node, subscriber->renewed_at, SUBSCRIPTION_SPAN))
            continue;
        if (subscriber->flags & PING_WAITING && subscriber->id < MAX_ACCEPTORS)
            set_add(&all->waiting, subscriber->id);
        all->items[kept++] = *subscriber;
    }
    all->count = kept;
    all->sweep_at = node->now + SECOND;
}

static struct subscriber *add(struct subscribers *all, link_id link) {
    if (all->count == MAX_SUBSCRIBERS)
        return NULL;
    if (all->count == all->capacity) {
        size_t capacity = all->capacity ? 2 * all->capacity : 4;
        struct subscriber *items = realloc(all->items, capacity * sizeof *items);
        if (!items)
            return NULL;
        all->items = items;
        all->capacity = capacity;
    }
    all->items[all->count] = (struct subscriber){.link = link};
    return &all->items[all->count++];
}

void subscribers_update(struct node *node, link_id link, const struct message *ping) {
    struct subscriber *found = NULL;
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (subscriber->link == link)
            found = subscriber;
    if (!found && ping->ping.flags)
        found = add(&node->subscribers, link);
    if (!found)
        return;
    bool changed = found->flags != ping->ping.flags;
    found->id = ping->from;
    found->flags = ping->ping.flags;
    found->session = ping->ping.session;
    found->renewed_at = node->now;
    if (changed)
        sweep(node, NO_LINK);
}

void subscribers_drop(struct node *node, link_id link) {
    sweep(node, link);
}

void subscribers_step(struct node *node) {
    if (node->subscribers.count && node_due(node, node->subscribers.sweep_at))
        sweep(node, NO_LINK);
}
