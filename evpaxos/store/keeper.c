#include "evpaxos/store/keeper.h"

enum { INTERVAL_US = 20000 };

static void *run(void *argument) {
    struct keeper *keeper = argument;
    struct error error;
    pthread_mutex_lock(&keeper->mutex);
    while (!keeper->stopping && keeper->result == RESULT_OK) {
        if (keeper->asleep) {
            pthread_cond_wait(&keeper->changed, &keeper->mutex);
            continue;
        }
        if (thread_wait_until(&keeper->changed, &keeper->mutex, steady_us() + INTERVAL_US))
            continue;
        bool last = keeper->asleep = !keeper->has_work;
        keeper->has_work = false;
        pthread_mutex_unlock(&keeper->mutex);
        enum result result = keeper->chore(keeper->context, last, &error);
        pthread_mutex_lock(&keeper->mutex);
        keeper->result = result;
        if (result != RESULT_OK)
            keeper->error = error;
    }
    pthread_mutex_unlock(&keeper->mutex);
    return NULL;
}

bool keeper_start(struct keeper *keeper, keeper_chore chore, void *context, struct error *error) {
    *keeper = (struct keeper){.chore = chore,
                              .context = context,
                              .mutex = PTHREAD_MUTEX_INITIALIZER,
                              .changed = PTHREAD_COND_INITIALIZER};
    keeper->started = thread_start(&keeper->thread, "fpaxos-keeper", run, keeper, error);
    return keeper->started;
}

enum result keeper_poke(struct keeper *keeper, struct error *error) {
    pthread_mutex_lock(&keeper->mutex);
    if (keeper->asleep)
        pthread_cond_signal(&keeper->changed);
    keeper->asleep = false;
    keeper->has_work = true;
    enum result result = keeper->result;
    if (result != RESULT_OK)
        *error = keeper->error;
    pthread_mutex_unlock(&keeper->mutex);
    return result;
}

bool keeper_stop(struct keeper *keeper) {
    if (!keeper->started)
        return true;
    pthread_mutex_lock(&keeper->mutex);
    keeper->stopping = true;
    pthread_cond_signal(&keeper->changed);
    pthread_mutex_unlock(&keeper->mutex);
    pthread_join(keeper->thread, NULL);
    pthread_cond_destroy(&keeper->changed);
    pthread_mutex_destroy(&keeper->mutex);
    keeper->started = false;
    return keeper->result == RESULT_OK;
}
