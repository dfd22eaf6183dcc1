/* What a rule costs and survives. Each function sets `*exact` unless it had to estimate, and
 * returns false when memory is short. Estimates are seeded, so they repeat. */
#ifndef PAXOS_QUORUM_ANALYSIS_H
#define PAXOS_QUORUM_ANALYSIS_H

#include "paxos/quorum/rule.h"

/* A smallest quorum. An estimate is a quorum too, but perhaps a larger one. */
bool analyze_smallest(const struct gate *rule, struct acceptor_set *quorum, bool *exact);
/* A smallest set of failures that leaves no quorum. The rule's resilience is one less. */
bool analyze_blocking(const struct gate *rule, struct acceptor_set *failures, bool *exact);
/* The chance that no quorum is up, when each acceptor is down with the chance `failure`. */
bool analyze_risk(const struct gate *rule, double failure, double *risk, bool *exact);
/* By id, the share of the random picker's picks that include each acceptor. */
void analyze_load(const struct gate *rule, int acceptors, int group, double *shares, bool *exact);

#endif
