#include "evpaxos/os/thread.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <time.h>

bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument,
                  struct error *error) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int code = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (code)
        return error_set(error, "cannot start the thread %s: %s", name, strerror(code));
    (void)pthread_setname_np(*thread, name);
    return true;
}

bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t time_us) {
    struct timespec time = {(time_t)(time_us / 1000000), (long)(time_us % 1000000 * 1000)};
    return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &time) != ETIMEDOUT;
}
