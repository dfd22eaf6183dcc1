#include "evpaxos/host/waiters.h"

#include <stdlib.h>

/* Each check walks the whole ring, so deadlines that are close together share one. */
enum { CHECK_GAP_US = 10000 };

bool waiters_reserve(struct waiters *waiters) {
    if (waiters->end - waiters->first < waiters->capacity)
        return true;
    size_t capacity = waiters->capacity ? 2 * waiters->capacity : 64;
    struct waiter *ring = malloc(capacity * sizeof *ring);
    if (!ring)
        return false;
    for (uint64_t at = waiters->first; at < waiters->end; at++)
        ring[at & (capacity - 1)] = *waiter_at(waiters, at);
    free(waiters->ring);
    waiters->ring = ring;
    waiters->capacity = capacity;
    return true;
}

void waiters_complete_first(struct waiters *waiters, enum fpaxos_result result, uint64_t index) {
    struct completion completion = waiter_at(waiters, waiters->first++)->completion;
    if (waiters->unsettled < waiters->first)
        waiters->unsettled = waiters->first;
    if (waiters->unstamped < waiters->first)
        waiters->unstamped = waiters->first;
    if (completion.done)
        completion.done(result, index, completion.arg);
}

static void check_by(struct waiters *waiters, uint64_t deadline) {
    if (deadline < waiters_due(waiters))
        waiters->check_at = deadline;
}

static void time_out(struct waiter *waiter) {
    struct completion completion = waiter->completion;
    waiter->completion.done = NULL;
    completion.done(FPAXOS_TIMED_OUT, 0, completion.arg);
}

void waiters_expire(struct waiters *waiters, uint64_t now, struct slice *slice) {
    for (; waiters->unstamped < waiters->end; waiters->unstamped++) {
        struct waiter *waiter = waiter_at(waiters, waiters->unstamped);
        if (waiter->completion.timeout_ms) {
            waiter->deadline = now + 1000 * waiter->completion.timeout_ms;
            check_by(waiters, waiter->deadline);
        }
    }
    if (now < waiters_due(waiters))
        return;
    waiters->check_at = 0;
    /* A completion that closes the node moves `first` to the end. */
    for (uint64_t at = waiters->first; at >= waiters->first && at < waiters->unstamped; at++) {
        struct waiter *waiter = waiter_at(waiters, at);
        if (!waiter->completion.done)
            continue;
        if (waiter->deadline > now) {
            check_by(waiters, waiter->deadline);
            continue;
        }
        time_out(waiter);
        slice_count(slice);
        if (slice->over)
            break;
    }
    if (slice->over)
        waiters->check_at = now;
    else if (waiters_due(waiters) < now + CHECK_GAP_US)
        waiters->check_at = now + CHECK_GAP_US;
    while (waiters->first < waiters->end && !waiter_at(waiters, waiters->first)->completion.done)
        waiters_complete_first(waiters, FPAXOS_TIMED_OUT, 0);
}

void waiters_free(struct waiters *waiters) {
    free(waiters->ring);
}
