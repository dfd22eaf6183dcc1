/* Finds members that have moved: where the address that the cluster stores for a seat is silent,
 * and the seat's holder answers at the one in this node's config file. */
#ifndef PAXOS_PEERS_RELOCATION_H
#define PAXOS_PEERS_RELOCATION_H

#include "paxos/peers/peers.h"

/* `own_incarnation` is 0 without a working store. Returns whether there are new peers to ping, or
 * the rosters have changed. */
bool relocation_step(struct peers *peers, uint64_t own_incarnation);

#endif
