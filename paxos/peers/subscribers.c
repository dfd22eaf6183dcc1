#include "paxos/peers/subscribers.h"

#include "paxos/base/array.h"

#include <stdlib.h>

enum { MAX_SUBSCRIBERS = 4096, MAX_LISTENERS = 65536 };
#define SUBSCRIPTION_SPAN (3 * SECOND)

#define FOR_EACH_SUBSCRIBER(subscriber, all)                                                       \
    for (struct subscriber *subscriber = (all)->items;                                             \
         (subscriber) && (subscriber) < (all)->items + (all)->count; (subscriber)++)

static void sweep(struct subscribers *all, link_id closed) {
    size_t kept = 0;
    all->waiting = NO_ACCEPTORS;
    FOR_EACH_SUBSCRIBER (subscriber, all) {
        if (subscriber->link == closed || !subscriber->flags ||
            !is_recent(all->context, subscriber->renewed_at, SUBSCRIPTION_SPAN))
            continue;
        if (subscriber->flags & PING_WAITING && subscriber->id < MAX_ACCEPTORS)
            set_add(&all->waiting, subscriber->id);
        all->items[kept++] = *subscriber;
    }
    all->count = kept;
    all->sweep_at = all->context->now + SECOND;
}

static struct subscriber *add(struct subscribers *all, link_id link) {
    if (all->count == MAX_SUBSCRIBERS)
        return NULL;
    struct subscriber *items =
        array_make_room(all->items, all->count, &all->capacity, sizeof *items);
    if (!items)
        return NULL;
    all->items = items;
    all->items[all->count] = (struct subscriber){.link = link};
    return &all->items[all->count++];
}

void subscribers_on_ping(struct subscribers *all, link_id link, const struct message *ping) {
    uint64_t flags = ping->ping.flags & ~(uint64_t)PING_WANTS_LEADER;
    if (flags != ping->ping.flags && all->listeners.count < MAX_LISTENERS)
        sessions_put(&all->listeners, link, 0, 0);
    struct subscriber *found = NULL;
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (subscriber->link == link)
            found = subscriber;
    if (!found && flags)
        found = add(all, link);
    if (!found)
        return;
    bool changed = found->flags != flags;
    found->id = ping->from;
    found->flags = flags;
    found->session = ping->ping.session;
    found->has_state = ping->ping.has_state;
    found->renewed_at = all->context->now;
    if (changed)
        sweep(all, NO_LINK);
}

void subscribers_drop(struct subscribers *all, link_id link) {
    struct session *listener = sessions_find(&all->listeners, link);
    if (listener)
        sessions_remove(&all->listeners, listener);
    sweep(all, link);
}

void subscribers_step(struct subscribers *all) {
    if (all->count && is_due(all->context, all->sweep_at))
        sweep(all, NO_LINK);
}

void subscribers_free(struct subscribers *all) {
    free(all->items);
    sessions_clear(&all->listeners);
}

static bool is_former(const struct subscriber *subscriber) {
    return subscriber->id != NO_ID && subscriber->flags & PING_WANTS_VALUES;
}

int subscribers_count_former(const struct subscribers *all) {
    int count = 0;
    FOR_EACH_SUBSCRIBER (subscriber, all)
        count += is_former(subscriber);
    return count;
}

link_id subscribers_former(const struct subscribers *all, int position) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (is_former(subscriber) && !position--)
            return subscriber->link;
    return NO_LINK;
}

bool subscribers_have_state(const struct subscribers *all) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (is_former(subscriber) && subscriber->has_state)
            return true;
    return false;
}

void subscribers_relay(struct subscribers *all, const struct accept *accept,
                       struct message *value) {
    if (!accept->shares)
        return;
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (subscriber->flags & PING_WANTS_VALUES &&
            (subscriber->session / 2 + accept->slot) % accept->shares == accept->share)
            context_send(all->context, subscriber->link, value);
}

void subscribers_send_vote(struct subscribers *all, struct message *vote) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (subscriber->flags & PING_WANTS_VOTES)
            context_send(all->context, subscriber->link, vote);
}

void subscribers_send_heartbeat(struct subscribers *all, struct message *heartbeat) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (!(subscriber->flags & PING_WAITING))
            context_send(all->context, subscriber->link, heartbeat);
}

void subscribers_tell_listeners(struct subscribers *all, struct message *news) {
    for (const struct session *each = all->listeners.oldest; each; each = each->next)
        context_send(all->context, each->id, news);
}

void subscribers_send_outlines(struct subscribers *all, struct position position,
                               const struct blob *batch) {
    FOR_EACH_SUBSCRIBER (subscriber, all) {
        if (!(subscriber->flags & PING_WANTS_OUTLINES))
            continue;
        struct message value = {MESSAGE_VALUE, .position = position,
                                .blob = batch_outline(batch, subscriber->session)};
        if (!value.blob)
            continue;
        bool awaited = batch_has_session(value.blob, subscriber->session);
        if (awaited)
            subscriber->awaited_slot = position.slot;
        if (awaited && subscriber->flags & PING_WANTS_VOTES)
            context_send(all->context, subscriber->link, &value);
        else
            context_send_unhurried(all->context, subscriber->link, &value);
        blob_release(value.blob);
    }
}

static void tell(struct subscribers *all, struct subscriber *subscriber, struct position commit) {
    subscriber->told_slot = commit.slot;
    context_send(all->context, subscriber->link,
                 &(struct message){MESSAGE_COMMIT, .position = commit});
}

void subscribers_commit_to_waiting(struct subscribers *all, struct position commit) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (!(subscriber->flags & PING_WANTS_VOTES) &&
            (subscriber->flags & PING_WANTS_VALUES ||
             subscriber->awaited_slot > subscriber->told_slot))
            tell(all, subscriber, commit);
}

void subscribers_commit_to_rest(struct subscribers *all, struct position commit) {
    FOR_EACH_SUBSCRIBER (subscriber, all)
        if (!(subscriber->flags & PING_WAITING) && subscriber->told_slot != commit.slot)
            tell(all, subscriber, commit);
}
