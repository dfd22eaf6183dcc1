#include "paxos/core.h"

/* Time for a snapshot that is being saved to turn up. */
#define STRANDED_AFTER SECOND
/* The rest waits for the next step, so that a long replay does not hold up the host's loop. */
enum { STEP_BYTES = 2 << 20 };

void delivery_move(struct node *node, uint64_t index) {
    struct delivery *delivery = &node->delivery;
    delivery->delivered = index;
    delivery->skips_history = false;
    delivery->stranded = false;
    delivery->trimmed_since = 0;
    delivery->id = delivery->asked_at = delivery->retry_at = 0;
    delivery->turn = delivery->refusals = 0;
}

/* False if the batch does not hold the next value. */
static bool deliver_batch(struct node *node, const struct blob *blob) {
    struct delivery *delivery = &node->delivery;
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    /* Not ahead of the learner, which settles this node's own submits first. */
    if (index > delivery->delivered + 1 || index + batch.count > node->state.index + 1)
        return false;
    for (struct client_batch client_batch; batch_next_client_batch(&batch, &client_batch);
         index += client_batch.count) {
        size_t size;
        for (; client_batch.count && index <= delivery->delivered; client_batch.count--, index++)
            get_sized(&client_batch.values, &size);
        if (!client_batch.count)
            continue;
        if (index != delivery->delivered + 1)
            break; /* the application has asked to resume elsewhere */
        delivery->delivered += client_batch.count;
        delivery->trimmed_since = 0;
        delivery->stranded = false;
        node->snapshots.bytes_since += (uint64_t)(client_batch.values.end - client_batch.values.at);
        node->effects.deliver(node->effects.context, index, client_batch.count,
                              client_batch.values);
    }
    return true;
}

/* Turn 0 is this node's own store. The session, being random, spreads readers over the rest. */
static struct peer *source_in_turn(struct node *node) {
    const struct roster *roster = &node->peers.newest;
    if (!node->delivery.turn)
        return journal_is_open(node) ? &node->peers.self : NULL;
    uint64_t at = (node->client.session >> 1) + (uint64_t)node->delivery.turn;
    struct peer *peer = roster->acceptors[at % (uint64_t)roster->membership->acceptor_count];
    return peer->link == SELF_LINK ? NULL : peer;
}

void delivery_try_elsewhere(struct node *node) {
    struct delivery *delivery = &node->delivery;
    int turns = node->peers.newest.membership->acceptor_count + 1;
    delivery->asked_at = 0;
    delivery->turn = (delivery->turn + 1) % turns;
    if (++delivery->refusals < turns)
        return;
    delivery->refusals = 0;
    delivery->retry_at = node->now + (delivery->stranded ? SECOND : 50 * MILLISECOND);
    if (delivery->stranded || !delivery->trimmed_since ||
        node_within(node, delivery->trimmed_since, STRANDED_AFTER))
        return;
    delivery->stranded = true;
    node->effects.stranded(node->effects.context, delivery->delivered + 1,
                           delivery->first_kept_index);
}

static void fetch_page(struct node *node) {
    struct delivery *delivery = &node->delivery;
    if (snapshots_restore(node, SELF_LINK, &node->snapshots.stored))
        return;
    if (delivery->asked_at) {
        if (!node_due(node, delivery->asked_at + node_fetch_timeout(node)))
            return;
        delivery_try_elsewhere(node);
    }
    while (node_due(node, delivery->retry_at)) {
        const struct peer *source = source_in_turn(node);
        if (!source) {
            delivery_try_elsewhere(node);
            continue;
        }
        delivery->id = random_next(&node->random) | 1;
        delivery->source = source->link;
        delivery->asked_at = node->now;
        struct message fetch = {MESSAGE_FETCH,
                                .fetch = {.id = delivery->id, .index = delivery->delivered + 1}};
        node_send(node, source->link, &fetch);
        node_due(node, node->now + node_fetch_timeout(node));
        return;
    }
}

void delivery_on_entries(struct node *node, link_id link, const struct message *message) {
    struct delivery *delivery = &node->delivery;
    const struct fetched *fetched = &message->fetched;
    if (!delivery->id || fetched->id != delivery->id)
        return;
    delivery->id = delivery->asked_at = 0;
    entry_list_clear(&delivery->page);
    delivery->page_at = 0;
    for (size_t i = 0; i < message->entries.count; i++)
        if (!batch_is_sound(message->entries.items[i].batch, false) ||
            !entry_list_add(&delivery->page, message->entries.items[i]))
            break;
    if (delivery->page.count) {
        delivery->refusals = 0;
        return;
    }
    if (fetched->base_index > delivery->delivered) {
        if (snapshots_restore(node, link, &fetched->snapshot))
            return;
        if (!delivery->trimmed_since || fetched->base_index < delivery->first_kept_index)
            delivery->first_kept_index = fetched->base_index + 1;
        if (!delivery->trimmed_since)
            delivery->trimmed_since = node->now;
    }
    delivery_try_elsewhere(node);
}

void delivery_link_down(struct node *node, link_id link) {
    if (node->delivery.asked_at && link == node->delivery.source)
        delivery_try_elsewhere(node);
}

static const struct blob *next_batch(struct node *node) {
    struct delivery *delivery = &node->delivery;
    uint64_t number = window_find_index(&node->window, delivery->delivered + 1);
    if (number)
        return window_at(&node->window, number)->batch;
    return delivery->page_at < delivery->page.count
               ? delivery->page.items[delivery->page_at++].batch
               : NULL;
}

void delivery_step(struct node *node) {
    struct delivery *delivery = &node->delivery;
    if (delivery->skips_history) {
        if (!watch_open_leader(node) || node->state.slot < node->learner.commit_slot)
            return;
        delivery_move(node, node->state.index);
    }
    size_t bytes = 0;
    while (node->options.delivers && delivery->delivered < node->state.index &&
           !snapshots_hold_delivery(node)) {
        if (bytes >= STEP_BYTES) {
            node->wake_at = node->now;
            return;
        }
        const struct blob *batch = next_batch(node);
        if (!batch || !deliver_batch(node, batch)) {
            entry_list_clear(&delivery->page);
            delivery->page_at = 0;
            fetch_page(node);
            return;
        }
        bytes += batch->size;
    }
}
