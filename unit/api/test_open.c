/* Opening and closing nodes. */
#include "app.h"

#include <unistd.h>

static void assert_refused(enum fpaxos_role role, int id, const char *reason) {
    struct app *app = &apps[APPS - 1];
    assert_false(app_try_open(app, role, id));
    assert_contains(app->error_text, reason);
}

static bool listens(int position) {
    int connection = connect_to(fixture.first_port + position);
    return connection >= 0 && close(connection) == 0;
}

static void mistakes_come_back_as_text(void **state) {
    (void)state;
    configure(2, "acceptor 2 @2\n");
    assert_refused(FPAXOS_REPLICA, 3, "acceptor ids go from 0 to 2");
    assert_refused(FPAXOS_REPLICA, 2, "proposer ids go from 0 to 1");
    assert_refused(FPAXOS_ACCEPTOR, -1, "acceptor ids go from 0 to 2");
    assert_refused((enum fpaxos_role)9, 0, "not a role");
    configure(0, "acceptor 0 @0\n");
    assert_refused(FPAXOS_PROPOSER, 0, "names no proposer");
    configure(1, "quorum-picker nearest\n");
    assert_refused(FPAXOS_REPLICA, 0, "fpaxos_register_picker");
    configure(1, "verbosty debug\n");
    assert_refused(FPAXOS_REPLICA, 0, "config:2:");
    configure(1, "");
    apps[APPS - 1].snapshots = true;
    assert_refused(FPAXOS_CLIENT, 0, "need a deliver callback");
    assert_false(listens(0));
}

static void missing_arguments_are_errors(void **state) {
    (void)state;
    char error[FPAXOS_ERROR_SIZE], tiny[4];
    configure(1, "");
    struct fpaxos_options *options = fpaxos_options_new(FPAXOS_CLIENT, 0, NULL);
    assert_null(fpaxos_open(fixture.base, "no\nsuch.conf", options, error, sizeof error));
    assert_contains(error, "no\\x0asuch.conf");
    assert_null(fpaxos_open(fixture.base, NULL, options, tiny, sizeof tiny));
    assert_int_equal(strlen(tiny), 3);
    assert_null(fpaxos_open_text(fixture.base, NULL, options, NULL, 0));
    assert_null(fpaxos_open(NULL, CONFIG_PATH, options, error, sizeof error));
    assert_contains(error, "event_base");
    assert_null(fpaxos_open(fixture.base, CONFIG_PATH, NULL, error, sizeof error));
    assert_contains(error, "no options");
    fpaxos_options_set_tls(options, "ca.pem", NULL, NULL);
    assert_null(fpaxos_open(fixture.base, CONFIG_PATH, options, error, sizeof error));
    assert_contains(error, "all three");
    fpaxos_options_free(options);
    fpaxos_close(NULL);
}

static void a_second_start_leaves_the_first_alone(void **state) {
    (void)state;
    configure(1, "storage-backend lmdb\nlmdb-env-path data\n");
    app_append(app_open(0, FPAXOS_REPLICA), 5);
    configure(1, "storage-backend lmdb\nlmdb-env-path data\nacceptor-trash-files yes\n");
    assert_refused(FPAXOS_REPLICA, 0, "in use");
    app_crash(&apps[0]);
    configure(1, "storage-backend lmdb\nlmdb-env-path data\n");
    app_open(0, FPAXOS_REPLICA);
    await_agreement(1, 5);
    assert_null(strstr(apps[0].log, "not durable"));
}

static void the_memory_store_warns_unless_quiet(void **state) {
    (void)state;
    configure(2, "");
    assert_contains(app_open(0, FPAXOS_REPLICA)->log, "not durable");
    configure(2, "verbosity error\n");
    assert_string_equal(app_open(1, FPAXOS_REPLICA)->log, "");
}

static void a_replica_listens_at_both_its_addresses(void **state) {
    (void)state;
    configure(0, "acceptor 0 @0\nproposer 0 @1\n");
    app_open(0, FPAXOS_REPLICA);
    assert_true(listens(0) && listens(1));
    app_append(app_open(1, FPAXOS_CLIENT), 3);
    app_close(&apps[0]);
    assert_false(listens(0) || listens(1));
}

static void a_node_binds_only_its_own_address(void **state) {
    (void)state;
    snprintf(fixture.config, sizeof fixture.config, "replica 0 127.0.0.2 %d\n", fixture.first_port);
    app_open(0, FPAXOS_REPLICA);
    assert_false(listens(0));
    app_close(&apps[0]);
    snprintf(fixture.config, sizeof fixture.config,
             "replica 0 127.0.0.2 %d\nlisten-address 127.0.0.1\n", fixture.first_port);
    app_open(0, FPAXOS_REPLICA);
    assert_true(listens(0));
}

