#include "paxos/learner/fetch.h"

enum { MAX_DOUBLINGS = 6 };
/* From this round trip on, one connection is slower than a disk. */
#define LONG_LINK (50 * MILLISECOND)

static uint64_t timeout_of(const struct fetcher *fetcher) {
    return (SECOND + 4 * peers_round_trip(fetcher->peers, fetcher->source)) << fetcher->doublings;
}

static struct stream *stream_at(struct fetcher *fetcher, int position) {
    return &fetcher->streams[(fetcher->head + position) % FETCH_STREAMS];
}

static void drop_pages(struct stream *stream) {
    mailbox_empty(&stream->pages);
    stream->taken = 0;
    stream->awaits_more = false;
}

static void drop_streams(struct fetcher *fetcher) {
    for (; fetcher->count; fetcher->count--)
        drop_pages(stream_at(fetcher, fetcher->count - 1));
    fetcher->head = 0;
    fetcher->source_lost = false;
}

void fetcher_cancel(struct fetcher *fetcher) {
    const struct node_effects *effects = &fetcher->context->effects;
    drop_streams(fetcher);
    for (int i = 1; i < FETCH_STREAMS; i++) {
        if (fetcher->streams[i].link != NO_LINK)
            effects->hang_up(effects->context, fetcher->streams[i].link);
        fetcher->streams[i].link = NO_LINK;
    }
}

void fetcher_free(struct fetcher *fetcher) {
    for (int i = 0; i < FETCH_STREAMS; i++)
        mailbox_free(&fetcher->streams[i].pages);
}

/* Asking */

static void send_request(struct fetcher *fetcher, struct message request, uint64_t first,
                         uint64_t bytes) {
    struct context *context = fetcher->context;
    struct stream *stream = stream_at(fetcher, fetcher->count++);
    stream->id = request.fields[0] = ++fetcher->id;
    stream->asked_at = context->now;
    stream->first = stream->next = first;
    stream->allowed_bytes = bytes;
    stream->arrived_bytes = 0;
    stream->awaits_more = true;
    *(request.type == MESSAGE_FETCH ? &request.fetch.burst_bytes : &request.chunk.burst_bytes) =
        bytes;
    context_send(context, stream->link, &request);
}

void fetcher_ask(struct fetcher *fetcher, link_id source, const struct message *request,
                 uint64_t chunks) {
    struct context *context = fetcher->context;
    if (source != fetcher->source) {
        fetcher_cancel(fetcher);
        fetcher->stays_narrow = false;
    }
    drop_streams(fetcher);
    if (!fetcher->id)
        fetcher->first_id = fetcher->id = random_next(&context->random) >> 1;
    fetcher->source = fetcher->streams[0].link = source;
    fetcher->request = *request;
    fetcher->unasked = 0;
    fetcher->end = chunks;
    fetcher->moved_at = context->now;
    fetcher->burst_bytes = max_u64(fetcher->burst_bytes, context->options.limits.page_bytes);
    send_request(fetcher, *request, 0, fetcher->burst_bytes);
    wake_by(context, context->now + timeout_of(fetcher));
}

/* The source, if it is far and knows ranges. */
static const struct peer *far_source(const struct fetcher *fetcher) {
    const struct peer *peer = fetcher->peers->self.next;
    while (peer && peer->link != fetcher->source)
        peer = peer->next;
    bool far = peer && peer->status.version && peer->best_round_trip_us >= LONG_LINK;
    return far && !fetcher->stays_narrow ? peer : NULL;
}

/* A range is sized by a guess, so it may take twice its share of bytes. */
static void ask_ahead(struct fetcher *fetcher) {
    const struct node_effects *effects = &fetcher->context->effects;
    const struct peer *source = fetcher->unasked ? far_source(fetcher) : NULL;
    if (!source)
        return;
    uint64_t page_bytes = fetcher->context->options.limits.page_bytes;
    uint64_t bytes = min_u64(max_u64(fetcher->burst_bytes, 2 * page_bytes),
                             MAX_BURST_PAGES / FETCH_STREAMS * page_bytes);
    uint64_t length = max_u64(1, bytes / fetcher->position_bytes);
    /* The last range is left to the owner, whose request has no end. */
    while (fetcher->count < FETCH_STREAMS && fetcher->unasked + length < fetcher->end) {
        struct stream *stream = stream_at(fetcher, fetcher->count);
        if (stream->link == NO_LINK)
            stream->link = effects->dial(effects->context, &source->address);
        if (stream->link == NO_LINK)
            return;
        struct message request = fetcher->request;
        if (request.type == MESSAGE_FETCH) {
            request.fetch.slot = fetcher->unasked;
            request.fetch.end = fetcher->unasked + length;
        } else {
            request.chunk.number = fetcher->unasked;
            request.chunk.end = fetcher->unasked + length;
        }
        send_request(fetcher, request, fetcher->unasked, 2 * bytes);
        fetcher->unasked += length;
    }
}

/* Answers */

/* A link idles for a round trip between two bursts, so a burst should last several. */
static void end_burst(struct fetcher *fetcher, const struct stream *stream) {
    uint64_t took = fetcher->context->now - stream->asked_at;
    uint64_t round_trip = peers_best_round_trip(fetcher->peers, fetcher->source);
    uint64_t most = MAX_BURST_PAGES * fetcher->context->options.limits.page_bytes;
    if (took <= 4 * round_trip && stream->arrived_bytes >= fetcher->burst_bytes / 2)
        fetcher->burst_bytes = min_u64(2 * fetcher->burst_bytes, most);
    else if (took > 16 * round_trip)
        fetcher->burst_bytes /= 2;
    if (stream->next <= stream->first)
        return;
    fetcher->position_bytes = stream->arrived_bytes / (stream->next - stream->first) + 1;
    if (!fetcher->unasked)
        fetcher->unasked = stream->next;
    ask_ahead(fetcher);
}

