#ifndef EVPAXOS_OS_PROCESS_H
#define EVPAXOS_OS_PROCESS_H

#include <stdbool.h>

/* Call before relying on process_generation. False when memory is short. */
bool process_watch_forks(void);
/* Differs in a child of fork, as getpid does, but costs no system call. */
unsigned process_generation(void);

#endif
