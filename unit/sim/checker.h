/* Works out what is chosen from the proposals made and the votes that reached a disk, and holds
 * nodes to that. No node's opinion of what is chosen goes into it. */
#ifndef UNIT_SIM_CHECKER_H
#define UNIT_SIM_CHECKER_H

#include "unit/sim/cluster.h"

void checker_begin(void);

void checker_note_proposal(const struct host *host, const struct entry *entry);
/* The proposal was put to this announced Q2. An empty set means nothing. */
void checker_note_q2(const struct host *host, uint64_t ballot, uint64_t slot,
                     struct acceptor_set announced);
/* The vote is durable, in a store with this incarnation. */
void checker_note_vote(const struct host *host, uint64_t incarnation, const struct entry *entry);
void checker_note_announcement(const struct host *host, uint64_t incarnation,
                               const struct announce *announce);
/* Its disk was emptied. */
void checker_note_loss(const struct host *host);
/* Its node has gone from one cluster id to another. */
void checker_note_adoption(const struct host *host, uint64_t from, uint64_t to);

bool checker_has_vote(const struct host *host, uint64_t ballot, uint64_t slot);
/* The hosts that still have the disk on which they voted for it. */
host_set checker_holders(const struct proposal *proposal);
/* Empty if no acceptor has recorded it. */
struct acceptor_set checker_announced(const struct host *host, uint64_t ballot, uint64_t number);

void checker_check_learned(const struct host *host, const struct entry *entry);
/* For the chosen prefix of a store, where a void batch must be a no-op. */
void checker_check_stored(const struct host *host, const struct entry *entry);
void checker_check_checkpoint(const struct host *host, const struct checkpoint *checkpoint);

/* Whether every Q2 is all the acceptors, so that a lost seat may still vote. */
bool needs_every_vote(const struct membership *membership);

#endif
