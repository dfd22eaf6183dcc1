/* Once the faults have ended: which hosts are mended, and how the others stay broken. */
#ifndef UNIT_SIM_HEALING_H
#define UNIT_SIM_HEALING_H

#include "unit/sim/sim.h"

/* Mends all hosts, or only those that the protocol needs. */
void healing_begin(bool everyone);
/* Call it now and then, since a new epoch or announcement may call for another host. False if even
 * all hosts would not do. */
bool healing_tend(void);

void healing_mend(struct host *host);
void healing_stop(struct host *host);
/* It goes down, is cut off in some way, or has its disk hang. */
void healing_break(struct host *host);

host_set healing_mended(void);
bool healing_is_whole(void);
/* When a host, or a link, was last mended. */
uint64_t healing_changed_at(void);

#endif