static void closing_completes_what_was_never_sent(void **state) {
    (void)state;
    configure(3, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    struct answer read = {0}, transfer = {0}, threaded = {0};
    assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
    assert_int_equal(fpaxos_read_barrier(app->node, 0, answer_done, &read), FPAXOS_OK);
    assert_int_equal(fpaxos_transfer(app->node, 1, 0, answer_progress, &transfer), FPAXOS_OK);
    run_for(30);
    assert_int_equal(fpaxos_submit_from_thread(app->node, "", 0, 0, answer_done, &threaded),
                     FPAXOS_OK);
    app_close(app);
    assert_int_equal(app->results[FPAXOS_STOPPED], 1);
    assert_int_equal(read.count + transfer.count + threaded.count, 3);
    await_answer(&read, FPAXOS_STOPPED);
    await_answer(&threaded, FPAXOS_STOPPED);
    await_answer(&transfer, FPAXOS_INTERRUPTED);
}

static void close_at_ten(struct app *app) {
    if (app->state.index < 10 || !app->node)
        return;
    app->after_done = NULL;
    for (int i = 0; i < 5; i++)
        assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
    app_close(app);
    assert_int_equal(app->completed, app->submitted);
    event_base_loopbreak(fixture.base);
}

static void close_from_callback(bool from_completion) {
    configure(3, "");
    open_replicas(3);
    int leader = await_leader(3);
    struct app *app = &apps[leader];
    *(from_completion ? &app->after_done : &app->after_deliver) = close_at_ten;
    for (int i = 0; i < 100; i++)
        assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
    RUN_UNTIL(!app->node);
    assert_false(listens(leader));
    assert_int_equal(app->state.index, 10);
    assert_int_equal(app->results[FPAXOS_STOPPED], 5);

    /* What was reported as never sent is not in the log, and what was reported as chosen is. */
    struct app *survivor = &apps[(leader + 1) % 3];
    app_append(survivor, 1);
    uint64_t chosen = app->results[FPAXOS_OK] + app->results[FPAXOS_SKIPPED];
    assert_in_range(survivor->state.numbers[leader], chosen, 100);
}

static void closing_from_deliver_is_safe(void **state) {
    (void)state;
    close_from_callback(false);
}

static void closing_from_a_completion_is_safe(void **state) {
    (void)state;
    close_from_callback(true);
}

static void closing_from_a_timeout_is_safe(void **state) {
    (void)state;
    configure(3, "");
    struct app *app = app_open(0, FPAXOS_CLIENT);
    for (int i = 0; i < 20; i++)
        assert_int_equal(app_submit(app, 64, 1), FPAXOS_OK);
    app->state.index = 10;
    app->after_done = close_at_ten;
    RUN_UNTIL(!app->node);
    assert_int_equal(app->results[FPAXOS_TIMED_OUT], 1);
    assert_int_equal(app->results[FPAXOS_STOPPED], 24);
}

static void results_say_whether_a_repeat_is_safe(void **state) {
    (void)state;
    for (enum fpaxos_result result = 0; (int)result < RESULTS; result++)
        assert_string_not_equal(fpaxos_result_text(result), fpaxos_result_text(99));
    assert_true(fpaxos_may_be_chosen(FPAXOS_OK) && fpaxos_may_be_chosen(FPAXOS_SKIPPED));
    assert_true(fpaxos_may_be_chosen(FPAXOS_TIMED_OUT) && fpaxos_may_be_chosen(FPAXOS_EXPIRED));
    assert_true(fpaxos_may_be_chosen(FPAXOS_INTERRUPTED));
    assert_false(fpaxos_may_be_chosen(FPAXOS_FULL) || fpaxos_may_be_chosen(FPAXOS_STOPPED));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(mistakes_come_back_as_text),
        FIXTURE_TEST(missing_arguments_are_errors),
        FIXTURE_TEST(a_second_start_leaves_the_first_alone),
        FIXTURE_TEST(the_memory_store_warns_unless_quiet),
        FIXTURE_TEST(a_replica_listens_at_both_its_addresses),
        FIXTURE_TEST(a_node_binds_only_its_own_address),
        FIXTURE_TEST(closing_completes_what_was_never_sent),
        FIXTURE_TEST(closing_from_deliver_is_safe),
        FIXTURE_TEST(closing_from_a_completion_is_safe),
        FIXTURE_TEST(closing_from_a_timeout_is_safe),
        cmocka_unit_test(results_say_whether_a_repeat_is_safe),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
