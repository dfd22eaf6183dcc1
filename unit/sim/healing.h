/* The end of a run: the faults stop, only the hosts that the protocol needs are mended, and the
 * cluster must serve again. */
#ifndef UNIT_SIM_HEALING_H
#define UNIT_SIM_HEALING_H

#include "unit/sim/sim.h"

void healing_begin(void);
bool healing_is_over(void);

#endif
