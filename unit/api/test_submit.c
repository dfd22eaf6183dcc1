/* Submits: completions, deadlines and back-pressure. */
#include "app.h"

#include <unistd.h>

static void every_role_submits_and_all_agree(void **state) {
    (void)state;
    configure(2, "acceptor 2 @2\nproposer 2 @3\n");
    open_replicas(2);
    app_open(2, FPAXOS_ACCEPTOR);
    assert_true(app_try_open(&apps[3], FPAXOS_PROPOSER, 2));
    app_open(4, FPAXOS_LEARNER);
    app_open(5, FPAXOS_CLIENT);
    for (int round = 0; round < 500; round++) {
        for (int i = 0; i < 6; i++)
            assert_int_equal(app_submit(&apps[i], 16 + (size_t)round, 0), FPAXOS_OK);
        if (round % 10 == 0)
            run_once();
    }
    await_agreement(5, 3000);
    for (int i = 0; i < 6; i++)
        RUN_UNTIL(apps[i].results[FPAXOS_OK] == 500);
}

static void values_have_0_bytes_to_16_mib(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    struct answer empty = {0};
    assert_int_equal(fpaxos_submit(apps[1].node, NULL, 1, 0, NULL, NULL), FPAXOS_INVALID);
    assert_int_equal(app_submit(&apps[1], FPAXOS_MAX_VALUE_SIZE + 1, 0), FPAXOS_TOO_LARGE);
    assert_int_equal(app_submit(&apps[1], FPAXOS_MAX_VALUE_SIZE, 0), FPAXOS_OK);
    assert_int_equal(fpaxos_submit(apps[1].node, "no completion", 13, 0, NULL, NULL), FPAXOS_OK);
    assert_int_equal(fpaxos_submit(apps[1].node, NULL, 0, 0, answer_done, &empty), FPAXOS_OK);
    await_answer(&empty, FPAXOS_OK);
    assert_int_equal(empty.index, 3);
    await_agreement(3, 3);
}

static void submit_next(struct app *app) {
    if (app->submitted < 20000)
        assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
}

static void values_survive_the_leader_once_and_in_order(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    int leader = await_leader(3);
    struct app *client = app_open(3, FPAXOS_CLIENT), *replica = &apps[(leader + 1) % 3];
    client->after_done = replica->after_done = submit_next;
    for (int i = 0; i < 100; i++) {
        submit_next(client);
        submit_next(replica);
    }
    RUN_UNTIL(client->completed > 5000);
    app_close(&apps[leader]);
    RUN_UNTIL(client->completed == 20000 && replica->completed == 20000);
    assert_int_equal(client->results[FPAXOS_OK] + replica->results[FPAXOS_OK], 40000);
    RUN_UNTIL(replica->state.index == 40000);
    assert_in_range(replica->leader, 0, 2);
    assert_int_not_equal(replica->leader, leader);
}

static void a_value_that_timed_out_may_yet_be_chosen(void **state) {
    (void)state;
    configure(3, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    run_for(150); /* so that a deadline counted from the last look at the clock would be early */
    uint64_t start = now_ms();
    assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
    assert_int_equal(app_submit(app, 64, 10 * TIMEOUT_MS), FPAXOS_OK);
    assert_int_equal(app_submit(app, 64, 200), FPAXOS_OK);
    assert_int_equal(app_submit(app, 64, 100), FPAXOS_OK);
    RUN_UNTIL(app->completed >= 1);
    assert_true(now_ms() - start >= 100);
    RUN_UNTIL(app->completed >= 2);
    assert_true(now_ms() - start >= 200);
    assert_int_equal(app->results[FPAXOS_TIMED_OUT], 2);

    app_open(1, FPAXOS_REPLICA);
    await_agreement(2, 4);
    assert_int_equal(app->results[FPAXOS_OK], 2);
    assert_int_equal(app->completed, 4);
}

static void closing_after_sending_leaves_the_outcome_open(void **state) {
    (void)state;
    configure(3, "quorum-2 3\n");
    open_replicas(3);
    app_append(&apps[0], 1);
    int leader = await_leader(3);
    app_close(&apps[(leader + 1) % 3]);
    assert_int_equal(app_submit(&apps[leader], 64, 0), FPAXOS_OK);
    run_once();
    app_close(&apps[leader]);
    assert_int_equal(apps[leader].results[FPAXOS_INTERRUPTED], 1);
}

static void fill_then_drain(size_t size, uint64_t most) {
    configure(1, "");
    struct app *client = app_open(1, FPAXOS_CLIENT);
    enum fpaxos_result result;
    while ((result = app_submit(client, size, 0)) == FPAXOS_OK)
        assert_in_range(client->submitted, 1, most);
    assert_int_equal(result, FPAXOS_FULL);
    run_for(50);
    assert_int_equal(client->rooms, 0);

    app_open(0, FPAXOS_REPLICA);
    RUN_UNTIL(client->rooms);
    assert_int_equal(app_submit(client, size, 0), FPAXOS_OK);
    RUN_UNTIL(client->results[FPAXOS_OK] == client->submitted);
    await_agreement(1, client->submitted);
    assert_int_equal(client->rooms, 1);
}

static void too_many_bytes_are_refused_until_there_is_room(void **state) {
    (void)state;
    fill_then_drain(1 << 20, 128);
}

static void too_many_completions_are_refused_until_there_is_room(void **state) {
    (void)state;
    fill_then_drain(sizeof(struct note), 1 << 20);
}

static void submit_for_ever(struct app *app) {
    assert_int_equal(app_submit(app, 64, 0), FPAXOS_OK);
}

static void keep_busy(void (*after_done)(struct app *app)) {
    configure(1, "");
    struct app *app = app_open(0, FPAXOS_REPLICA);
    app->after_done = after_done;
    submit_for_ever(app);
    alarm(TIMEOUT_MS / 1000); /* a starved loop never returns */
    RUN_UNTIL(app->completed > 100);
    app_append(app_open(1, FPAXOS_CLIENT), 10);
    alarm(0);
}

static void a_busy_node_lets_other_events_run(void **state) {
    (void)state;
    keep_busy(submit_for_ever);
}

static struct event *feeder;

static void feed(evutil_socket_t unused, short events, void *app) {
    (void)unused, (void)events;
    submit_for_ever(app);
}

static void activate_feeder(struct app *app) {
    (void)app;
    event_active(feeder, 0, 0);
}

static void so_does_one_that_is_fed_from_another_event(void **state) {
    (void)state;
    feeder = event_new(fixture.base, -1, 0, feed, &apps[0]);
    keep_busy(activate_feeder);
    event_free(feeder);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(every_role_submits_and_all_agree),
        FIXTURE_TEST(values_have_0_bytes_to_16_mib),
        FIXTURE_TEST(values_survive_the_leader_once_and_in_order),
        FIXTURE_TEST(a_value_that_timed_out_may_yet_be_chosen),
        FIXTURE_TEST(closing_after_sending_leaves_the_outcome_open),
        FIXTURE_TEST(too_many_bytes_are_refused_until_there_is_room),
        FIXTURE_TEST(too_many_completions_are_refused_until_there_is_room),
        FIXTURE_TEST(a_busy_node_lets_other_events_run),
        FIXTURE_TEST(so_does_one_that_is_fed_from_another_event),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
