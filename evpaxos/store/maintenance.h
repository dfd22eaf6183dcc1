/* A thread that does a chore at intervals, for as long as it is told of new work. */
#ifndef EVPAXOS_STORE_MAINTENANCE_H
#define EVPAXOS_STORE_MAINTENANCE_H

#include "evpaxos/os/thread.h"
#include "evpaxos/store/record.h"

/* `last`: there was no new work, so no other round may follow for a long time. */
typedef enum result (*maintenance_chore)(void *context, bool last, struct error *error);

/* Starts zeroed. */
struct maintenance {
    maintenance_chore chore;
    void *context;
    bool started;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool has_work, asleep, stopping;
    enum result result; /* the chore is not tried again after a failure */
    struct error error;
};

bool maintenance_start(struct maintenance *maintenance, maintenance_chore chore, void *context,
                       struct error *error);
/* Tells of new work, and returns how the chores so far went. */
enum result maintenance_poke(struct maintenance *maintenance, struct error *error);
/* False if a chore had failed. */
bool maintenance_stop(struct maintenance *maintenance);

#endif
