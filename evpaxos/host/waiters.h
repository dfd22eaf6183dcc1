/* A ring of the requests that wait for a completion, in ticket order. Starts zeroed.
 * A completion may add waiters or complete others, so no pointer into the ring outlives one. */
#ifndef EVPAXOS_HOST_WAITERS_H
#define EVPAXOS_HOST_WAITERS_H

#include "evpaxos/host/slice.h"

#include <fpaxos.h>

#define NO_DEADLINE UINT64_MAX

enum { MAX_WAITERS = 1 << 20 };

struct completion {
    fpaxos_done_fn *done; /* NULL once it has run */
    void *arg;
    uint64_t timeout_ms;
};

struct waiter {
    struct completion completion;
    uint64_t ticket;
    uint64_t deadline;
    /* Once it is settled. */
    uint64_t index;
    enum fpaxos_result result;
};

/* Positions only grow. first <= unsettled <= end, and first <= unstamped <= end. */
struct waiters {
    struct waiter *ring;
    size_t capacity; /* a power of two */
    uint64_t first, unsettled, unstamped, end;
    uint64_t check_at; /* no deadline comes before this; 0 if there is none */
    bool was_full;     /* since the owner last cleared this */
};

static inline struct waiter *waiter_at(const struct waiters *waiters, uint64_t position) {
    return &waiters->ring[position & (waiters->capacity - 1)];
}
static inline bool waiters_are_full(const struct waiters *waiters) {
    return waiters->end - waiters->first >= MAX_WAITERS;
}
static inline uint64_t waiters_due(const struct waiters *waiters) {
    return waiters->check_at ? waiters->check_at : NO_DEADLINE;
}

/* Makes room for one waiters_add. False when memory is short. */
bool waiters_reserve(struct waiters *waiters);
static inline void waiters_add(struct waiters *waiters, uint64_t ticket,
                               struct completion completion) {
    *waiter_at(waiters, waiters->end++) =
        (struct waiter){.completion = completion, .ticket = ticket, .deadline = NO_DEADLINE};
    waiters->was_full |= waiters_are_full(waiters);
}
void waiters_complete_first(struct waiters *waiters, enum fpaxos_result result, uint64_t index);
/* Starts the timeouts of new waiters, which spares each a look at the clock, and ends those that
 * are over, as far as the slice lasts. `now` must be later than every waiters_add. */
void waiters_expire(struct waiters *waiters, uint64_t now, struct slice *slice);
void waiters_free(struct waiters *waiters);

#endif
