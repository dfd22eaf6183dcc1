/* The batches that a leader builds itself. Each counts on those before it: see format/batch.h. */
#ifndef PAXOS_PROPOSER_CHAIN_H
#define PAXOS_PROPOSER_CHAIN_H

#include "paxos/proposer/proposer.h"

bool chain_is_empty(const struct proposer *proposer);
/* Whether a slot of it is chosen, so that a Q2 of this epoch holds the log before it. */
bool chain_is_established(const struct proposer *proposer);
bool chain_can_extend(const struct proposer *proposer);
struct batch chain_next_header(const struct proposer *proposer, uint64_t count);
/* Proposes the batch, which it takes over. NULL halts the node, and gives false. */
bool chain_extend(struct proposer *proposer, struct blob *blob);

#endif
