/* Condition variables that wait by clock_us's clock. */
#ifndef EVPAXOS_OS_CONDITION_H
#define EVPAXOS_OS_CONDITION_H

#include "evpaxos/os/clock.h"

#include <pthread.h>
#include <stdbool.h>

void condition_init(pthread_cond_t *condition);
/* Waits for a signal, or until that time. False once the time has come. */
bool condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t time_us);

#endif
