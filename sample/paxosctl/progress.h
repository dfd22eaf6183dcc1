/* For commands that the leader carries out. */
#ifndef PAXOSCTL_PROGRESS_H
#define PAXOSCTL_PROGRESS_H

#include <fpaxos.h>

/* Shows each step, and stops the program at the last. */
fpaxos_progress_fn progress_show;
/* Runs a command whose request gave `result` to its end, and returns the exit status. */
int progress_follow(enum fpaxos_result result, const char *error);

#endif
