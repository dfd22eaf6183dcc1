/* What users and operators ask of a node, at random. The caller enters and leaves the host. */
#ifndef UNIT_SIM_REQUESTS_H
#define UNIT_SIM_REQUESTS_H

#include "unit/sim/sim.h"

void requests_submit(struct host *host);
void requests_trim(struct host *host);
void requests_snapshot(struct host *host);
void requests_survey(struct host *host);
void requests_transfer(struct host *host);
void requests_reconfigure(struct host *host);
/* Some member keeps its disk, and gets a new address before or after the cluster is told. */
void requests_move_member(struct host *asker);

#endif
