/* What can go wrong with a host. Each does nothing to one that it does not apply to. */
#ifndef UNIT_SIM_FAULTS_H
#define UNIT_SIM_FAULTS_H

#include "unit/sim/sim.h"

/* It starts again later. */
void faults_crash(struct host *host);
void faults_crash_many(struct host *unused);
void faults_pause(struct host *host);
void faults_fail_allocation(struct host *unused);

void faults_upset_connection(struct host *host);
/* It restarts, and for a while its name leads to another member. So may the names of all. */
void faults_stale_name(struct host *host);

void faults_hang_disk(struct host *host);
void faults_fail_disk(struct host *host);
/* Unless the scenario is reckless, only if the cluster can outlive that. */
void faults_lose_disk(struct host *host);
/* The same, and it is back at once. False if it keeps its disk. */
bool faults_replace_disk(struct host *host);
/* So many that the empty nodes may found another cluster. */
void faults_lose_many_disks(struct host *unused);

#endif
