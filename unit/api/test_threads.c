/* Nodes on threads of their own, and submits from other threads. libevent's locking is off. */
#include "app.h"

#include <evpaxos.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

enum { THREADS = 3, EACH = 5000 };

struct runner {
    pthread_t thread;
    struct event_base *base;
    struct evpaxos_replica *replica;
    struct note next;
    uint64_t numbers[THREADS], hash;
    bool out_of_order;
    atomic_uint delivered;
};

static atomic_bool stop;

static void submit_next(struct runner *runner) {
    if (++runner->next.number <= EACH)
        evpaxos_replica_submit(runner->replica, (char *)&runner->next, sizeof runner->next);
}

static void on_deliver(unsigned iid, char *value, size_t size, void *arg) {
    struct runner *runner = arg;
    const struct note *note = (struct note *)value;
    runner->out_of_order |= size != sizeof *note || iid != ++runner->delivered ||
                            note->number != ++runner->numbers[note->sender];
    runner->hash = runner->hash * 1000003 + note->sender;
    if (note->sender == runner->next.sender)
        submit_next(runner);
}

static void *run_loop(void *base) {
    while (!stop) {
        event_base_loopexit(base, &(struct timeval){0, 10000});
        event_base_dispatch(base);
    }
    return NULL;
}

static void replicas_run_on_their_own_threads(void **state) {
    (void)state;
    static struct runner runners[THREADS];
    configure(THREADS, "storage-backend lmdb\nlmdb-env-path data\nlmdb-sync no\nverbosity error\n");
    for (int id = 0; id < THREADS; id++) {
        struct runner *runner = &runners[id];
        runner->next.sender = (uint64_t)id;
        runner->base = event_base_new();
        runner->replica = evpaxos_replica_init(id, CONFIG_PATH, on_deliver, runner, runner->base);
        assert_non_null(runner->replica);
        for (int i = 0; i < 20; i++)
            submit_next(runner);
        assert_int_equal(pthread_create(&runner->thread, NULL, run_loop, runner->base), 0);
    }
    for (int id = 0; id < THREADS; id++)
        RUN_UNTIL(runners[id].delivered == THREADS * EACH);
    stop = true;
    for (int id = 0; id < THREADS; id++) {
        assert_int_equal(pthread_join(runners[id].thread, NULL), 0);
        evpaxos_replica_free(runners[id].replica);
        event_base_free(runners[id].base);
        assert_false(runners[id].out_of_order);
        assert_int_equal(runners[id].hash, runners[0].hash);
    }
}

struct submitter {
    pthread_t thread;
    struct app *app;
    uint64_t sender, count, completed;
    size_t size;
    unsigned timeout_ms;
    _Atomic uint64_t timed_out;
    atomic_bool held_back; /* refused, though all that was taken had timed out */
};

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    struct submitter *submitter = arg;
    submitter->completed++;
    if (result == FPAXOS_TIMED_OUT) {
        submitter->timed_out++;
        return;
    }
    assert_int_equal(result, FPAXOS_OK);
    assert_int_equal(index, submitter->app->state.index);
    assert_int_equal(submitter->app->just_delivered.sender, submitter->sender);
}

static void *submit_all(void *arg) {
    struct submitter *submitter = arg;
    struct note *note = calloc(1, submitter->size);
    if (!note)
        abort();
    for (*note = (struct note){submitter->sender, 1}; note->number <= submitter->count;) {
        bool all_timed_out = submitter->timed_out == note->number - 1;
        enum fpaxos_result result = fpaxos_submit_from_thread(
            submitter->app->node, note, submitter->size, submitter->timeout_ms, on_done, submitter);
        if (result == FPAXOS_OK) {
            note->number++;
        } else if (result == FPAXOS_FULL) {
            submitter->held_back = all_timed_out;
            usleep(1000);
        } else {
            abort();
        }
    }
    free(note);
    return NULL;
}

static void threads_submit_in_order_beside_the_loop(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    await_leader(3);
    struct submitter submitters[THREADS];
    for (int i = 0; i < THREADS; i++) {
        submitters[i] =
            (struct submitter){.app = &apps[1], .sender = 4 + i, .count = EACH, .size = 64};
        assert_int_equal(pthread_create(&submitters[i].thread, NULL, submit_all, &submitters[i]),
                         0);
    }
    app_append(&apps[1], EACH);
    await_agreement(3, (THREADS + 1) * EACH);
    for (int i = 0; i < THREADS; i++) {
        assert_int_equal(pthread_join(submitters[i].thread, NULL), 0);
        assert_int_equal(submitters[i].completed, EACH);
    }
}

static void a_thread_meets_deadlines_and_back_pressure(void **state) {
    (void)state;
    configure(2, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    struct submitter submitter = {
        .app = app, .sender = 4, .count = 100, .size = 1 << 20, .timeout_ms = 50};
    assert_int_equal(pthread_create(&submitter.thread, NULL, submit_all, &submitter), 0);
    /* With no cluster, all that was taken times out and no more is taken. */
    RUN_UNTIL(submitter.held_back);
    uint64_t taken = submitter.timed_out;
    assert_in_range(taken, 1, submitter.count - 1);
    run_for(300);
    assert_int_equal(submitter.completed, taken);
    uint64_t rooms = app->rooms;

    app_open(1, FPAXOS_REPLICA);
    await_agreement(2, submitter.count);
    assert_int_equal(pthread_join(submitter.thread, NULL), 0);
    assert_int_equal(submitter.completed, submitter.count);
    assert_true(app->rooms > rooms);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(replicas_run_on_their_own_threads),
        FIXTURE_TEST(threads_submit_in_order_beside_the_loop),
        FIXTURE_TEST(a_thread_meets_deadlines_and_back_pressure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
