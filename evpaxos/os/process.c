#include "evpaxos/os/process.h"

#include <pthread.h>
#include <stdatomic.h>

static unsigned generation; /* written only by a new child, which has one thread */
static atomic_bool watching;

static void count_fork(void) {
    generation++;
}

/* Threads that race here may each add the handler, which does no harm. */
bool process_watch_forks(void) {
    if (!watching && pthread_atfork(NULL, NULL, count_fork) == 0)
        watching = true;
    return watching;
}

unsigned process_generation(void) {
    return generation;
}
