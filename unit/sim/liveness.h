/* The end of a run: the faults stop, only the hosts that the protocol needs are mended, and the
 * cluster must serve again. */
#ifndef UNIT_SIM_LIVENESS_H
#define UNIT_SIM_LIVENESS_H

#include "unit/sim/sim.h"

void liveness_begin(void);
bool liveness_is_over(void);

#endif
