/* For applications that keep their own state: bursts, pauses, the trim limit and the cluster's id.
 * app.c checks at every callback that none comes during a pause, or too early for its burst. */
#include "app.h"

#define DURABLE "storage-backend wal\nstorage-path data\n"

static void nothing(struct app *app) {
    (void)app;
}

static void pause_delivery(struct app *app) {
    app_pause(app, true);
}

static void pause_snapshot(struct app *app) {
    fpaxos_pause_snapshot(app->node, true);
}

/* Like a worker thread that takes one turn of the loop. */
static bool resume(struct app *app) {
    app_pause(app, false);
    return true;
}

static struct app *open_holding(int id, enum fpaxos_role role, void (*after_burst)(struct app *)) {
    apps[id].after_burst = after_burst;
    apps[id].holds_completions = true;
    return app_open(id, role);
}

static void one_commit_covers_many_values(void **state) {
    (void)state;
    configure(3, "");
    apps[0].after_burst = nothing;
    app_open(0, FPAXOS_REPLICA);
    open_holding(1, FPAXOS_REPLICA, nothing);
    open_holding(2, FPAXOS_REPLICA, nothing);
    for (int id = 0; id < 3; id++)
        app_append(&apps[id], 2000);
    await_agreement(3, 6000);
    for (int id = 0; id < 3; id++) {
        assert_int_equal(apps[id].committed, 6000);
        assert_in_range(apps[id].bursts, 1, 600);
    }
}

static void completions_wait_for_the_worker(void **state) {
    (void)state;
    configure(1, "");
    struct app *app = open_holding(0, FPAXOS_REPLICA, pause_delivery);
    RUN_UNTIL(app->fence);
    struct answer read = {0};
    for (int i = 0; i < 10; i++)
        app_submit(app, 16, 0);
    RUN_UNTIL(app->paused);
    fpaxos_read_barrier(app->node, 0, answer_done, &read);
    app_submit(app, 16, 0);
    run_for(50);
    assert_int_equal(app->completed + (uint64_t)read.count, 0);
    RUN_UNTIL(resume(app) && app->results[FPAXOS_OK] == 11 && read.count);
    assert_int_equal(read.result, FPAXOS_OK);
    assert_in_range(read.index, 10, 11);
}

static void keep_busy(struct app *app) {
    app_submit(app, 16, 0);
    app_submit(app, 16, 0);
    app_pause(app, true);
}

static void pausing_at_every_value_starves_nothing(void **state) {
    (void)state;
    configure(1, "");
    apps[0].snapshots = true;
    apps[0].after_deliver = keep_busy;
    struct app *app = open_holding(0, FPAXOS_REPLICA, pause_delivery);
    struct answer read = {0};
    app_submit(app, 16, 0);
    RUN_UNTIL(resume(app) && app->completed > 5);
    fpaxos_read_barrier(app->node, 0, answer_done, &read);
    fpaxos_save_snapshot(app->node);
    RUN_UNTIL(resume(app) && read.count && app->saves && app->fence);
    assert_int_equal(app->results[FPAXOS_OK], app->completed);
}

static void close_in_callback(struct app *app) {
    fpaxos_close(app->node);
    assert_int_equal(app->results[FPAXOS_SKIPPED], 10);
    app->node = NULL;
}

static void a_failed_commit_acknowledges_nothing(void **state) {
    (void)state;
    configure(1, "");
    struct app *app = open_holding(0, FPAXOS_REPLICA, close_in_callback);
    for (int i = 0; i < 10; i++)
        app_submit(app, 16, 0);
    RUN_UNTIL(!app->node);
    assert_int_equal(app->results[FPAXOS_OK], 0);
}

