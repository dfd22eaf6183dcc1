/* Fetches the chosen slots that this node missed from a member that has them. */
#ifndef PAXOS_LEARNER_CATCH_UP_H
#define PAXOS_LEARNER_CATCH_UP_H

#include "paxos/learner/fetch.h"
#include "paxos/learner/learner.h"

struct catch_up {
    struct context *context;
    const struct log *log;
    struct peers *peers;
    struct pings *pings;
    const struct detector *detector;
    struct journal *journal;
    struct learner *learner;
    struct fetch_pace *pace;

    uint64_t target; /* the longest chosen prefix heard of */
    uint64_t stuck_slot, stuck_since;
    bool streaming; /* the last answer was not the end */
    bool prompt;    /* and did not take long */
    uint64_t id, asked_at;
    link_id source;
    uint64_t reviewed_at, best_stored; /* how far the acceptors had got at the last review */
};

void catch_up_note(struct catch_up *catch_up, struct peer *peer, uint64_t chosen);
void catch_up_note_commit(struct catch_up *catch_up, struct position commit);
/* Whether it asked for these. If so the caller applies them, and then says where the log stood. */
bool catch_up_on_entries(struct catch_up *catch_up, const struct fetched *fetched);
void catch_up_note_applied(struct catch_up *catch_up, const struct fetched *fetched,
                           uint64_t chosen_before);
void catch_up_cancel(struct catch_up *catch_up);
void catch_up_link_down(struct catch_up *catch_up, link_id link);
/* Whether the node must forget its log, and learn it again from the acceptors. */
bool catch_up_must_go_back(struct catch_up *catch_up);
/* `has_submits` if the fate of some own value depends on slots that this node has not seen. */
void catch_up_step(struct catch_up *catch_up, bool has_submits);

#endif
