/* The proof that Flexible Paxos rests on: every Q1 intersects every Q2. */
#ifndef PAXOS_QUORUM_INTERSECTION_H
#define PAXOS_QUORUM_INTERSECTION_H

#include "paxos/quorum/rule.h"

/* False, with two quorums that miss each other or another reason, unless it is proved. */
bool prove_intersection(const struct quorum_system *system, struct error *error);

#endif
