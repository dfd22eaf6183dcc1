/* The learner: finds out what is chosen, from votes and commits, and applies it in order. */
#ifndef PAXOS_LEARNER_LEARNER_H
#define PAXOS_LEARNER_LEARNER_H

#include "paxos/journal/journal.h"

struct learner {
    struct context *context;
    struct log *log;
    struct journal *journal;

    struct position commit; /* the latest: all that this ballot proposed up to here is chosen */
};

/* Phase 2a as a learner hears it, phase 2b, and the leader's summary of 2b. The last returns
 * whether it was news. */
void learner_on_value(struct learner *learner, const struct message *message);
void learner_on_vote(struct learner *learner, const struct message *message);
bool learner_on_commit(struct learner *learner, struct position commit);
/* This node's own proposal. */
void learner_note_proposal(struct learner *learner, struct entry proposal);

/* The next slot, if it is chosen and can be applied now. `stored` if this node voted for it. */
bool learner_next_chosen(struct learner *learner, struct entry *entry, bool *stored);
/* That slot was chosen just now, not fetched or loaded. */
void learner_note_time(struct learner *learner);
/* False while the store is too far behind. */
bool learner_can_apply(struct learner *learner);
/* Applies the next slot; `stored` if the store has this very entry. Returns the batch that took
 * effect, borrowed from the cache, or NULL with the node halted. */
const struct blob *learner_apply(struct learner *learner, struct entry entry, bool stored);
/* Goes on from another state, ahead or behind, which it takes over. */
void learner_jump(struct learner *learner, const struct log_state *state);
/* Makes the running hash start at an earlier slot, by adding the sum of the slots in between. */
void learner_extend_hash(struct learner *learner, uint64_t first_slot, uint64_t sum);
void learner_drop_pending(struct learner *learner);

#endif
