#include "paxos/learner/delivery.h"

#include "paxos/learner/snapshots.h"

/* Time for a snapshot that is being saved to turn up. */
#define STRANDED_AFTER SECOND
/* The rest waits for the next step, so that a long replay does not hold up the host's loop. */
enum { STEP_BYTES = 2 << 20 };

static void drop_pages(struct delivery *delivery) {
    fetcher_cancel(&delivery->fetcher);
    delivery->page_at = 0;
}

void delivery_move(struct delivery *delivery, uint64_t index) {
    delivery->delivered = index;
    delivery->moves++;
    delivery->skips_history = delivery->starts_anywhere = delivery->stranded = false;
    delivery->trimmed_since = delivery->retry_at = 0;
    delivery->turn = delivery->refusals = 0;
    drop_pages(delivery);
}

void delivery_resume_after(struct delivery *delivery, uint64_t index) {
    delivery_move(delivery, index);
    delivery->resumed_after = index;
    step_again(delivery->context);
}

/* Safety: the log will soon reach the index that the application claims, with other values. */
void delivery_end(struct delivery *delivery) {
    delivery->delivered = delivery->resumed_after = INT64_MAX;
}

void delivery_pause(struct delivery *delivery, bool paused) {
    delivery->paused = paused;
    step_again(delivery->context);
}

void delivery_limit_trim(struct delivery *delivery, uint64_t index) {
    delivery->trim_limit = index;
}

/* Where values come from */

static int count_sources(const struct delivery *delivery) {
    return 1 + delivery->peers->newest.membership->acceptor_count +
           subscribers_count_former(delivery->subscribers);
}

/* First this node's own store; then the acceptors, over which the random session spreads readers;
 * then former members, which may be the last to hold a snapshot. */
static link_id source_in_turn(const struct delivery *delivery) {
    const struct roster *roster = &delivery->peers->newest;
    int acceptors = roster->membership->acceptor_count;
    if (!delivery->turn)
        return journal_is_open(delivery->journal) ? SELF_LINK : NO_LINK;
    if (delivery->turn > acceptors)
        return subscribers_former(delivery->subscribers, delivery->turn - acceptors - 1);
    uint64_t at = (delivery->context->session >> 1) + (uint64_t)delivery->turn;
    link_id link = roster->acceptors[at % (uint64_t)acceptors]->link;
    return link == SELF_LINK ? NO_LINK : link;
}

void delivery_try_elsewhere(struct delivery *delivery) {
    struct context *context = delivery->context;
    int turns = count_sources(delivery);
    drop_pages(delivery);
    delivery->turn = (delivery->turn + 1) % turns;
    if (++delivery->refusals < turns)
        return;
    delivery->refusals = 0;
    delivery->retry_at = context->now + (delivery->stranded ? SECOND : 50 * MILLISECOND);
    if (delivery->stranded || !delivery->trimmed_since ||
        is_recent(context, delivery->trimmed_since, STRANDED_AFTER))
        return;
    delivery->stranded = true;
    context->effects.stranded(context->effects.context, delivery->delivered + 1,
                              delivery->first_kept_index);
}

static void fetch_pages(struct delivery *delivery) {
    if (restorer_start(delivery->snapshots, SELF_LINK, &delivery->snapshots->stored)) {
        drop_pages(delivery);
        return;
    }
    if (fetcher_has_failed(&delivery->fetcher))
        delivery_try_elsewhere(delivery);
    while (!fetcher_is_busy(&delivery->fetcher) && is_due(delivery->context, delivery->retry_at)) {
        link_id source = source_in_turn(delivery);
        struct message request = {MESSAGE_FETCH, .fetch = {.index = delivery->delivered + 1}};
        if (source == NO_LINK)
            delivery_try_elsewhere(delivery);
        else
            fetcher_ask(&delivery->fetcher, source, &request, 0);
    }
}

/* The source has none of what was asked for. */
static void take_empty_page(struct delivery *delivery, struct fetched fetched) {
    drop_pages(delivery);
    if (fetched.base_index > delivery->delivered) {
        if (delivery->starts_anywhere) {
            delivery->delivered = fetched.base_index;
            step_again(delivery->context);
            return;
        }
        if (restorer_start(delivery->snapshots, delivery->fetcher.source, &fetched.snapshot))
            return;
        if (!delivery->trimmed_since || fetched.base_index < delivery->first_kept_index)
            delivery->first_kept_index = fetched.base_index + 1;
        if (!delivery->trimmed_since)
            delivery->trimmed_since = delivery->context->now;
    }
    delivery_try_elsewhere(delivery);
}

