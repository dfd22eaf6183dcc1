#include "evpaxos/store/store.h"

#include "evpaxos/os/condition.h"
#include "evpaxos/os/thread.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/sync_store.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>

enum { MAX_NOTES = 8, MAX_LATENCIES = 64, MEASURE_EVERY_US = 1000000 };

#define AT_ONCE 0
#define FOREVER UINT64_MAX

struct queue {
    struct store_request *first, *last;
};

struct worker {
    struct store *store;
    bool started;
    bool is_closing; /* as its thread last saw */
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

/* Waits for a request, but no longer than `until`, which may be FOREVER. Writes are served even on
 * closing. False once there is nothing left to do. */
static bool serve_next(struct worker *worker, uint64_t until) {
    struct store *store = worker->store;
    pthread_mutex_lock(&store->mutex);
    for (bool waits = until != AT_ONCE; waits && !worker->queue.first && !store->closing;) {
        if (until == FOREVER)
            pthread_cond_wait(&worker->changed, &store->mutex);
        else
            waits = condition_wait_until(&worker->changed, &store->mutex, until);
    }
    struct store_request *request = pop(&worker->queue);
    worker->is_closing = store->closing;
    pthread_mutex_unlock(&store->mutex);

    if (request && (!worker->is_closing || request->operation == STORE_WRITE ||
                    (request->operation == STORE_LOAD && request->next)))
        serve(store, request);
    return request || !worker->is_closing;
}

static void *work_on_log(void *argument) {
    struct worker *worker = argument;
    /* It sweeps after the answer is on its way, so as to overlap with the network's round trip. */
    for (bool sweeping = false; serve_next(worker, sweeping ? AT_ONCE : FOREVER);)
        sweeping = !worker->is_closing && log_store_sweep(worker->store->sync_store.log_store);
    return NULL;
}

/* Also measures the store, which takes a call for each file and must not hold up votes. */
static void *work_on_snapshots(void *argument) {
    struct worker *worker = argument;
    uint64_t due = 0;
    do {
        if (clock_us() >= due) {
            space_measure(&worker->store->sync_store.space);
            due = clock_us() + MEASURE_EVERY_US;
        }
    } while (serve_next(worker, due));
    return NULL;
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

bool store_usage(const struct store *store, struct store_usage *usage) {
    const struct space *space = &store->sync_store.space;
    *usage = (struct store_usage){space->used_bytes, space->free_bytes};
    return store->options.backend != STORE_MEMORY;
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
    store->log.started =
        thread_start(&store->log.thread, "fpaxos-log", work_on_log, &store->log, error);
    store->snapshots.started =
        store->log.started && thread_start(&store->snapshots.thread, "fpaxos-snapshot",
                                           work_on_snapshots, &store->snapshots, error);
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
    store->log.store = store->snapshots.store = store;
    condition_init(&store->log.changed);
    condition_init(&store->snapshots.changed);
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
