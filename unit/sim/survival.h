/* What the disks hold, whether or not any node could still serve it. */
#ifndef UNIT_SIM_SURVIVAL_H
#define UNIT_SIM_SURVIVAL_H

#include "unit/sim/cluster.h"

/* Whether the host has a sound disk of this cluster. */
bool survival_keeps(const struct host *host, const struct cluster *cluster);
/* Whether the application's state follows from its disk alone: no gap between snapshot and log. */
bool survival_has_state(const struct host *host);

void survival_note_write(const struct host *host, const struct store_write *write);
/* Every chosen value is on some disk, unless a user had it trimmed or all its voters lost it. */
void survival_check_values(void);
/* An operator who is told "done" may switch off all but the target's members. */
void survival_check_change(const struct host *told, const struct membership *target);

#endif
