/* Submits from other threads. The caller's event_base need not be thread-safe, so they wake the
 * loop through a descriptor, once for all that arrive before it looks. */
#include "evpaxos/host/host.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { MAX_INBOX_BYTES = 4 << 20 };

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

static enum fpaxos_result put(struct inbox *inbox, const struct completion *completion,
                              const void *value, size_t size) {
    int refusal = atomic_load_explicit(&inbox->refusal, memory_order_relaxed);
    if (refusal != FPAXOS_OK)
        return (enum fpaxos_result)refusal;
    if (blob_size(inbox->spool.filling.blob) >= MAX_INBOX_BYTES)
        return FPAXOS_FULL;
    bool added = spool_put(&inbox->spool, completion, sizeof *completion, value, size);
    return added ? FPAXOS_OK : FPAXOS_NO_MEMORY;
}

enum fpaxos_result fpaxos_submit_from_thread(struct fpaxos_node *node, const void *value,
                                             size_t size, unsigned timeout_ms, fpaxos_done_fn *done,
                                             void *arg) {
    if (size > FPAXOS_MAX_VALUE_SIZE)
        return FPAXOS_TOO_LARGE;
    if (size && !value)
        return FPAXOS_INVALID;
    struct inbox *inbox = &node->inbox;
    pthread_mutex_lock(&inbox->lock);
    enum fpaxos_result result =
        put(inbox, &(struct completion){done, arg, timeout_ms}, value, size);
    inbox->refused |= result == FPAXOS_FULL;
    /* Under the lock: once that is released, the value's completion may close the node. */
    if (!inbox->signalled)
        inbox->signalled = eventfd_write(inbox->descriptor, 1) == 0;
    pthread_mutex_unlock(&inbox->lock);
    return result;
}

static void submit_draining(struct fpaxos_node *host) {
    size_t size = 0;
    for (const uint8_t *record; (record = spool_peek(&host->inbox.spool, &size));) {
        struct completion completion;
        memcpy(&completion, record, sizeof completion);
        enum fpaxos_result result = requests_submit_or_hold(host, record + sizeof completion,
                                                            size - sizeof completion, completion);
        spool_pop(&host->inbox.spool);
        /* The thread was told that its value is taken. To go on would leave a gap in its order. */
        if (result != FPAXOS_OK && !host->stopped)
            host_halt(host, fpaxos_result_text(result));
        if (result != FPAXOS_OK && completion.done)
            completion.done(FPAXOS_STOPPED, 0, completion.arg);
    }
}

void inbox_drain(struct fpaxos_node *host) {
    struct inbox *inbox = &host->inbox;
    submit_draining(host); /* what is left, if a completion below has closed the node */

    pthread_mutex_lock(&inbox->lock);
    if (host->stopped)
        atomic_store_explicit(&inbox->refusal, FPAXOS_STOPPED, memory_order_relaxed);
    eventfd_t ignored;
    if (inbox->signalled)
        eventfd_read(inbox->descriptor, &ignored);
    host->wants_room |= inbox->refused;
    host->made_room |= inbox->refused;
    inbox->signalled = inbox->refused = false;
    spool_turn(&inbox->spool);
    pthread_mutex_unlock(&inbox->lock);

    submit_draining(host);
}
