/* Backups, and the clusters that an operator makes of them, with care or without. */
#ifndef UNIT_SIM_BACKUPS_H
#define UNIT_SIM_BACKUPS_H

#include "unit/sim/sim.h"

void backups_begin(void);
void backups_end(void);

/* Backs up the host, and after a while restores that on new members, or on the same ones. */
void backups_restore_cluster(struct host *host);
/* Empties some members of the newest restored cluster, and restores the same backup on them. */
void backups_restore_again(struct host *unused);

#endif