static void a_paused_member_votes_and_then_catches_up(void **state) {
    configure(2, *state ? "quorum-1 1\nquorum-2 2\n" DURABLE : "quorum-1 1\nquorum-2 2\n");
    open_replicas(2);
    app_append(&apps[0], 1);
    int leader = await_leader(2);
    struct app *client = app_open(2, FPAXOS_CLIENT);
    app_pause(&apps[0], true);
    app_pause(&apps[1], true);
    app_bury(client);
    assert_int_equal(client->results[FPAXOS_OK], client->submitted);
    assert_int_equal(await_leader(2), leader);
    resume(&apps[0]);
    resume(&apps[1]);
    await_agreement(2, 1 + client->submitted);
}

static void the_log_is_kept_from_where_the_state_is_durable(void **state) {
    (void)state;
    configure(1, DURABLE "log-retain 4mb\n");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    fpaxos_limit_trim(app->node, 0);
    app_append(app, 5);
    struct state durable = app->state;
    fpaxos_limit_trim(app->node, 5);
    app_bury(app);
    fpaxos_trim(app->node, app->state.index);
    app_bury(app);
    struct state last = app->state;

    app_crash(app);
    app_open(0, FPAXOS_REPLICA)->state = durable;
    fpaxos_limit_trim(app->node, 5);
    fpaxos_resume_after(app->node, 5);
    RUN_UNTIL(app->state.index == last.index || app->error);
    assert_int_equal(app->state.hash, last.hash);

    fpaxos_limit_trim(app->node, last.index);
    app_bury(app);
    struct app *learner = app_open(1, FPAXOS_LEARNER);
    RUN_UNTIL(learner->error == FPAXOS_STRANDED);
    assert_in_range(fpaxos_first_kept_index(learner->node), 7, last.index + 1);
}

static void assert_waits_at_each_call(struct app *app, const uint64_t *calls, const uint64_t *end) {
    RUN_UNTIL(*calls);
    for (uint64_t seen = 1; !*end; seen++) {
        run_for(seen == 1 ? 3200 : 10); /* at first, beyond the time that a chunk may take */
        assert_int_equal(*calls, seen);
        fpaxos_pause_snapshot(app->node, false);
        RUN_UNTIL(*calls > seen);
    }
}

static void a_save_waits_without_spinning(void **state) {
    configure(1, "");
    struct app *app = &apps[0];
    *app = (struct app){.snapshots = true,
                        .delivers_while_saving = *state != NULL,
                        .ballast_records = 5,
                        .ballast_size = 400000,
                        .after_save_call = pause_snapshot};
    app_append(open_holding(0, FPAXOS_REPLICA, nothing), 10);
    fpaxos_save_snapshot(app->node);
    RUN_UNTIL(app->save_calls);
    app_submit(app, 16, 0);
    if (app->delivers_while_saving) {
        RUN_UNTIL(app->completed == 11);
        assert_int_equal(app->save_calls, 1);
        app->after_save_call = NULL;
    } else {
        assert_waits_at_each_call(app, &app->save_calls, &app->saves);
    }
    fpaxos_pause_snapshot(app->node, false);
    RUN_UNTIL(app->saves && app->completed == 11);
    assert_int_equal(app->save_calls, 6);
    assert_null(strstr(app->log, "snapshot:"));
}

static void a_restore_waits_without_spinning(void **state) {
    (void)state;
    configure(1, "snapshot-every 2mb\n");
    apps[0] = apps[1] =
        (struct app){.snapshots = true, .ballast_records = 5, .ballast_size = 400000};
    app_bury(app_open(0, FPAXOS_REPLICA));
    fpaxos_save_snapshot(apps[0].node);
    RUN_UNTIL(apps[0].save_index == 40);
    run_for(20);
    app_append(&apps[0], 3);

    apps[1].after_restore_call = pause_snapshot;
    struct app *learner = open_holding(1, FPAXOS_LEARNER, nothing);
    struct answer read = {0};
    fpaxos_read_barrier(learner->node, 0, answer_done, &read);
    assert_waits_at_each_call(learner, &learner->restore_calls, &learner->restores);
    run_for(50);
    assert_int_equal(learner->deliveries + (uint64_t)read.count, 0);
    fpaxos_pause_snapshot(learner->node, false);
    await_answer(&read, FPAXOS_OK);
    await_agreement(2, 43);
    assert_int_equal(learner->restore_calls, 8);
}

