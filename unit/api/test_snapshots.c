/* Saving and restoring the application's state. */
#include "app.h"

#define ON_DISK "storage-backend lmdb\nlmdb-env-path data\nlmdb-sync no\n"

static void use_snapshots(size_t records, size_t size) {
    for (int i = 0; i < APPS; i++) {
        apps[i].snapshots = true;
        apps[i].ballast_records = records;
        apps[i].ballast_size = size;
    }
}

static void save_now(struct app *app) {
    uint64_t saves = app->saves;
    assert_int_equal(fpaxos_save_snapshot(app->node), FPAXOS_OK);
    RUN_UNTIL(app->saves > saves);
}

static void save_and_store(struct app *app) {
    char stored[64];
    snprintf(stored, sizeof stored, "stored a snapshot at index %llu ",
             (unsigned long long)app->state.index);
    save_now(app);
    RUN_UNTIL(strstr(app->log, stored));
}

/* Leaves replicas whose logs are trimmed behind a snapshot. */
static void trim_behind_snapshots(int replicas) {
    open_replicas(replicas);
    app_bury(&apps[0]);
    await_agreement(replicas, apps[0].state.index);
    for (int id = 0; id < replicas; id++)
        save_and_store(&apps[id]);
    app_bury(&apps[0]);
}

static void assert_records_reach_a_new_learner(void) {
    configure(1, "");
    trim_behind_snapshots(1);
    struct app *learner = app_open(1, FPAXOS_LEARNER);
    assert_int_equal(fpaxos_save_snapshot(learner->node), FPAXOS_INVALID);
    await_agreement(2, apps[0].state.index);
    assert_true(learner->restores && learner->deliveries < learner->state.index);
    assert_int_equal(learner->restored_records, 1 + learner->ballast_records);
}

static void many_small_and_empty_records_keep_their_boundaries(void **state) {
    (void)state;
    use_snapshots(600000, 2);
    assert_records_reach_a_new_learner();
}

static void records_may_be_as_large_as_values(void **state) {
    (void)state;
    use_snapshots(3, FPAXOS_MAX_VALUE_SIZE);
    assert_records_reach_a_new_learner();
}

static void one_call_may_write_many_chunks(void **state) {
    (void)state;
    use_snapshots(250, 100000);
    apps[0].saves_in_one_call = true;
    assert_records_reach_a_new_learner();
}

static void a_wiped_replica_catches_up_from_a_snapshot(void **state) {
    (void)state;
    use_snapshots(50, 100000);
    configure(3, "");
    trim_behind_snapshots(3);
    app_crash(&apps[2]);
    app_open(2, FPAXOS_REPLICA);
    app_append(&apps[2], 10);
    await_agreement(3, apps[2].state.index);
    assert_true(apps[2].restores);
}

static void a_restart_goes_on_from_the_stored_snapshot(void **state) {
    (void)state;
    use_snapshots(30, 100000);
    configure(1, ON_DISK "snapshot-every 4mb\n");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    app_bury(app);
    RUN_UNTIL(strstr(app->log, "stored a snapshot"));
    struct state before = app->state;
    app_crash(app);
    app_open(0, FPAXOS_REPLICA);
    RUN_UNTIL(app->restores && app->state.index == before.index);
    assert_memory_equal(&app->state, &before, sizeof before);
    assert_true(app->deliveries < before.index);
}

static void submit_until_saved(struct app *app) {
    if (!app->saves)
        assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
}

static void delivery_may_go_on_during_a_save(void **state) {
    (void)state;
    use_snapshots(40, 1000000);
    apps[0].delivers_while_saving = true;
    configure(1, ON_DISK);
    struct app *app = app_open(0, FPAXOS_REPLICA);
    app->after_done = submit_until_saved;
    submit_until_saved(app);
    save_now(app);
    assert_true(app->delivered_in_save > 0);
    RUN_UNTIL(strstr(app->log, "stored a snapshot") && app->completed == app->submitted);
    struct state before = app->state;
    app_crash(app);
    app_open(0, FPAXOS_REPLICA);
    RUN_UNTIL(app->restores && app->state.index == before.index);
    assert_memory_equal(&app->state, &before, sizeof before);
}

static void a_save_that_fails_costs_nothing(void **state) {
    (void)state;
    use_snapshots(1, FPAXOS_MAX_VALUE_SIZE + 8);
    configure(1, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    app_append(app, 10);
    save_now(app);
    assert_contains(app->log, "gave up the snapshot after value 10: larger than 16 MiB");
    app->save_failure = FPAXOS_BUSY;
    app_append(app, 10);
    assert_int_equal(fpaxos_save_snapshot(app->node), FPAXOS_OK);
    RUN_UNTIL(strstr(app->log, "gave up the snapshot after value 20"));
    app_open(1, FPAXOS_LEARNER);
    app_append(app, 10);
    await_agreement(2, 30);
    assert_int_equal(apps[1].resets, 0);
}

static void a_refused_restore_halts_the_node(void **state) {
    (void)state;
    use_snapshots(1, 10);
    configure(1, "");
    trim_behind_snapshots(1);
    apps[1].refuses_restore = true;
    struct app *learner = app_open(1, FPAXOS_LEARNER);
    struct answer read = {0};
    assert_int_equal(fpaxos_read_barrier(learner->node, 0, answer_done, &read), FPAXOS_OK);
    RUN_UNTIL(learner->error);
    assert_int_equal(learner->error, FPAXOS_STOPPED);
    assert_contains(learner->error_text, "could not restore");
    await_answer(&read, FPAXOS_STOPPED);
    assert_int_equal(app_submit(learner, 64, 0), FPAXOS_STOPPED);
    assert_int_equal(fpaxos_submit_from_thread(learner->node, "", 0, 0, NULL, NULL),
                     FPAXOS_STOPPED);
    assert_int_equal(fpaxos_leader(learner->node), -1);
    app_append(&apps[0], 10);
    assert_int_equal(learner->deliveries + learner->restored_records, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(many_small_and_empty_records_keep_their_boundaries),
        FIXTURE_TEST(records_may_be_as_large_as_values),
        FIXTURE_TEST(one_call_may_write_many_chunks),
        FIXTURE_TEST(a_wiped_replica_catches_up_from_a_snapshot),
        FIXTURE_TEST(a_restart_goes_on_from_the_stored_snapshot),
        FIXTURE_TEST(delivery_may_go_on_during_a_save),
        FIXTURE_TEST(a_save_that_fails_costs_nothing),
        FIXTURE_TEST(a_refused_restore_halts_the_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
