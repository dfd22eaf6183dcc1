/* What an operator is told of the cluster's health, and the checks that it is true. */
#ifndef UNIT_SIM_SIGNALS_H
#define UNIT_SIM_SIGNALS_H

#include "unit/sim/sim.h"

/* As /health. A member that says so must vote, and have its application's state. */
bool signals_serves(const struct host *host);
/* As `paxosctl health --without`, from a tool that has heard all that it will. */
bool signals_can_spare(const struct host *tool, const struct host *member);
/* Whether the cluster would survive its leader, as each running member sees it. These hosts run
 * without faults and the others are down, and that has been so for seconds. */
void signals_check_survives_leader(host_set running);

#endif
