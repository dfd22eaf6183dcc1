/* The truth about the log, worked out from proposals made and votes that reached a disk. No node's
 * opinion of what is chosen goes into it. */
#ifndef UNIT_SIM_CHECKER_H
#define UNIT_SIM_CHECKER_H

#include "unit/sim/sim.h"

void checker_begin(struct membership *config);
void checker_end(void);

void checker_note_proposal(const struct host *host, const struct entry *entry);
/* The proposal was put to this announced Q2. An empty set means nothing. */
void checker_note_q2(const struct host *host, uint64_t ballot, uint64_t slot,
                     struct acceptor_set announced);
/* The vote is durable, in a store with this incarnation. */
void checker_note_vote(const struct host *host, uint64_t incarnation, const struct entry *entry);
void checker_note_announcement(const struct host *host, uint64_t incarnation, uint64_t ballot,
                               struct acceptor_set q2);
/* A disk was emptied, so epoch 0 has lost its memory. */
void checker_note_loss(void);

bool checker_has_vote(const struct host *host, uint64_t ballot, uint64_t slot);
void checker_check_learned(const struct host *host, const struct entry *entry);
/* For the chosen prefix of a store, where a void batch must be a no-op. */
void checker_check_stored(const struct host *host, const struct entry *entry);
void checker_check_checkpoint(const struct host *host, const struct checkpoint *checkpoint);

/* The end of the chosen prefix, and the epoch that governs the slot after it. */
uint64_t checker_chosen(void);
uint64_t checker_epoch(void);
const struct membership *checker_membership(uint64_t epoch);
/* The newest epoch that has chosen a slot, or 0. */
uint64_t checker_working_epoch(void);
bool checker_was_reconfigured(void);
bool checker_has_run_under(const struct membership *layout);

/* Whether every Q2 is all the acceptors, so that a lost seat may still vote. */
bool needs_every_vote(const struct membership *membership);

#endif
