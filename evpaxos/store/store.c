#include "evpaxos/store/store.h"

#include "evpaxos/os/thread.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/sync_store.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>

enum { MAX_NOTES = 8, MAX_LATENCIES = 64 };

struct queue {
    struct store_request *first, *last;
};

struct worker {
    struct store *store;
    bool started;
    pthread_t thread;
    pthread_cond_t changed;
    struct queue queue;
};

struct note {
    bool is_error;
    struct error line;
};

struct store {
    struct sync_store sync_store;
    struct store_options options; /* for the callbacks; its strings are not ours */
    int wakeup;                   /* -1 for the memory store, which has no workers either */
    struct worker log, snapshots;

    pthread_mutex_t mutex; /* guards the workers' queues and all below */
    bool closing;
    struct queue done;
    /* For the callbacks. Any more than fit before the next collection are dropped. */
    struct note notes[MAX_NOTES];
    uint64_t latencies[MAX_LATENCIES];
    size_t note_count, latency_count;
};

static void push(struct queue *queue, struct store_request *request) {
    request->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = request;
    queue->last = request;
}

static struct store_request *pop(struct queue *queue) {
    struct store_request *request = queue->first;
    if (request)
        queue->first = request->next;
    return request;
}

static void wake_caller(const struct store *store) {
    if (store->wakeup >= 0)
        (void)eventfd_write(store->wakeup, 1);
}

static void take_note(void *context, bool is_error, const char *text) {
    struct store *store = context;
    pthread_mutex_lock(&store->mutex);
    if (store->note_count < MAX_NOTES) {
        struct note *note = &store->notes[store->note_count++];
        note->is_error = is_error;
        error_set(&note->line, "%s", text);
    }
    pthread_mutex_unlock(&store->mutex);
    wake_caller(store);
}

static void serve(struct store *store, struct store_request *request) {
    bool timed = request->operation == STORE_WRITE && request->write.sync && store->options.sync;
    uint64_t start = timed ? clock_us() : 0;
    sync_store_serve(&store->sync_store, request);
    uint64_t latency = timed ? clock_us() - start : 0;

    pthread_mutex_lock(&store->mutex);
    if (timed && !request->failed && store->latency_count < MAX_LATENCIES)
        store->latencies[store->latency_count++] = latency;
    push(&store->done, request);
    pthread_mutex_unlock(&store->mutex);
    wake_caller(store);
}

static void *work(void *argument) {
    struct worker *worker = argument;
    struct store *store = worker->store;
    bool sweeping = false;
    for (;;) {
        pthread_mutex_lock(&store->mutex);
        while (!worker->queue.first && !store->closing && !sweeping)
            pthread_cond_wait(&worker->changed, &store->mutex);
        struct store_request *request = pop(&worker->queue);
        bool closing = store->closing;
        pthread_mutex_unlock(&store->mutex);

        if (closing && !request)
            return NULL;
        if (request && (!closing || request->operation == STORE_WRITE ||
                        (request->operation == STORE_LOAD && request->next)))
            serve(store, request);
        /* After the answer is on its way, so that it overlaps with the network's round trip. */
        if (worker == &store->log && !closing)
            sweeping = log_store_sweep(store->sync_store.log_store);
    }
}

void store_submit(struct store *store, struct store_request *request) {
    if (store->wakeup < 0) {
        sync_store_serve(&store->sync_store, request);
        log_store_sweep(store->sync_store.log_store);
        push(&store->done, request);
        return;
    }
    struct worker *worker = is_snapshot_request(request) ? &store->snapshots : &store->log;
    pthread_mutex_lock(&store->mutex);
    push(&worker->queue, request);
    pthread_mutex_unlock(&store->mutex);
    pthread_cond_signal(&worker->changed);
}

/* Takes and returns with the mutex held, but calls back without it. */
static void call_back(struct store *store) {
    const struct store_options *options = &store->options;
    for (size_t i = 0; options->log && i < store->note_count; i++) {
        pthread_mutex_unlock(&store->mutex);
        options->log(options->context, store->notes[i].is_error, store->notes[i].line.text);
        pthread_mutex_lock(&store->mutex);
    }
    store->note_count = 0;
    for (size_t i = 0; options->synced && i < store->latency_count; i++) {
        pthread_mutex_unlock(&store->mutex);
        options->synced(options->context, store->latencies[i]);
        pthread_mutex_lock(&store->mutex);
    }
    store->latency_count = 0;
}

struct store_request *store_collect(struct store *store) {
    pthread_mutex_lock(&store->mutex);
    call_back(store);
    struct store_request *request = pop(&store->done);
    pthread_mutex_unlock(&store->mutex);
    return request;
}

int store_descriptor(const struct store *store) {
    return store->wakeup;
}

void store_woken(struct store *store) {
    eventfd_t count;
    if (store->wakeup >= 0)
        (void)eventfd_read(store->wakeup, &count);
}

static bool start_workers(struct store *store, struct error *error) {
    store->wakeup = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (store->wakeup < 0)
        return file_error(error, "create", "the store's descriptor");
    store->log.started = thread_start(&store->log.thread, "fpaxos-log", work, &store->log, error);
    store->snapshots.started =
        store->log.started &&
        thread_start(&store->snapshots.thread, "fpaxos-snapshot", work, &store->snapshots, error);
    return store->snapshots.started;
}

static void flush_notes(struct store *store) {
    pthread_mutex_lock(&store->mutex);
    call_back(store);
    pthread_mutex_unlock(&store->mutex);
}

struct store *store_open(const struct store_options *options, struct error *error) {
    struct store *store = calloc(1, sizeof *store);
    if (!store) {
        error_set(error, "out of memory");
        return NULL;
    }
    store->options = *options;
    store->wakeup = -1;
    store->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    store->log = store->snapshots =
        (struct worker){.store = store, .changed = PTHREAD_COND_INITIALIZER};
    struct reporter reporter = {store, take_note};
    if (!sync_store_open(&store->sync_store, options, DIRECTORY_ANY, reporter, error) ||
        (options->backend != STORE_MEMORY && !start_workers(store, error))) {
        store_close(store);
        return NULL;
    }
    flush_notes(store);
    return store;
}

static void stop_worker(struct worker *worker) {
    pthread_cond_signal(&worker->changed);
    if (worker->started)
        pthread_join(worker->thread, NULL);
    pthread_cond_destroy(&worker->changed);
}

void store_close(struct store *store) {
    if (!store)
        return;
    pthread_mutex_lock(&store->mutex);
    store->closing = true;
    pthread_mutex_unlock(&store->mutex);
    stop_worker(&store->log);
    stop_worker(&store->snapshots);
    sync_store_close(&store->sync_store);
    flush_notes(store);
    file_close(store->wakeup);
    pthread_mutex_destroy(&store->mutex);
    free(store);
}
