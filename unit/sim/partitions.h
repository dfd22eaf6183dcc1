/* Who cannot hear whom, until the faults end. */
#ifndef UNIT_SIM_PARTITIONS_H
#define UNIT_SIM_PARTITIONS_H

#include "unit/sim/sim.h"

struct isolation {
    host_set side;
    /* These should submit nothing meanwhile: a value that the old leader cannot get chosen would
     * hold up every read there, right or wrong. */
    host_set idle;
};

void partitions_begin(void);

/* Between a side that the host is on, and all or some of the others. */
void partitions_split(struct host *host);
void partitions_cut_one_link(struct host *host);
/* Cuts off the leader with some followers, while the others go on to elect another. */
void partitions_depose(struct host *unused);
struct isolation partitions_isolate(const struct host *leader, uint64_t until);
void partitions_end_all(void);
void partitions_change_sides(const struct host *host);

#endif
