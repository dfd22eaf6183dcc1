/* Decides what happens next: the users' requests, and the faults. */
#ifndef UNIT_SIM_INJECTOR_H
#define UNIT_SIM_INJECTOR_H

#include "unit/sim/sim.h"

/* Where a fault can be aimed. The values below these are message types, as they are sent. */
enum moment {
    MOMENT_STORING = MESSAGE_TYPES,
    MOMENT_STORED,
    MOMENT_SAVING,
    MOMENT_RESTORING,
    MOMENT_LEARNED,
    MOMENT_PROPOSED_MEMBERSHIP,
    MOMENT_LEARNED_MEMBERSHIP,
    MOMENT_SETTLED,
    MOMENT_LEADER_CHANGED,
    MOMENTS
};

void injector_begin(void);
/* Sees to it that a new host starts some time. */
void injector_welcome(struct host *host);
void injector_restart_later(struct host *host);
/* May leave the host dying, paused or cut off. */
void injector_note(struct host *host, enum moment moment);

/* The highest index that any user has asked to trim. */
uint64_t injector_trim_index(void);
/* Whether a disk was lost or a host has moved. */
bool injector_took_a_seat(void);

#endif
