/* The leader's queue of client batches: in order for each session, and each of them once. */
#ifndef PAXOS_PROPOSER_PROPOSAL_QUEUE_H
#define PAXOS_PROPOSER_PROPOSAL_QUEUE_H

#include "paxos/log/sessions.h"
#include "paxos/node.h"

struct proposer;

struct queued_submit {
    struct submit submit;
    struct blob *values;
    struct queued_submit *prev, *next;
};

struct proposal_queue {
    struct queued_submit *first;
    size_t bytes;
    struct sessions pending; /* with values that are queued or proposed, but not yet chosen */
};

void proposal_queue_on_submit(struct proposer *proposer, link_id link,
                              const struct message *message);
/* Says in a status how far it has got with this session. */
void proposal_queue_report(const struct proposer *proposer, uint64_t session,
                           struct status *status);
void proposal_queue_note_chosen(struct proposer *proposer, const struct blob *blob);
/* Proposes what is waiting. A new leader proposes at least one batch, if need be an empty one. */
/* Proposes a batch, even an empty one, unless one is under way. */
void proposal_queue_keep_busy(struct proposer *proposer);
void proposal_queue_step(struct proposer *proposer);
void proposal_queue_stop(struct proposer *proposer);

#endif
