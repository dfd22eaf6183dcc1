/* Nodes without a libevent loop of the application's, and calls from other threads. Those with
 * their own loop run on other threads than the fixture's, where the clock is real. */
#include "app.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

enum { NODES = 3, VALUES = 100 };

static struct fpaxos_node *nodes[NODES];
static atomic_uint delivered[NODES];
static atomic_bool finished;

static void count(uint64_t index, const void *value, size_t size, void *arg) {
    (void)value, (void)size;
    *(atomic_uint *)arg = (unsigned)index;
}

static struct fpaxos_node *open_own(struct event_base *base, int id, char *error) {
    struct fpaxos_options *options = fpaxos_options_new(FPAXOS_REPLICA, id, &delivered[id]);
    delivered[id] = 0;
    fpaxos_options_on_deliver(options, count);
    fpaxos_options_set_own_loop(options, true);
    fpaxos_options_set_log_level(options, FPAXOS_LOG_ERROR);
    nodes[id] = fpaxos_open(base, CONFIG_PATH, options, error, FPAXOS_ERROR_SIZE);
    fpaxos_options_free(options);
    return nodes[id];
}

static void on_a_thread(void *(*work)(void *)) {
    pthread_t thread;
    finished = false;
    assert_int_equal(pthread_create(&thread, NULL, work, NULL), 0);
    RUN_UNTIL(finished);
    assert_int_equal(pthread_join(thread, NULL), 0);
}

/* Never runs a node unless its descriptor says so. Returns the number of runs. */
static unsigned poll_until(int node_count, const struct answer *answer) {
    struct pollfd watched[NODES];
    for (int id = 0; id < node_count; id++)
        watched[id] = (struct pollfd){fpaxos_descriptor(nodes[id]), POLLIN, 0};
    unsigned runs = 0;
    while (!answer->count && poll(watched, (nfds_t)node_count, -1) > 0)
        for (int id = 0; id < node_count; id++)
            runs += watched[id].revents && fpaxos_run(nodes[id], false);
    return runs;
}

static struct answer lone_read, last_submit;
static unsigned idle_runs, unrung_submits;
static uint64_t waited_us;

static void *poll_a_cluster(void *unused) {
    open_own(NULL, 0, NULL);
    uint64_t start = real_us();
    fpaxos_read_barrier(nodes[0], 300, answer_done, &lone_read);
    idle_runs = poll_until(1, &lone_read);
    waited_us = real_us() - start;

    for (int id = 1; id < NODES; id++)
        open_own(NULL, id, NULL);
    for (int i = 0; i < VALUES; i++) {
        struct fpaxos_node *node = nodes[i % NODES];
        struct pollfd watched = {fpaxos_descriptor(node), POLLIN, 0};
        fpaxos_run(node, false);
        last_submit = (struct answer){0};
        fpaxos_submit(node, "x", 1, 0, answer_done, &last_submit);
        unrung_submits += poll(&watched, 1, 20) != 1;
        poll_until(NODES, &last_submit);
    }
    for (int id = 0; id < NODES; id++)
        fpaxos_close(nodes[id]);
    finished = true;
    return unused;
}

static void the_descriptor_shows_input_timers_and_requests(void **state) {
    (void)state;
    configure(NODES, "storage-backend wal\nstorage-path data\n");
    on_a_thread(poll_a_cluster);
    assert_int_equal(lone_read.result, FPAXOS_TIMED_OUT);
    assert_true(waited_us >= 300000);
    assert_in_range(idle_runs, 1, 50 + waited_us / 1000);
    assert_in_range(unrung_submits, 0, VALUES / 10);
    assert_int_equal(last_submit.result, FPAXOS_OK);
    assert_int_equal(last_submit.index, VALUES);
}

static void *serve(void *node) {
    while (fpaxos_run(node, true)) {
    }
    return NULL;
}

static atomic_uint read_index;

static void note_index(enum fpaxos_result result, uint64_t index, void *arg) {
    (void)arg;
    read_index = result == FPAXOS_OK ? (unsigned)index : UINT32_MAX;
}

