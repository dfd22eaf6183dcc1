/* Submits and read barriers, from the call to the completion. */
#include "evpaxos/host/host.h"
#include "evpaxos/net/transport.h"

enum { MAX_HELD_BYTES = 1 << 30, NO_FENCE = 0 };

static enum fpaxos_result prepare(struct fpaxos_node *host, const void *value, size_t size,
                                  const struct completion *completion) {
    if (host->stopped)
        return FPAXOS_STOPPED;
    if (size > FPAXOS_MAX_VALUE_SIZE)
        return FPAXOS_TOO_LARGE;
    if (size && !value)
        return FPAXOS_INVALID;
    return !completion->done || waiters_reserve(&host->submits) ? FPAXOS_OK : FPAXOS_NO_MEMORY;
}

/* Held values have tickets already, so none may overtake them. */
static enum fpaxos_result offer(struct fpaxos_node *host, uint64_t fence, const void *value,
                                size_t size) {
    if (!spool_is_empty(&host->held))
        return FPAXOS_FULL;
    switch (fence == NO_FENCE ? node_submit(host->core, value, size)
                              : node_submit_fenced(host->core, fence, value, size)) {
    case SUBMIT_OK:
        return FPAXOS_OK;
    case SUBMIT_FULL:
        return FPAXOS_FULL;
    case SUBMIT_FENCED:
        return FPAXOS_FENCED;
    default:
        return FPAXOS_NO_MEMORY;
    }
}

static inline enum fpaxos_result give_ticket(struct fpaxos_node *host,
                                             struct completion completion) {
    host->last_ticket++;
    if (completion.done)
        waiters_add(&host->submits, host->last_ticket, completion);
    host_wake(host);
    return FPAXOS_OK;
}

static enum fpaxos_result refuse(struct fpaxos_node *host, enum fpaxos_result result) {
    host->wants_room |= result == FPAXOS_FULL;
    return result;
}

static inline enum fpaxos_result submit(struct fpaxos_node *host, uint64_t fence, const void *value,
                                        size_t size, struct completion completion) {
    if (waiters_are_full(&host->submits))
        return refuse(host, FPAXOS_FULL);
    enum fpaxos_result result = prepare(host, value, size, &completion);
    if (result == FPAXOS_OK)
        result = offer(host, fence, value, size);
    return result == FPAXOS_OK ? give_ticket(host, completion) : refuse(host, result);
}

enum fpaxos_result fpaxos_submit(struct fpaxos_node *node, const void *value, size_t size,
                                 unsigned timeout_ms, fpaxos_done_fn *done, void *arg) {
    return submit(node, NO_FENCE, value, size, (struct completion){done, arg, timeout_ms});
}

enum fpaxos_result fpaxos_submit_fenced(struct fpaxos_node *node, uint64_t fence, const void *value,
                                        size_t size, unsigned timeout_ms, fpaxos_done_fn *done,
                                        void *arg) {
    if (node->stopped)
        return FPAXOS_STOPPED;
    if (fence == NO_FENCE || fence != leadership_fence(node))
        return FPAXOS_FENCED;
    return submit(node, fence, value, size, (struct completion){done, arg, timeout_ms});
}

enum fpaxos_result requests_submit_or_hold(struct fpaxos_node *host, const void *value, size_t size,
                                           struct completion completion) {
    enum fpaxos_result result = prepare(host, value, size, &completion);
    if (result != FPAXOS_OK)
        return result;
    if (offer(host, NO_FENCE, value, size) != FPAXOS_OK) {
        if (spool_bytes(&host->held) + size > MAX_HELD_BYTES)
            return FPAXOS_FULL;
        if (!spool_put(&host->held, NULL, 0, value, size))
            return FPAXOS_NO_MEMORY;
    }
    return give_ticket(host, completion);
}

bool requests_submit_raw(struct fpaxos_node *host, const void *value, size_t size) {
    enum fpaxos_result result = offer(host, NO_FENCE, value, size);
    if (result == FPAXOS_OK)
        host->last_ticket++;
    else if (result == FPAXOS_NO_MEMORY)
        host_halt(host, "out of memory");
    return result == FPAXOS_OK;
}

void requests_feed_core(struct fpaxos_node *host) {
    while (!spool_is_empty(&host->held)) {
        spool_turn(&host->held);
        size_t size = 0;
        const uint8_t *value = spool_peek(&host->held, &size);
        if (node_submit(host->core, value, size) != SUBMIT_OK)
            return;
        spool_pop(&host->held);
        host->made_room |= spool_is_empty(&host->held);
    }
}

static enum fpaxos_result result_of(enum outcome outcome, uint64_t index) {
    if (outcome == OUTCOME_CHOSEN)
        return index ? FPAXOS_OK : FPAXOS_SKIPPED;
    return outcome == OUTCOME_FENCED ? FPAXOS_FENCED : FPAXOS_EXPIRED;
}

