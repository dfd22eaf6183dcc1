/* Hands values to the application in order: from the cache, a store, or after a snapshot. */
#ifndef PAXOS_LEARNER_DELIVERY_H
#define PAXOS_LEARNER_DELIVERY_H

#include "paxos/learner/fetch.h"
#include "paxos/learner/learner.h"

struct delivery {
    struct context *context;
    const struct log *log;
    const struct peers *peers;
    const struct detector *detector;
    const struct journal *journal;
    const struct learner *learner;
    struct snapshots *snapshots;
    struct fetch_pace *pace;

    uint64_t delivered;
    uint64_t bytes; /* of all that was delivered */
    bool skips_history;
    struct entry_list page; /* fetched, and not yet delivered from `page_at` on */
    size_t page_at;
    uint64_t id, asked_at, retry_at;
    link_id source;
    int turn, refusals; /* acceptors are asked in turn */
    uint64_t trimmed_since, first_kept_index;
    bool stranded;
};

void delivery_on_entries(struct delivery *delivery, link_id link, const struct message *message);
void delivery_note_status(struct delivery *delivery);
void delivery_link_down(struct delivery *delivery, link_id link);
/* Goes on after `index`. */
void delivery_move(struct delivery *delivery, uint64_t index);
/* Passes over the source that was asked last. */
void delivery_try_elsewhere(struct delivery *delivery);
void delivery_step(struct delivery *delivery);

#endif
