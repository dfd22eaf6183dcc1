/* The proposer. proposer.c holds its states and every transition; each other file in this folder
 * does one job within some of those states. docs/protocol.md has the diagram. */
#ifndef PAXOS_PROPOSER_PROPOSER_H
#define PAXOS_PROPOSER_PROPOSER_H

#include "paxos/learner/catch_up.h"
#include "paxos/peers/subscribers.h"
#include "paxos/proposer/announcer.h"
#include "paxos/proposer/epochs.h"
#include "paxos/proposer/followers.h"
#include "paxos/proposer/heartbeats.h"
#include "paxos/proposer/operator.h"
#include "paxos/proposer/phase1.h"
#include "paxos/proposer/phase2.h"
#include "paxos/proposer/placement.h"
#include "paxos/proposer/pre_vote.h"
#include "paxos/proposer/proposal_queue.h"
#include "paxos/proposer/reads.h"
#include "paxos/proposer/recovery.h"

enum proposer_state {
    PROPOSER_FOLLOWER,
    PROPOSER_PRE_CANDIDATE, /* asks whether it could win, and which ballot is free */
    PROPOSER_CANDIDATE,     /* phase 1 */
    /* In these three it leads. A leader that was outbid runs a pre-vote without leaving them. */
    PROPOSER_RECOVERING, /* learns, or proposes again, what earlier ballots left */
    PROPOSER_SERVING,    /* takes submits, reads and commands */
    PROPOSER_CLOSING,    /* has proposed the next epoch, which will void its ballot */
};

struct proposer {
    struct context *context;
    const struct log *log;
    struct peers *peers;
    struct pings *pings;
    struct detector *detector;
    struct subscribers *subscribers;
    const struct journal *journal;
    struct learner *learner;
    struct catch_up *catch_up;

    enum proposer_state state;
    uint64_t ballot; /* 0 until it is a candidate */
    uint64_t elections;
    unsigned slow_campaigns; /* since it last won or followed */
    unsigned stuck_doublings;
    uint64_t stuck_at; /* or when those were last halved */

    struct pre_vote pre_vote;
    struct phase1 phase1;
    struct recovery recovery;
    struct followers followers;
    struct heartbeats heartbeats;
    struct phase2 phase2;
    struct proposal_queue queue;
    struct reads reads;
    struct announcer announcer;
    struct reconfiguration reconfiguration;
    struct transfer transfer;
    int inviter; /* the last leader that handed over to this one */
    uint64_t invited_at;
    struct placement placement;
    uint64_t inherited_index; /* the last value that earlier leaders chose */
    uint64_t next_index;      /* of the next value that it proposes */
    bool seats_may_be_due;    /* there is news of the acceptors since it last looked */
};

static inline bool proposer_leads(const struct proposer *proposer) {
    return proposer->state >= PROPOSER_RECOVERING;
}
static inline bool proposer_has_recovered(const struct proposer *proposer) {
    return proposer->state >= PROPOSER_SERVING;
}
/* Whether it leads, or is about to. */
bool proposer_may_lead(const struct proposer *proposer);

/* What the rest of the node tells it. */
void proposer_on_promise(struct proposer *proposer, link_id link, const struct message *message);
void proposer_on_take_over(struct proposer *proposer, const struct message *message);
void proposer_note_status(struct proposer *proposer, const struct peer *peer);
void proposer_note_link_down(struct proposer *proposer);
void proposer_note_chosen(struct proposer *proposer, const struct blob *batch);
/* Takes its turn among the proposers, after the one with this id (or none, -1) has failed. */
void proposer_schedule(struct proposer *proposer, int failed);
/* Campaigns at once, although it knows a leader; `invited` by that leader. */
void proposer_insist(struct proposer *proposer, bool invited);
/* Stops leading or campaigning. */
void proposer_step_down(struct proposer *proposer);
void proposer_note_leader(struct proposer *proposer, uint64_t ballot);
/* Steps down if the ballot is higher than its own. */
void proposer_yield_to(struct proposer *proposer, uint64_t ballot);
void proposer_step(struct proposer *proposer);
void proposer_free(struct proposer *proposer);

/* For epochs.c: proposes this membership batch, which it takes over, as its last. */
void proposer_close_epoch(struct proposer *proposer, struct blob *batch);

#endif