/* The fetched batch that holds the next value, or NULL. */
static struct blob *search_pages(struct delivery *delivery) {
    uint64_t wanted = delivery->delivered + 1;
    for (const struct message *page; (page = fetcher_peek(&delivery->fetcher));) {
        if (!page->entries.count) {
            take_empty_page(delivery, page->fetched);
            return NULL;
        }
        for (; delivery->page_at < page->entries.count; delivery->page_at++) {
            struct blob *blob = page->entries.items[delivery->page_at].batch;
            struct batch batch = batch_open(blob);
            if (batch.first_index + batch.count <= wanted)
                continue;
            /* Not ahead of the learner, which settles this node's own submits first. */
            if (batch.first_index > wanted || !batch_is_sound(blob, false) ||
                batch.first_index + batch.count > delivery->log->state.index + 1) {
                delivery_try_elsewhere(delivery);
                return NULL;
            }
            delivery->refusals = 0;
            return blob;
        }
        fetcher_pop(&delivery->fetcher);
        delivery->page_at = 0;
    }
    return NULL;
}

static struct blob *next_batch(struct delivery *delivery) {
    const struct window *window = &delivery->log->window;
    uint64_t number = window_find_index(window, delivery->delivered + 1);
    if (!number)
        return search_pages(delivery);
    drop_pages(delivery);
    return window_at(window, number)->batch;
}

/* Handing them over */

/* False if the application wants no more of this batch for now. */
static bool deliver_values(struct delivery *delivery, struct client_batch each) {
    struct context *context = delivery->context;
    uint64_t before = delivery->delivered, moves = delivery->moves;
    delivery->delivered += each.count;
    delivery->trimmed_since = 0;
    delivery->stranded = delivery->starts_anywhere = false;
    uint64_t taken =
        context->effects.deliver(context->effects.context, before + 1, each.count, each.values);
    INVARIANT(taken <= each.count);
    delivery->bytes += (uint64_t)(each.values.end - each.values.at) * taken / each.count;
    if (delivery->moves != moves)
        return false; /* it has asked to resume elsewhere */
    delivery->delivered = before + taken;
    if (taken < each.count && !delivery->paused)
        context_yield(context);
    return taken == each.count && !delivery->paused;
}

static void deliver_batch(struct delivery *delivery, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    /* Only what is chosen, and without a gap. */
    INVARIANT(index <= delivery->delivered + 1 &&
              index + batch.count <= delivery->log->state.index + 1);
    for (struct client_batch each; batch_next_client_batch(&batch, &each); index += each.count) {
        if (index + each.count <= delivery->delivered + 1)
            continue;
        for (size_t size; index <= delivery->delivered; each.count--, index++)
            get_sized(&each.values, &size);
        if (each.count && !deliver_values(delivery, each))
            return;
    }
}

/* Skipping history */

/* Where a quorum is empty and nobody knows of a cluster, there is no history to skip. */
void delivery_note_status(struct delivery *delivery) {
    if (!delivery->skips_history || delivery->context->cluster)
        return;
    struct acceptor_set empty = peers_heard(delivery->peers, 0, peers_status_span(delivery->peers));
    if (membership_can_elect(log_membership(delivery->log), false, empty, empty))
        delivery_move(delivery, 0);
}

static void start_after(struct delivery *delivery, uint64_t index) {
    delivery_move(delivery, index);
    delivery->starts_anywhere = true;
    step_again(delivery->context);
}

/* History ends when this node started, not when it found the leader: a program may submit by
 * another way at once, and wait for that value. A leader of release 1.0.0 cannot say when that was.
 */
static void find_end_of_history(struct delivery *delivery) {
    const struct peer *leader = detector_server(delivery->detector);
    const struct message *page = fetcher_peek(&delivery->fetcher);
    if (page) {
        start_after(delivery, page->fetched.index_then);
        return;
    }
    fetcher_has_failed(&delivery->fetcher);
    if (!leader || log_chosen(delivery->log) < delivery->learner->commit.slot ||
        fetcher_is_busy(&delivery->fetcher))
        return;
    struct message request = {MESSAGE_FETCH,
                              .fetch = {.as_of = delivery->detector->clock_at_start}};
    if (request.fetch.as_of)
        fetcher_ask(&delivery->fetcher, leader->link, &request, 0);
    else
        start_after(delivery, delivery->log->state.index);
}

static bool has_work(const struct delivery *delivery) {
    const struct context *context = delivery->context;
    return context->options.delivers && delivery->delivered < delivery->log->state.index &&
           !delivery->skips_history && !delivery->paused && !context->yielding &&
           !context->halted && !snapshots_hold_delivery(delivery->snapshots);
}

void delivery_step(struct delivery *delivery) {
    if (delivery->skips_history)
        find_end_of_history(delivery);
    for (size_t bytes = 0; has_work(delivery);) {
        /* The application may make the node drop the page. */
        struct blob *batch = delivery->in_hand = blob_retain(next_batch(delivery));
        if (!batch) {
            if (has_work(delivery))
                fetch_pages(delivery);
            return;
        }
        deliver_batch(delivery, batch);
        bytes += batch->size;
        blob_release(batch);
        delivery->in_hand = NULL;
        if (bytes >= STEP_BYTES)
            context_yield(delivery->context);
    }
}
