#include "evpaxos/store/maintenance.h"

#include "evpaxos/os/condition.h"

enum { INTERVAL_US = 20000 };

static void *run(void *argument) {
    struct maintenance *maintenance = argument;
    struct error error;
    pthread_mutex_lock(&maintenance->mutex);
    while (!maintenance->stopping && maintenance->result == RESULT_OK) {
        if (maintenance->asleep) {
            pthread_cond_wait(&maintenance->changed, &maintenance->mutex);
            continue;
        }
        if (condition_wait_until(&maintenance->changed, &maintenance->mutex,
                                 clock_us() + INTERVAL_US))
            continue;
        bool last = maintenance->asleep = !maintenance->has_work;
        maintenance->has_work = false;
        pthread_mutex_unlock(&maintenance->mutex);
        enum result result = maintenance->chore(maintenance->context, last, &error);
        pthread_mutex_lock(&maintenance->mutex);
        maintenance->result = result;
        if (result != RESULT_OK)
            maintenance->error = error;
    }
    pthread_mutex_unlock(&maintenance->mutex);
    return NULL;
}

bool maintenance_start(struct maintenance *maintenance, maintenance_chore chore, void *context,
                       struct error *error) {
    *maintenance = (struct maintenance){
        .chore = chore, .context = context, .mutex = PTHREAD_MUTEX_INITIALIZER};
    condition_init(&maintenance->changed);
    maintenance->started =
        thread_start(&maintenance->thread, "fpaxos-maintain", run, maintenance, error);
    return maintenance->started;
}

enum result maintenance_poke(struct maintenance *maintenance, struct error *error) {
    pthread_mutex_lock(&maintenance->mutex);
    if (maintenance->asleep)
        pthread_cond_signal(&maintenance->changed);
    maintenance->asleep = false;
    maintenance->has_work = true;
    enum result result = maintenance->result;
    if (result != RESULT_OK)
        *error = maintenance->error;
    pthread_mutex_unlock(&maintenance->mutex);
    return result;
}

bool maintenance_stop(struct maintenance *maintenance) {
    if (!maintenance->started)
        return true;
    pthread_mutex_lock(&maintenance->mutex);
    maintenance->stopping = true;
    pthread_cond_signal(&maintenance->changed);
    pthread_mutex_unlock(&maintenance->mutex);
    pthread_join(maintenance->thread, NULL);
    pthread_cond_destroy(&maintenance->changed);
    pthread_mutex_destroy(&maintenance->mutex);
    maintenance->started = false;
    return maintenance->result == RESULT_OK;
}
