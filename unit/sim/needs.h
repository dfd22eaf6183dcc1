/* Which hosts docs/protocol.md says the cluster needs in order to make progress. */
#ifndef UNIT_SIM_NEEDS_H
#define UNIT_SIM_NEEDS_H

#include "unit/sim/sim.h"

/* Whether these hosts, if they ran without faults, would have to be enough. */
bool needs_are_met(host_set hosts);
/* The hosts at a membership's addresses. */
host_set members_of(const struct membership *membership);

#endif
