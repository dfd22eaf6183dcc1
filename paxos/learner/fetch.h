/* The one way to fetch: pages of the log, or chunks of a snapshot. A request asks for a burst of
 * them, and they wait here until their owner can use them.
 *
 * A kernel keeps only a few MiB of one connection in flight, which does not fill a long link. So
 * from a far source, the ranges after the first burst are fetched over several at once. */
#ifndef PAXOS_LEARNER_FETCH_H
#define PAXOS_LEARNER_FETCH_H

#include "paxos/peers/peers.h"

enum { FETCH_STREAMS = 4 };

/* One request. Positions are slots, or numbers of chunks. */
struct stream {
    link_id link;
    uint64_t id, asked_at;
    uint64_t first, next; /* asked for, and after the last that came */
    uint64_t allowed_bytes, arrived_bytes;
    bool awaits_more;
    struct mailbox pages;
    size_t taken;
};

struct fetcher {
    struct context *context;
    const struct peers *peers;

    link_id source;
    struct message request;
    uint64_t first_id, id;                /* requests count up, so that a late answer can be told */
    struct stream streams[FETCH_STREAMS]; /* a ring; the first goes by the source's own link */
    int head, count;
    uint64_t unasked, end;   /* the next position to ask for, and the one after the source's last */
    uint64_t position_bytes; /* of late, on average */
    uint64_t burst_bytes;
    bool source_lost, stays_narrow;
    bool prompt; /* the first page did not take long */
    uint64_t moved_at;
    unsigned doublings; /* of the timeout */
    uint64_t doubled_at;
};

/* Drops what is left of the last request. Fills in the id and the size of the burst. `chunks` is
 * how many the snapshot has, or 0 for the log. */
void fetcher_ask(struct fetcher *fetcher, link_id source, const struct message *request,
                 uint64_t chunks);
/* Keeps the page, if it is one that this fetcher awaits. */
bool fetcher_on_page(struct fetcher *fetcher, const struct message *page);
void fetcher_link_down(struct fetcher *fetcher, link_id link);

/* The next page, if it has come. It holds until the next call of another function. */
const struct message *fetcher_peek(const struct fetcher *fetcher);
void fetcher_pop(struct fetcher *fetcher);
/* Whether pages wait, or are still to come. */
static inline bool fetcher_is_busy(const struct fetcher *fetcher) {
    return fetcher->count;
}
/* True once, when no page waits and the rest will not come. */
bool fetcher_has_failed(struct fetcher *fetcher);
void fetcher_cancel(struct fetcher *fetcher);
void fetcher_free(struct fetcher *fetcher);

#endif
