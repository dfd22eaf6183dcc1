/* How a leader starts the next epoch: to found the cluster, to seat new stores, or for an operator.
 */
#ifndef PAXOS_PROPOSER_EPOCHS_H
#define PAXOS_PROPOSER_EPOCHS_H

#include "paxos/peers/peers.h"

struct proposer;

/* The acceptors that could vote in the next epoch with next to no delay. */
struct acceptor_set epochs_ready_in(const struct proposer *proposer, const struct roster *roster);
/* Whether these acceptors alone could elect a leader and replicate. */
bool epochs_viable(const struct membership *membership, struct acceptor_set set);
bool epochs_can_propose(const struct proposer *proposer);
/* Takes over `next`. An acceptor that is not ready keeps its seat if it keeps its address. */
void epochs_propose(struct proposer *proposer, struct membership *next, const struct roster *roster,
                    struct acceptor_set ready, uint64_t revision);

/* In bootstrap.c. False if this node knows of a cluster other than the one that it would found. */
bool bootstrap_may_found(const struct proposer *proposer);
void bootstrap_step(struct proposer *proposer);

#endif