/* What comes too late is dropped, so the wait must grow. Several late pages count once. */
static void note_late_page(struct fetcher *fetcher) {
    if (is_recent(fetcher->context, fetcher->doubled_at, timeout_of(fetcher)))
        return;
    fetcher->doublings += fetcher->doublings < MAX_DOUBLINGS;
    fetcher->doubled_at = fetcher->context->now;
}

static void note_positions(struct fetcher *fetcher, struct stream *stream,
                           const struct message *page) {
    const struct entry_list *entries = &page->entries;
    bool chunk = page->type == MESSAGE_CHUNK;
    if (chunk ? !page->blob : !entries->count)
        return;
    if (!stream->first && !stream->next)
        stream->first = chunk ? page->chunk.number : entries->items[0].slot;
    stream->next = 1 + (chunk ? page->chunk.number : entries->items[entries->count - 1].slot);
    if (!chunk)
        fetcher->end = page->fetched.chosen + 1;
}

static void keep_page(struct fetcher *fetcher, struct stream *stream, const struct message *page) {
    struct context *context = fetcher->context;
    uint64_t waited = context->now - fetcher->moved_at;
    if (waited < timeout_of(fetcher) / 4)
        fetcher->doublings -= fetcher->doublings > 0;
    if (!stream->arrived_bytes && !fetcher->unasked)
        fetcher->prompt = waited < HEARTBEAT_INTERVAL +
                                       16 * peers_best_round_trip(fetcher->peers, fetcher->source);
    fetcher->moved_at = context->now;
    note_positions(fetcher, stream, page);
    stream->arrived_bytes += message_burst_cost(page, context->options.limits.page_bytes);
    uint64_t flags = page->type == MESSAGE_ENTRIES ? page->fetched.flags : page->chunk.flags;
    stream->awaits_more = flags & PAGE_MORE && stream->arrived_bytes < stream->allowed_bytes;
    mailbox_add(&stream->pages, stream->link, page);
    if (!stream->awaits_more)
        end_burst(fetcher, stream);
}

/* Moves on from a stream that is used up. If it fell short, the later ones are of no use. */
static void advance(struct fetcher *fetcher) {
    while (fetcher->count && !stream_at(fetcher, 0)->awaits_more && !fetcher_peek(fetcher)) {
        struct stream *done = stream_at(fetcher, 0);
        if (fetcher->count == 1 && done->next >= fetcher->end) {
            fetcher_cancel(fetcher);
        } else if (fetcher->count == 1 || done->next != stream_at(fetcher, 1)->first) {
            drop_streams(fetcher);
        } else {
            drop_pages(done);
            fetcher->head = (fetcher->head + 1) % FETCH_STREAMS;
            fetcher->count--;
            fetcher->moved_at = fetcher->context->now;
            ask_ahead(fetcher);
        }
    }
}

bool fetcher_on_page(struct fetcher *fetcher, const struct message *page) {
    uint64_t id = page->fields[0];
    for (int i = 0; i < fetcher->count; i++) {
        struct stream *stream = stream_at(fetcher, i);
        if (stream->id != id)
            continue;
        bool awaited = stream->awaits_more;
        if (awaited)
            keep_page(fetcher, stream, page);
        advance(fetcher);
        return awaited;
    }
    if (id > fetcher->first_id && id < fetcher->id)
        note_late_page(fetcher);
    return false;
}

void fetcher_link_down(struct fetcher *fetcher, link_id link) {
    for (int i = 0; i < fetcher->count; i++) {
        struct stream *stream = stream_at(fetcher, i);
        if (stream->link != link || !stream->awaits_more)
            continue;
        fetcher->stays_narrow |= link != fetcher->source;
        fetcher->source_lost |= link == fetcher->source;
        stream->awaits_more = link == fetcher->source;
    }
    advance(fetcher);
}

const struct message *fetcher_peek(const struct fetcher *fetcher) {
    const struct stream *stream = &fetcher->streams[fetcher->head];
    return stream->taken < stream->pages.count ? &stream->pages.letters[stream->taken].message
                                               : NULL;
}

void fetcher_pop(struct fetcher *fetcher) {
    struct stream *stream = stream_at(fetcher, 0);
    if (fetcher_peek(fetcher))
        message_clear(&stream->pages.letters[stream->taken++].message);
    advance(fetcher);
}

bool fetcher_has_failed(struct fetcher *fetcher) {
    struct context *context = fetcher->context;
    if (!fetcher->count || fetcher_peek(fetcher))
        return false;
    uint64_t timeout = timeout_of(fetcher);
    if (!fetcher->source_lost) {
        if (!is_due(context, fetcher->moved_at + timeout))
            return false;
        if (context_is_receiving(context, stream_at(fetcher, 0)->link, timeout)) {
            fetcher->moved_at = context->now;
            wake_by(context, context->now + timeout);
            return false;
        }
    }
    fetcher->stays_narrow |= fetcher->head != 0;
    fetcher_cancel(fetcher);
    return true;
}
