#include "evpaxos/os/condition.h"

#include "paxos/base/error.h"

#include <errno.h>
#include <time.h>

void condition_init(pthread_cond_t *condition) {
    pthread_condattr_t attributes;
    /* None of these allocates, so none can fail. */
    INVARIANT(pthread_condattr_init(&attributes) == 0 &&
              pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC) == 0 &&
              pthread_cond_init(condition, &attributes) == 0);
    (void)pthread_condattr_destroy(&attributes);
}

bool condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t time_us) {
    struct timespec time = {(time_t)(time_us / 1000000), (long)(time_us % 1000000 * 1000)};
    return pthread_cond_timedwait(condition, mutex, &time) != ETIMEDOUT;
}
