/* Hands values to the application in order: from the cache, a store, or after a snapshot. */
#ifndef PAXOS_LEARNER_DELIVERY_H
#define PAXOS_LEARNER_DELIVERY_H

#include "paxos/learner/fetch.h"
#include "paxos/learner/learner.h"
#include "paxos/peers/subscribers.h"

struct delivery {
    struct context *context;
    const struct log *log;
    const struct peers *peers;
    const struct detector *detector;
    const struct subscribers *subscribers;
    const struct journal *journal;
    const struct learner *learner;
    struct snapshots *snapshots;

    uint64_t delivered;
    uint64_t bytes;         /* of all that was delivered */
    uint64_t moves;         /* how often `delivered` was set */
    uint64_t resumed_after; /* the application says that it has the state up to here */
    uint64_t trim_limit;    /* and up to here on its disk */
    bool paused;
    bool skips_history;   /* and has yet to find where that ends */
    bool starts_anywhere; /* it has found that, and delivered nothing yet */

    struct fetcher fetcher;
    size_t page_at; /* the next entry of the fetcher's first page */
    /* The batch being delivered. Not on the stack, since a callback may end its thread. */
    struct blob *in_hand;
    uint64_t retry_at;
    int turn, refusals; /* sources are asked in turn */
    uint64_t trimmed_since, first_kept_index;
    bool stranded;
};

/* Whether the application's state may belong to another log, since this one does not reach it.
 * A learner may wait for values to come, but a member's state comes from the log. */
static inline bool delivery_is_ahead(const struct delivery *delivery) {
    return delivery->resumed_after > delivery->log->state.index &&
           context_is_member(delivery->context);
}

void delivery_resume_after(struct delivery *delivery, uint64_t index);
/* The application's state is from another log, so it is ahead of this one for good. */
void delivery_end(struct delivery *delivery);
void delivery_pause(struct delivery *delivery, bool paused);
void delivery_limit_trim(struct delivery *delivery, uint64_t index);
void delivery_note_status(struct delivery *delivery);
/* Goes on after `index`. */
void delivery_move(struct delivery *delivery, uint64_t index);
/* Passes over the source that was asked last. */
void delivery_try_elsewhere(struct delivery *delivery);
void delivery_step(struct delivery *delivery);

#endif
