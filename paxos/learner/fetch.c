#include "paxos/learner/fetch.h"

enum { MAX_DOUBLINGS = 6 };

static uint64_t timeout_of(const struct fetcher *fetcher) {
    return (SECOND + 2 * peers_round_trip(fetcher->peers, fetcher->source)) << fetcher->doublings;
}

void fetcher_cancel(struct fetcher *fetcher) {
    mailbox_empty(&fetcher->pages);
    fetcher->taken = 0;
    fetcher->awaits_more = fetcher->source_lost = false;
}

void fetcher_free(struct fetcher *fetcher) {
    mailbox_free(&fetcher->pages);
}

void fetcher_ask(struct fetcher *fetcher, link_id source, struct message *request) {
    struct context *context = fetcher->context;
    fetcher_cancel(fetcher);
    if (!fetcher->id)
        fetcher->first_id = fetcher->id = random_next(&context->random) >> 1;
    fetcher->id++;
    fetcher->source = source;
    fetcher->awaits_more = true;
    fetcher->asked_at = fetcher->moved_at = context->now;
    fetcher->arrived_bytes = 0;
    fetcher->burst_bytes = max_u64(fetcher->burst_bytes, context->options.limits.page_bytes);
    if (request->type == MESSAGE_FETCH) {
        request->fetch.id = fetcher->id;
        request->fetch.burst_bytes = fetcher->burst_bytes;
    } else {
        request->chunk.id = fetcher->id;
        request->chunk.burst_bytes = fetcher->burst_bytes;
    }
    context_send(context, source, request);
    wake_by(context, context->now + timeout_of(fetcher));
}

/* The link idles for a round trip between two bursts, so a burst should last several. */
static void resize_burst(struct fetcher *fetcher) {
    uint64_t took = fetcher->context->now - fetcher->asked_at;
    uint64_t round_trip = peers_best_round_trip(fetcher->peers, fetcher->source);
    uint64_t most = MAX_BURST_PAGES * fetcher->context->options.limits.page_bytes;
    if (took <= 4 * round_trip && fetcher->arrived_bytes >= fetcher->burst_bytes)
        fetcher->burst_bytes = min_u64(2 * fetcher->burst_bytes, most);
    else if (took > 16 * round_trip)
        fetcher->burst_bytes /= 2;
}

/* What comes too late is dropped, so the wait must grow. Several late pages count once. */
static void note_late_page(struct fetcher *fetcher) {
    if (is_recent(fetcher->context, fetcher->doubled_at, timeout_of(fetcher)))
        return;
    fetcher->doublings += fetcher->doublings < MAX_DOUBLINGS;
    fetcher->doubled_at = fetcher->context->now;
}

bool fetcher_on_page(struct fetcher *fetcher, const struct message *page) {
    struct context *context = fetcher->context;
    uint64_t id = page->fields[0], page_bytes = context->options.limits.page_bytes;
    if (id != fetcher->id || !fetcher->awaits_more) {
        if (id > fetcher->first_id && id < fetcher->id)
            note_late_page(fetcher);
        return false;
    }
    uint64_t waited = context->now - fetcher->moved_at;
    if (waited < timeout_of(fetcher) / 4)
        fetcher->doublings -= fetcher->doublings > 0;
    if (!fetcher->arrived_bytes)
        fetcher->prompt =
            waited < HEARTBEAT_INTERVAL + 2 * peers_round_trip(fetcher->peers, fetcher->source);
    fetcher->moved_at = context->now;
    fetcher->arrived_bytes += message_burst_cost(page, page_bytes);
    bool more = page->type == MESSAGE_ENTRIES ? page->fetched.flags & PAGE_MORE
                                              : page->chunk.flags & PAGE_MORE;
    fetcher->awaits_more = more && fetcher->arrived_bytes < fetcher->burst_bytes;
    if (!fetcher->awaits_more)
        resize_burst(fetcher);
    mailbox_add(&fetcher->pages, fetcher->source, page);
    return true;
}

void fetcher_link_down(struct fetcher *fetcher, link_id link) {
    fetcher->source_lost |= fetcher->awaits_more && link == fetcher->source;
}

const struct message *fetcher_peek(const struct fetcher *fetcher) {
    return fetcher->taken < fetcher->pages.count ? &fetcher->pages.letters[fetcher->taken].message
                                                 : NULL;
}

void fetcher_pop(struct fetcher *fetcher) {
    if (fetcher_peek(fetcher))
        message_clear(&fetcher->pages.letters[fetcher->taken++].message);
}

bool fetcher_is_busy(const struct fetcher *fetcher) {
    return fetcher->awaits_more || fetcher_peek(fetcher);
}

bool fetcher_has_failed(struct fetcher *fetcher) {
    struct context *context = fetcher->context;
    uint64_t timeout = timeout_of(fetcher);
    if (!fetcher->awaits_more || fetcher_peek(fetcher))
        return false;
    if (!fetcher->source_lost) {
        if (!is_due(context, fetcher->moved_at + timeout))
            return false;
        if (context_is_receiving(context, fetcher->source, timeout)) {
            fetcher->moved_at = context->now;
            wake_by(context, context->now + timeout);
            return false;
        }
    }
    fetcher_cancel(fetcher);
    return true;
}
