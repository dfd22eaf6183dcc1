/* LibPaxos3's programs may end a replica's thread from within its callback, at the last value. */
#include "app.h"

#include <event2/thread.h>
#include <evpaxos.h>
#include <pthread.h>
#include <stdatomic.h>

enum { REPLICAS = 3, WARM_UP = 10, VALUES = 2000 };

struct runner {
    pthread_t thread;
    struct event_base *base;
    struct evpaxos_replica *replica;
    atomic_uint delivered;
    bool out_of_order;
};

static void on_deliver(unsigned iid, char *value, size_t size, void *arg) {
    struct runner *runner = arg;
    runner->out_of_order |= size != sizeof iid || *(unsigned *)value != iid;
    runner->out_of_order |= ++runner->delivered != iid;
    if (iid == VALUES)
        pthread_exit(NULL);
}

static void *run_loop(void *base) {
    event_base_dispatch(base);
    return NULL;
}

static void submit(struct runner *runner, unsigned first, unsigned last) {
    for (unsigned number = first; number <= last; number++)
        assert_int_equal(fpaxos_submit_from_thread(evpaxos_replica_node(runner->replica), &number,
                                                   sizeof number, 0, NULL, NULL),
                         FPAXOS_OK);
}

static void run_to_the_end(int submitter) {
    static struct runner runners[REPLICAS];
    memset(runners, 0, sizeof runners);
    for (int id = 0; id < REPLICAS; id++) {
        struct runner *runner = &runners[id];
        runner->base = event_base_new();
        runner->replica = evpaxos_replica_init(id, CONFIG_PATH, on_deliver, runner, runner->base);
        assert_non_null(runner->replica);
    }
    for (int id = 0; id < REPLICAS; id++)
        assert_int_equal(pthread_create(&runners[id].thread, NULL, run_loop, runners[id].base), 0);
    /* A replica that is still joining has to fetch values, which it cannot once the others end. */
    for (unsigned number = 1; number <= WARM_UP; number++) {
        submit(&runners[submitter], number, number);
        for (int id = 0; id < REPLICAS; id++)
            RUN_UNTIL(runners[id].delivered == number);
    }
    submit(&runners[submitter], WARM_UP + 1, VALUES);
    for (int id = 0; id < REPLICAS; id++) {
        RUN_UNTIL(runners[id].delivered == VALUES);
        assert_int_equal(pthread_join(runners[id].thread, NULL), 0);
        assert_false(runners[id].out_of_order);
    }
    for (int id = 0; id < REPLICAS; id++) {
        evpaxos_replica_free(runners[id].replica);
        event_base_free(runners[id].base);
    }
}

/* Each round also needs the ports that the last one has released. */
static void every_replica_gets_the_last_value(void **state) {
    (void)state;
    configure(REPLICAS, "verbosity error\n");
    run_to_the_end(0);
    run_to_the_end(1);
    configure(REPLICAS, "verbosity error\nquorum-2 1\n");
    run_to_the_end(0);
    /* With locks, libevent waits for a running callback before it frees the event. */
    assert_int_equal(evthread_use_pthreads(), 0);
    configure(REPLICAS, "verbosity error\nstorage-backend wal\nstorage-path data\n");
    run_to_the_end(2);
}

int main(void) {
    const struct CMUnitTest tests[] = {FIXTURE_TEST(every_replica_gets_the_last_value)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
