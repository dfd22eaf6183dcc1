/* An ending in which a cluster that serves again is timed: under load, and then at the loss of its
 * leader. Each bound follows from how slow its disks and links are. */
#ifndef UNIT_SIM_LOAD_H
#define UNIT_SIM_LOAD_H

#include "unit/sim/sim.h"

void load_run(void);

/* What it may take to choose a value of that size under a working leader, and to elect one. */
uint64_t load_value_bound_us(size_t size);
uint64_t load_failover_bound_us(void);
/* Submits a value at a host that must be served, keeps small ones coming at the others, and waits
 * until the first is acknowledged. */
void load_choose(size_t size, uint64_t bound_us, const char *when);
/* Some new value must be chosen, from whichever host, while nothing is mended. */
void load_require_progress(const char *when);

#endif