static void reopen_with_state(int id, uint64_t cluster) {
    struct app *app = app_open(id, FPAXOS_REPLICA);
    fpaxos_expect_cluster(app->node, cluster);
    fpaxos_resume_after(app->node, app->state.index);
}

static void a_state_resumes_in_its_own_cluster(void **state) {
    (void)state;
    configure(1, DURABLE);
    struct app *app = app_open(0, FPAXOS_REPLICA);
    app_append(app, 10);
    uint64_t cluster = fpaxos_cluster_id(app->node);
    assert_int_not_equal(cluster, 0);
    app_close(app);
    reopen_with_state(0, cluster);
    app_append(app, 10);
    assert_int_equal(fpaxos_cluster_id(app->node), cluster);
    assert_int_equal(app->deliveries, 20);
}

static void assert_halts_unserved(struct app *app, const char *reason) {
    uint64_t deliveries = app->deliveries, succeeded = app->results[FPAXOS_OK];
    struct answer read = {0};
    app_submit(app, 16, 0);
    fpaxos_read_barrier(app->node, 0, answer_done, &read);
    RUN_UNTIL(app->error || read.count);
    assert_int_equal(app->error, FPAXOS_STOPPED);
    assert_contains(app->error_text, reason);
    assert_int_equal(read.result, FPAXOS_STOPPED);
    assert_int_equal(app->deliveries, deliveries);
    assert_int_equal(app->results[FPAXOS_OK], succeeded);
    assert_int_equal(app->results[FPAXOS_SKIPPED], 0);
}

static void a_state_that_is_ahead_of_the_log_is_an_error(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 10);
    await_agreement(3, 10);
    for (int id = 0; id < 3; id++)
        app_close(&apps[id]);
    for (int id = 0; id < 3; id++)
        reopen_with_state(id, 0);
    assert_halts_unserved(&apps[1], "10");
}

static void a_state_from_another_cluster_is_an_error(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[2], 10);
    uint64_t cluster = fpaxos_cluster_id(apps[2].node);
    app_close(&apps[2]);
    app_crash(&apps[0]);
    app_crash(&apps[1]);
    open_replicas(2);
    app_append(&apps[0], 20); /* so that the index alone does not give it away */
    reopen_with_state(2, cluster);
    assert_halts_unserved(&apps[2], "cluster");
    fpaxos_expect_cluster(app_open(3, FPAXOS_LEARNER)->node, cluster);
    assert_halts_unserved(&apps[3], "cluster");
    fpaxos_expect_cluster(app_open(4, FPAXOS_CLIENT)->node, cluster);
    assert_halts_unserved(&apps[4], "cluster");
}

#define VARIANT(name, test)                                                                        \
    { name, test, fixture_setup, fixture_teardown, name }

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(one_commit_covers_many_values),
        FIXTURE_TEST(completions_wait_for_the_worker),
        FIXTURE_TEST(pausing_at_every_value_starves_nothing),
        FIXTURE_TEST(a_failed_commit_acknowledges_nothing),
        FIXTURE_TEST(a_paused_member_votes_and_then_catches_up),
        VARIANT("also_from_a_durable_store", a_paused_member_votes_and_then_catches_up),
        FIXTURE_TEST(the_log_is_kept_from_where_the_state_is_durable),
        FIXTURE_TEST(a_save_waits_without_spinning),
        VARIANT("also_while_delivery_goes_on", a_save_waits_without_spinning),
        FIXTURE_TEST(a_restore_waits_without_spinning),
        FIXTURE_TEST(a_state_resumes_in_its_own_cluster),
        FIXTURE_TEST(a_state_that_is_ahead_of_the_log_is_an_error),
        FIXTURE_TEST(a_state_from_another_cluster_is_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
