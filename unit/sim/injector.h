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
/* A time for a fault that begins now. */
uint64_t injector_fault_ends(void);
uint64_t injector_last_fault_ends(void);
/* Sees to it that a new host starts some time. */
void injector_welcome(struct host *host);
void injector_restart_later(struct host *host);

/* May leave the host dying, paused or cut off. */
void injector_note(struct host *host, enum moment moment);
void injector_note_value_chosen(uint64_t ballot);
/* A reconfiguration is being asked for: a good time to strike. */
void injector_note_change(void);

/* Whether all hosts together must be enough for progress. Not so once a seat may have been lost. */
void injector_expect_healing(bool expects);
bool injector_expects_healing(void);

#endif
