/* However many slow callbacks are due, the loop goes round. A machine that stalls only makes for
 * fewer of them in a turn. */
#include "app.h"

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

enum { CALLS = 300, MOST_IN_A_TURN = 100, REPLICAS = 3, VALUES = 5000 };

static unsigned calls;

static void dawdle(struct app *app) {
    (void)app;
    calls++;
    usleep(1000);
}

static void dawdle_when_done(enum fpaxos_result result, uint64_t index, void *expected) {
    (void)index;
    assert_int_equal(result, *(const enum fpaxos_result *)expected);
    dawdle(NULL);
}

static void assert_calls_are_spread(void) {
    unsigned before = calls = 0;
    for (uint64_t give_up = now_ms() + TIMEOUT_MS; calls < CALLS; before = calls) {
        run_once();
        assert_in_range(calls - before, 0, MOST_IN_A_TURN);
        assert_true(now_ms() < give_up);
    }
}

static enum fpaxos_result ok = FPAXOS_OK, timed_out = FPAXOS_TIMED_OUT;

static void completions_and_calls_yield(void **state) {
    (void)state;
    use_real_clock();
    configure(1, "");
    struct fpaxos_node *client = app_open(1, FPAXOS_CLIENT)->node;
    for (int i = 0; i < CALLS; i++)
        fpaxos_read_barrier(client, 1, dawdle_when_done, &timed_out);
    assert_calls_are_spread();
    app_open(0, FPAXOS_REPLICA);
    for (int i = 0; i < CALLS; i++)
        fpaxos_submit(client, "x", 1, 0, dawdle_when_done, &ok);
    assert_calls_are_spread();
    for (int i = 0; i < CALLS; i++)
        fpaxos_read_barrier(client, 0, dawdle_when_done, &ok);
    assert_calls_are_spread();
    for (int i = 0; i < CALLS; i++)
        fpaxos_call_from_thread(client, dawdle_when_done, &ok);
    assert_calls_are_spread();
}

static void nothing(struct app *app) {
    (void)app;
}

static void deliveries_and_held_completions_yield(void **state) {
    (void)state;
    use_real_clock();
    configure(1, "");
    apps[0] = (struct app){.after_burst = nothing, .holds_completions = true};
    struct app *app = app_open(0, FPAXOS_REPLICA);
    for (int round = 0; round < 2; round++) {
        app->after_deliver = round ? NULL : dawdle;
        app->after_done = round ? dawdle : NULL;
        for (int i = 0; i < CALLS; i++)
            app_submit(app, 16, 0);
        assert_calls_are_spread();
        RUN_UNTIL(app->results[FPAXOS_OK] == app->submitted);
    }
}

static void saves_and_restores_yield(void **state) {
    (void)state;
    use_real_clock();
    configure(1, "");
    apps[0] = apps[1] = (struct app){.snapshots = true,
                                     .ballast_records = CALLS,
                                     .ballast_size = 10,
                                     .after_save_call = dawdle,
                                     .after_restore_call = dawdle};
    app_bury(app_open(0, FPAXOS_REPLICA));
    fpaxos_save_snapshot(apps[0].node);
    assert_calls_are_spread();
    RUN_UNTIL(apps[0].saves);
    apps[0].after_save_call = NULL;
    fpaxos_trim(apps[0].node, apps[0].state.index);
    app_bury(&apps[0]);
    app_open(1, FPAXOS_LEARNER);
    assert_calls_are_spread();
    await_agreement(2, apps[0].state.index);
    assert_int_equal(apps[1].resets, 1);
}

struct runner {
    pthread_t thread;
    struct event_base *base;
    struct fpaxos_node *node;
    atomic_uint delivered, leader_changes;
};

static atomic_bool stop;

static void deliver_slowly(uint64_t index, const void *value, size_t size, void *arg) {
    (void)value, (void)size;
    usleep(1000);
    ((struct runner *)arg)->delivered = (unsigned)index;
}

static void count_change(int leader, void *arg) {
    (void)leader;
    struct runner *runner = arg;
    runner->leader_changes += runner->delivered > 0;
}

static void *run_loop(void *base) {
    while (!stop)
        event_base_loop(base, EVLOOP_ONCE);
    return NULL;
}

static void a_flood_of_slow_deliveries_causes_no_election(void **state) {
    (void)state;
    static struct runner runners[REPLICAS];
    use_real_clock();
    configure(REPLICAS, "verbosity error\nleader-timeout 2\n");
    for (int id = 0; id < REPLICAS; id++) {
        struct runner *runner = &runners[id];
        struct fpaxos_options *options = fpaxos_options_new(FPAXOS_REPLICA, id, runner);
        fpaxos_options_on_deliver(options, deliver_slowly);
        fpaxos_options_on_leader(options, count_change);
        runner->base = event_base_new();
        runner->node = fpaxos_open(runner->base, CONFIG_PATH, options, NULL, 0);
        fpaxos_options_free(options);
        assert_non_null(runner->node);
        assert_int_equal(pthread_create(&runner->thread, NULL, run_loop, runner->base), 0);
    }
    struct app *client = app_open(0, FPAXOS_CLIENT);
    app_append(client, 1);
    for (int id = 0; id < REPLICAS; id++)
        RUN_UNTIL(runners[id].delivered == 1);
    run_for(200);
    for (int id = 0; id < REPLICAS; id++)
        runners[id].leader_changes = 0;
    app_append(client, VALUES);
    for (int id = 0; id < REPLICAS; id++)
        RUN_UNTIL(runners[id].delivered == 1 + VALUES);
    unsigned changes = 0;
    for (int id = 0; id < REPLICAS; id++)
        changes += runners[id].leader_changes;
    stop = true;
    for (int id = 0; id < REPLICAS; id++) {
        assert_int_equal(pthread_join(runners[id].thread, NULL), 0);
        fpaxos_close(runners[id].node);
        event_base_free(runners[id].base);
    }
    assert_int_equal(changes, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(completions_and_calls_yield),
        FIXTURE_TEST(deliveries_and_held_completions_yield),
        FIXTURE_TEST(saves_and_restores_yield),
        FIXTURE_TEST(a_flood_of_slow_deliveries_causes_no_election),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
