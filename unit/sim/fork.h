/* An ending in which one member's store is edited, which must be noticed at once. */
#ifndef UNIT_SIM_FORK_H
#define UNIT_SIM_FORK_H

#include "unit/sim/sim.h"

void fork_run(void);
/* In any run: only a forked member may say that it has diverged, or one that hears no other healthy
 * acceptor and so is in a tie. */
void fork_note_status(const struct host *host, const struct status *status);

#endif
