/* Which hosts docs/protocol.md says that sim.cluster needs in order to make progress. */
#ifndef UNIT_SIM_NEEDS_H
#define UNIT_SIM_NEEDS_H

#include "unit/sim/sim.h"

/* Whether these hosts, if they ran without faults, would have to be enough. */
bool needs_are_met(host_set hosts);
/* The same, if those in `emptied` had lost their disks. */
bool needs_are_met_without_disks(host_set hosts, host_set emptied);
/* The hosts at a membership's addresses. */
host_set members_of(const struct membership *membership);
/* False if one has moved, and the cluster was not told. */
bool members_are_in_place(const struct membership *membership);

#endif