static void begin_read(enum fpaxos_result result, uint64_t index, void *node) {
    (void)index;
    if (result == FPAXOS_OK)
        fpaxos_read_barrier(node, 0, note_index, NULL);
}

static void close_node(enum fpaxos_result result, uint64_t index, void *node) {
    (void)result, (void)index;
    fpaxos_close(node);
}

static void plain_threads_submit_read_and_close(void **state) {
    (void)state;
    configure(NODES, "");
    pthread_t threads[NODES];
    for (int id = 0; id < NODES; id++)
        assert_int_equal(pthread_create(&threads[id], NULL, serve, open_own(NULL, id, NULL)), 0);
    for (int i = 0; i < VALUES; i++)
        assert_int_equal(fpaxos_submit_from_thread(nodes[1], "x", 1, 0, NULL, NULL), FPAXOS_OK);
    RUN_UNTIL(delivered[1] == VALUES);
    assert_int_equal(fpaxos_call_from_thread(nodes[2], begin_read, nodes[2]), FPAXOS_OK);
    RUN_UNTIL(read_index);
    assert_int_equal(read_index, VALUES);
    for (int id = 0; id < NODES; id++) {
        assert_int_equal(fpaxos_call_from_thread(nodes[id], close_node, nodes[id]), FPAXOS_OK);
        assert_int_equal(pthread_join(threads[id], NULL), 0);
    }
}

static void submit_second(enum fpaxos_result result, uint64_t index, void *answer) {
    (void)index;
    assert_int_equal(result, FPAXOS_OK);
    assert_int_equal(fpaxos_submit(apps[0].node, "2", 1, 0, answer_done, answer), FPAXOS_OK);
}

static void calls_keep_their_place_among_submits(void **state) {
    (void)state;
    configure(1, "");
    struct fpaxos_node *node = app_open(0, FPAXOS_REPLICA)->node;
    struct answer answers[3] = {0};
    fpaxos_submit_from_thread(node, "1", 1, 0, answer_done, &answers[0]);
    fpaxos_call_from_thread(node, submit_second, &answers[1]);
    fpaxos_submit_from_thread(node, "3", 1, 0, answer_done, &answers[2]);
    for (int i = 0; i < 3; i++) {
        await_answer(&answers[i], FPAXOS_OK);
        assert_int_equal(answers[i].index, i + 1);
    }
}

static void calls_have_a_bound_of_their_own_and_all_are_made(void **state) {
    (void)state;
    configure(2, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    static char value[1 << 20];
    while (fpaxos_submit_from_thread(app->node, value, sizeof value, 0, NULL, NULL) == FPAXOS_OK) {
    }
    struct answer answer = {0};
    int taken = 0;
    while (fpaxos_call_from_thread(app->node, answer_done, &answer) == FPAXOS_OK)
        taken++;
    assert_int_equal(taken, 65536);
    RUN_UNTIL(answer.count == taken && app->rooms);
    assert_int_equal(answer.result, FPAXOS_OK);

    assert_int_equal(fpaxos_call_from_thread(app->node, NULL, NULL), FPAXOS_INVALID);
    assert_int_equal(fpaxos_call_from_thread(app->node, answer_done, &answer), FPAXOS_OK);
    app_close(app);
    assert_int_equal(answer.count, taken + 1);
    assert_int_equal(answer.result, FPAXOS_STOPPED);
}

static void mixing_the_two_kinds_of_loop_is_an_error(void **state) {
    (void)state;
    configure(1, "");
    char error[FPAXOS_ERROR_SIZE];
    assert_null(open_own(fixture.base, 0, error));
    assert_contains(error, "takes no event_base");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    assert_int_equal(fpaxos_descriptor(app->node), -1);
    assert_false(fpaxos_run(app->node, true));
    assert_contains(app->log, "fpaxos_options_set_own_loop");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(the_descriptor_shows_input_timers_and_requests),
        FIXTURE_TEST(plain_threads_submit_read_and_close),
        FIXTURE_TEST(calls_keep_their_place_among_submits),
        FIXTURE_TEST(calls_have_a_bound_of_their_own_and_all_are_made),
        FIXTURE_TEST(mixing_the_two_kinds_of_loop_is_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
