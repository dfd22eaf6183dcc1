/* Fetches the chosen slots that this node missed from a member that has them. */
#ifndef PAXOS_LEARNER_CATCH_UP_H
#define PAXOS_LEARNER_CATCH_UP_H

#include "paxos/learner/learner.h"
#include "paxos/learner/snapshots.h"

struct catch_up {
    struct context *context;
    const struct log *log;
    struct peers *peers;
    struct pings *pings;
    const struct detector *detector;
    struct journal *journal;
    struct learner *learner;
    struct snapshots *snapshots;

    uint64_t target; /* the longest chosen prefix heard of */
    uint64_t stuck_slot, stuck_since;
    bool streaming; /* the last answer was not the end */
    struct fetcher fetcher;
    uint64_t asked_after;              /* the chosen prefix at the last request */
    bool copying;                      /* the snapshot that goes with the first page */
    uint64_t stateless_since;          /* sources offer a checkpoint, but no snapshot for it */
    uint64_t reviewed_at, best_stored; /* how far the acceptors had got at the last review */
    uint64_t in_reach_at; /* they were last seen to move, or to lack only what this node holds */
    uint64_t went_back_at;
};

void catch_up_note(struct catch_up *catch_up, struct peer *peer, uint64_t chosen);
void catch_up_note_commit(struct catch_up *catch_up, struct position commit);
/* False if it did not wait for these. */
bool catch_up_on_entries(struct catch_up *catch_up, const struct message *message);
/* The next page for the caller to apply, or NULL. It stays the next until it is done. */
const struct message *catch_up_page(struct catch_up *catch_up);
void catch_up_page_done(struct catch_up *catch_up);
static inline bool catch_up_is_done(const struct catch_up *catch_up) {
    return catch_up->target <= log_chosen(catch_up->log) && !fetcher_is_busy(&catch_up->fetcher);
}
void catch_up_cancel(struct catch_up *catch_up);
/* Whether the node must forget its log, and learn it again from the acceptors. */
bool catch_up_must_go_back(struct catch_up *catch_up);
/* `has_submits` if the fate of some own value depends on slots that this node has not seen. */
void catch_up_step(struct catch_up *catch_up, bool has_submits);

#endif