void requests_settled(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                      enum outcome outcome) {
    struct fpaxos_node *host = context;
    struct waiters *submits = &host->submits;
    enum fpaxos_result result = result_of(outcome, index);
    for (; submits->unsettled < submits->end; submits->unsettled++) {
        struct waiter *waiter = waiter_at(submits, submits->unsettled);
        if (waiter->ticket >= ticket + count)
            break;
        waiter->result = result;
        waiter->index = result == FPAXOS_OK ? index + (waiter->ticket - ticket) : 0;
    }
    if (result == FPAXOS_EXPIRED)
        host_log(host, LEVEL_ERROR, "%" PRIu64 " submitted values may not have been chosen: %s",
                 count, fpaxos_result_text(result));
    host->made_room = true;
    host->needs_step |= !spool_is_empty(&host->held);
}

/* What a node that delivers makes of its chosen value, or FPAXOS_IN_PROGRESS if it cannot say yet.
 */
static enum fpaxos_result fate_of(const struct fpaxos_node *host, uint64_t index,
                                  uint64_t just_delivered) {
    if (index == just_delivered)
        return FPAXOS_OK;
    bool held = host->holds_completions && index >= host->burst.first && index <= host->burst.last;
    if (held && host_state_is_at_rest(host))
        return FPAXOS_OK;
    return (held || index > host->delivered) && !host->stopped ? FPAXOS_IN_PROGRESS
                                                               : FPAXOS_SKIPPED;
}

void requests_complete(struct fpaxos_node *host, uint64_t just_delivered) {
    struct waiters *submits = &host->submits;
    while (submits->first < submits->unsettled) {
        const struct waiter *waiter = waiter_at(submits, submits->first);
        enum fpaxos_result result = waiter->result;
        if (result == FPAXOS_OK && host->callbacks.deliver)
            result = fate_of(host, waiter->index, just_delivered);
        if (result == FPAXOS_IN_PROGRESS)
            return;
        waiters_complete_first(submits, result, waiter->index);
        slice_count(&host->slice);
        if (host->slice.over && !host->stopped)
            return;
    }
}

enum fpaxos_result fpaxos_read_barrier(struct fpaxos_node *node, unsigned timeout_ms,
                                       fpaxos_done_fn *done, void *arg) {
    if (node->stopped)
        return FPAXOS_STOPPED;
    if (!done)
        return FPAXOS_INVALID;
    if (waiters_are_full(&node->reads))
        return refuse(node, FPAXOS_FULL);
    if (!waiters_reserve(&node->reads))
        return FPAXOS_NO_MEMORY;
    waiters_add(&node->reads, node_read(node->core), (struct completion){done, arg, timeout_ms});
    host_wake(node);
    return FPAXOS_OK;
}

void requests_readable(void *context, uint64_t ticket) {
    struct fpaxos_node *host = context;
    host->readable_ticket = ticket;
    host->readable_index =
        host->callbacks.deliver ? host->delivered : node_view(host->core).status.index;
}

void requests_complete_reads(struct fpaxos_node *host) {
    struct waiters *reads = &host->reads;
    while (reads->first < reads->end &&
           waiter_at(reads, reads->first)->ticket <= host->readable_ticket && !host->stopped &&
           !host->slice.over && host_state_is_at_rest(host)) {
        uint64_t index = host->callbacks.deliver ? host->delivered : host->readable_index;
        /* A restore that broke off meanwhile has put the state back. */
        if (index < host->readable_index)
            return;
        waiters_complete_first(reads, FPAXOS_OK, index);
        slice_count(&host->slice);
    }
}

/* Timeouts and reads make room too, where a ring was what ran out. */
static bool has_drained(struct waiters *waiters) {
    bool was_full = waiters->was_full;
    waiters->was_full = waiters_are_full(waiters);
    return was_full && !waiters->was_full;
}

void requests_offer_room(struct fpaxos_node *host) {
    host->made_room |= has_drained(&host->submits);
    host->made_room |= has_drained(&host->reads);
    if (host->stopped)
        return;
    bool saturated = !spool_is_empty(&host->held) || waiters_are_full(&host->submits);
    atomic_store_explicit(&host->inbox.refusal, saturated ? FPAXOS_FULL : FPAXOS_OK,
                          memory_order_relaxed);
    if (saturated || !host->made_room)
        return;
    host->made_room = false;
    transport_resume(host->transport);
    bool wanted = host->wants_room;
    host->wants_room = false;
    if (wanted && host->callbacks.room)
        host->callbacks.room(host->callbacks.arg);
}

void requests_abandon(struct fpaxos_node *host) {
    struct waiters *submits = &host->submits;
    requests_complete(host, 0);
    while (submits->first < submits->end) {
        bool sent = waiter_at(submits, submits->first)->ticket <= node_last_sent_ticket(host->core);
        waiters_complete_first(submits, sent ? FPAXOS_INTERRUPTED : FPAXOS_STOPPED, 0);
    }
    inbox_drain(host);
    while (host->reads.first < host->reads.end)
        waiters_complete_first(&host->reads, FPAXOS_STOPPED, 0);
}
