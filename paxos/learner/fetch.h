/* The one way to fetch: pages of the log, or chunks of a snapshot. A request asks for a burst of
 * them, as large as it takes to fill the link, and they wait here until their owner can use them.
 */
#ifndef PAXOS_LEARNER_FETCH_H
#define PAXOS_LEARNER_FETCH_H

#include "paxos/peers/peers.h"

struct fetcher {
    struct context *context;
    const struct peers *peers;

    link_id source;
    uint64_t first_id, id; /* requests count up, so that a late answer can be told */
    bool awaits_more, source_lost;
    uint64_t asked_at, moved_at;
    bool prompt; /* the first page did not take long */
    uint64_t burst_bytes, arrived_bytes;
    unsigned doublings; /* of the timeout */
    uint64_t doubled_at;
    struct mailbox pages;
    size_t taken;
};

/* Drops what is left of the last request. Fills in the id and the size of the burst. */
void fetcher_ask(struct fetcher *fetcher, link_id source, struct message *request);
/* Keeps the page, if it is one that this fetcher awaits. */
bool fetcher_on_page(struct fetcher *fetcher, const struct message *page);
void fetcher_link_down(struct fetcher *fetcher, link_id link);

/* The oldest page that has come, or NULL. It holds until the next call of another function. */
const struct message *fetcher_peek(const struct fetcher *fetcher);
void fetcher_pop(struct fetcher *fetcher);
/* Whether pages wait, or are still to come. */
bool fetcher_is_busy(const struct fetcher *fetcher);
/* True once, when no page waits and the rest will not come. */
bool fetcher_has_failed(struct fetcher *fetcher);
void fetcher_cancel(struct fetcher *fetcher);
void fetcher_free(struct fetcher *fetcher);

#endif
