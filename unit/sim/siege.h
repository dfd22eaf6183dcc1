/* A leader, or a candidate, is cut off for long with some followers, and nothing else goes wrong
 * but that disks are replaced one at a time. Each empty store comes up on the other side, where it
 * can be asked to take back what it has forgotten. */
#ifndef UNIT_SIM_SIEGE_H
#define UNIT_SIM_SIEGE_H

#include "unit/sim/sim.h"

void siege_begin_run(void);
void siege_lay(struct host *unused);
/* The host is sending a prepare. */
void siege_note_candidate(const struct host *host);
bool siege_is_on(void);
/* What users do meanwhile. */
void siege_request(struct host *host);

#endif
