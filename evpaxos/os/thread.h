#ifndef EVPAXOS_OS_THREAD_H
#define EVPAXOS_OS_THREAD_H

#include "evpaxos/os/clock.h"
#include "paxos/base/error.h"

#include <pthread.h>
#include <stdint.h>

/* Starts a thread that takes none of the application's signals. */
bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                  struct error *error);

#endif
