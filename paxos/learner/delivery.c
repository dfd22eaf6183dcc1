#include "paxos/learner/delivery.h"
#include "paxos/learner/snapshots.h"

/* Time for a snapshot that is being saved to turn up. */
#define STRANDED_AFTER SECOND
/* The rest waits for the next step, so that a long replay does not hold up the host's loop. */
enum { STEP_BYTES = 2 << 20 };

void delivery_move(struct delivery *delivery, uint64_t index) {
    delivery->delivered = index;
    delivery->skips_history = false;
    delivery->stranded = false;
    delivery->trimmed_since = 0;
    delivery->id = delivery->asked_at = delivery->retry_at = 0;
    delivery->turn = delivery->refusals = 0;
}

/* False if the batch does not hold the next value. */
static bool deliver_batch(struct delivery *delivery, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    /* Not ahead of the learner, which settles this node's own submits first. */
    if (index > delivery->delivered + 1 || index + batch.count > delivery->log->state.index + 1)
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
        delivery->bytes += (uint64_t)(client_batch.values.end - client_batch.values.at);
        delivery->context->effects.deliver(delivery->context->effects.context, index,
                                           client_batch.count, client_batch.values);
    }
    return true;
}

/* Turn 0 is this node's own store. The session, being random, spreads readers over the rest. */
static const struct peer *source_in_turn(struct delivery *delivery) {
    const struct roster *roster = &delivery->peers->newest;
    if (!delivery->turn)
        return journal_is_open(delivery->journal) ? &delivery->peers->self : NULL;
    uint64_t at = (delivery->context->session >> 1) + (uint64_t)delivery->turn;
    struct peer *peer = roster->acceptors[at % (uint64_t)roster->membership->acceptor_count];
    return peer->link == SELF_LINK ? NULL : peer;
}

void delivery_try_elsewhere(struct delivery *delivery) {
    int turns = delivery->peers->newest.membership->acceptor_count + 1;
    delivery->asked_at = 0;
    delivery->turn = (delivery->turn + 1) % turns;
    if (++delivery->refusals < turns)
        return;
    delivery->refusals = 0;
    delivery->retry_at = delivery->context->now + (delivery->stranded ? SECOND : 50 * MILLISECOND);
    if (delivery->stranded || !delivery->trimmed_since ||
        is_recent(delivery->context, delivery->trimmed_since, STRANDED_AFTER))
        return;
    delivery->stranded = true;
    delivery->context->effects.stranded(delivery->context->effects.context, delivery->delivered + 1,
                                        delivery->first_kept_index);
}

static void fetch_page(struct delivery *delivery) {
    if (snapshots_restore(delivery->snapshots, SELF_LINK, &delivery->snapshots->stored))
        return;
    if (delivery->asked_at) {
        if (!is_due(delivery->context, delivery->asked_at + fetch_timeout(delivery->pace)))
            return;
        delivery_try_elsewhere(delivery);
    }
    while (is_due(delivery->context, delivery->retry_at)) {
        const struct peer *source = source_in_turn(delivery);
        if (!source) {
            delivery_try_elsewhere(delivery);
            continue;
        }
        delivery->id = random_next(&delivery->context->random) | 1;
        delivery->source = source->link;
        delivery->asked_at = delivery->context->now;
        struct message fetch = {MESSAGE_FETCH,
                                .fetch = {.id = delivery->id, .index = delivery->delivered + 1}};
        context_send(delivery->context, source->link, &fetch);
        wake_by(delivery->context, delivery->context->now + fetch_timeout(delivery->pace));
        return;
    }
}

void delivery_on_entries(struct delivery *delivery, link_id link, const struct message *message) {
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
        if (snapshots_restore(delivery->snapshots, link, &fetched->snapshot))
            return;
        if (!delivery->trimmed_since || fetched->base_index < delivery->first_kept_index)
            delivery->first_kept_index = fetched->base_index + 1;
        if (!delivery->trimmed_since)
            delivery->trimmed_since = delivery->context->now;
    }
    delivery_try_elsewhere(delivery);
}

/* Where a quorum is empty and nobody knows of a cluster, there is no history to skip. */
void delivery_note_status(struct delivery *delivery) {
    if (!delivery->skips_history || delivery->context->cluster)
        return;
    struct acceptor_set empty = peers_heard(delivery->peers, 0, peers_status_span(delivery->peers));
    delivery->skips_history =
        !membership_can_elect(log_membership(delivery->log), false, empty, empty);
}

void delivery_link_down(struct delivery *delivery, link_id link) {
    if (delivery->asked_at && link == delivery->source)
        delivery_try_elsewhere(delivery);
}

static const struct blob *next_batch(struct delivery *delivery) {
    uint64_t number = window_find_index(&delivery->log->window, delivery->delivered + 1);
    if (number)
        return window_at(&delivery->log->window, number)->batch;
    return delivery->page_at < delivery->page.count
               ? delivery->page.items[delivery->page_at++].batch
               : NULL;
}

void delivery_step(struct delivery *delivery) {
    if (delivery->skips_history) {
        if (!detector_server(delivery->detector) ||
            log_chosen(delivery->log) < delivery->learner->commit.slot)
            return;
        delivery_move(delivery, delivery->log->state.index);
    }
    size_t bytes = 0;
    while (delivery->context->options.delivers &&
           delivery->delivered < delivery->log->state.index &&
           !snapshots_hold_delivery(delivery->snapshots)) {
        if (bytes >= STEP_BYTES) {
            wake_by(delivery->context, delivery->context->now);
            return;
        }
        const struct blob *batch = next_batch(delivery);
        if (!batch || !deliver_batch(delivery, batch)) {
            entry_list_clear(&delivery->page);
            delivery->page_at = 0;
            fetch_page(delivery);
            return;
        }
        bytes += batch->size;
    }
}
