/* Notices a cluster that makes no progress: it warns after a few seconds, and gives up on time. */
#ifndef PAXOSCTL_WATCHDOG_H
#define PAXOSCTL_WATCHDOG_H

#include <stdbool.h>

/* With 0 seconds it never gives up. It warns only while `stuck` holds. */
void watchdog_start(double seconds, bool (*stuck)(void), void (*on_give_up)(void));
/* Starts the wait afresh. Cheap enough to call for every value. */
void watchdog_note_progress(void);

#endif
