/* The end of the faults: the cluster must serve again, however slow its parts remain. */
#ifndef UNIT_SIM_LIVENESS_H
#define UNIT_SIM_LIVENESS_H

#include "unit/sim/sim.h"

/* Both return once every host that must be served has been, or with false if the cluster is beyond
 * healing. The first ends the faults. */
bool liveness_run(void);
bool liveness_wait(void);

/* Mended members, and other mended hosts that know where to find one. */
bool liveness_must_serve(const struct host *host);

#endif
