/* Who cannot hear whom, until the faults end. */
#ifndef UNIT_SIM_PARTITIONS_H
#define UNIT_SIM_PARTITIONS_H

#include "unit/sim/sim.h"

void partitions_begin(void);

/* Between a side that the host is on, and all or some of the others. */
void partitions_split(struct host *host);
void partitions_cut_one_link(struct host *host);
/* Cuts off the leader with some followers, while the others go on to elect another. */
void partitions_depose(struct host *unused);
void partitions_change_sides(const struct host *host);

#endif
