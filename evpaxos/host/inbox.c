/* Submits and calls from other threads. The caller's event_base need not be thread-safe, so they
 * wake the loop through a descriptor, once for all that arrive before it looks. */
#include "evpaxos/host/host.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { MAX_INBOX_BYTES = 4 << 20, MAX_INBOX_CALLS = 1 << 16 };

/* A submit's value follows it in the spool. */
struct request {
    fpaxos_done_fn *done;
    void *arg;
    unsigned timeout_ms;
    bool is_call;
};

bool inbox_open(struct inbox *inbox, struct error *error) {
    inbox->descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return inbox->descriptor >= 0 ||
           error_set(error, "cannot make an eventfd: %s", strerror(errno));
}

void inbox_close(struct inbox *inbox) {
    if (inbox->descriptor >= 0)
        close(inbox->descriptor);
    spool_clear(&inbox->spool);
    pthread_mutex_destroy(&inbox->lock);
}

void inbox_after_fork(struct inbox *inbox) {
    if (pthread_mutex_trylock(&inbox->lock) == 0) {
        pthread_mutex_unlock(&inbox->lock);
        return;
    }
    /* A thread that the child lacks was in the middle of filling it. */
    inbox->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    inbox->spool.filling = (struct encoder){0};
}

/* Submits never crowd out a call, which may be the one that resumes delivery and so makes room. */
static enum fpaxos_result admit(const struct inbox *inbox, bool is_call) {
    if (inbox->closed)
        return FPAXOS_STOPPED;
    if (is_call)
        return inbox->calls < MAX_INBOX_CALLS ? FPAXOS_OK : FPAXOS_FULL;
    int refusal = atomic_load_explicit(&inbox->refusal, memory_order_relaxed);
    if (refusal != FPAXOS_OK)
        return (enum fpaxos_result)refusal;
    return blob_size(inbox->spool.filling.blob) < MAX_INBOX_BYTES ? FPAXOS_OK : FPAXOS_FULL;
}

static enum fpaxos_result put(struct inbox *inbox, const struct request *request, const void *value,
                              size_t size) {
    pthread_mutex_lock(&inbox->lock);
    enum fpaxos_result result = admit(inbox, request->is_call);
    if (result == FPAXOS_OK && !spool_put(&inbox->spool, request, sizeof *request, value, size))
        result = FPAXOS_NO_MEMORY;
    inbox->calls += result == FPAXOS_OK && request->is_call;
    inbox->refused |= result == FPAXOS_FULL;
    /* Under the lock: once that is released, the request's completion may close the node. */
    if (!inbox->signalled)
        inbox->signalled = eventfd_write(inbox->descriptor, 1) == 0;
    pthread_mutex_unlock(&inbox->lock);
    return result;
}

enum fpaxos_result fpaxos_submit_from_thread(struct fpaxos_node *node, const void *value,
                                             size_t size, unsigned timeout_ms, fpaxos_done_fn *done,
                                             void *arg) {
    if (size > FPAXOS_MAX_VALUE_SIZE)
        return FPAXOS_TOO_LARGE;
    if (size && !value)
        return FPAXOS_INVALID;
    return put(&node->inbox, &(struct request){done, arg, timeout_ms, false}, value, size);
}

enum fpaxos_result fpaxos_call_from_thread(struct fpaxos_node *node, fpaxos_done_fn *call,
                                           void *arg) {
    if (!call)
        return FPAXOS_INVALID;
    return put(&node->inbox, &(struct request){call, arg, 0, true}, NULL, 0);
}

static void serve(struct fpaxos_node *host, const uint8_t *record, size_t size) {
    struct request request;
    memcpy(&request, record, sizeof request);
    if (request.is_call) {
        spool_pop(&host->inbox.spool);
        request.done(host->stopped ? FPAXOS_STOPPED : FPAXOS_OK, host->delivered, request.arg);
        slice_count(&host->slice);
        return;
    }
    enum fpaxos_result result =
        requests_submit_or_hold(host, record + sizeof request, size - sizeof request,
                                (struct completion){request.done, request.arg, request.timeout_ms});
    spool_pop(&host->inbox.spool);
    /* The thread was told that its value is taken. To go on would leave a gap in its order. */
    if (result != FPAXOS_OK && !host->stopped)
        host_halt(host, fpaxos_result_text(result));
    if (result != FPAXOS_OK && request.done)
        request.done(FPAXOS_STOPPED, 0, request.arg);
}

/* False if the time ran out first. */
static bool serve_draining(struct fpaxos_node *host) {
    size_t size = 0;
    for (const uint8_t *record; (record = spool_peek(&host->inbox.spool, &size));) {
        if (host->slice.over && !host->stopped)
            return false;
        serve(host, record, size);
    }
    return true;
}

void inbox_drain(struct fpaxos_node *host) {
    struct inbox *inbox = &host->inbox;
    /* What is left, if the time ran out or a completion below has closed the node. */
    if (!serve_draining(host))
        return;

    pthread_mutex_lock(&inbox->lock);
    if (host->stopped)
        atomic_store_explicit(&inbox->refusal, FPAXOS_STOPPED, memory_order_relaxed);
    inbox->closed = host->closed;
    eventfd_t ignored;
    if (inbox->signalled)
        eventfd_read(inbox->descriptor, &ignored);
    host->wants_room |= inbox->refused;
    host->made_room |= inbox->refused;
    inbox->signalled = inbox->refused = false;
    inbox->calls = 0;
    spool_turn(&inbox->spool);
    pthread_mutex_unlock(&inbox->lock);

    inbox->needs_draining = !serve_draining(host);
}
