/* Where delivery starts, read barriers, and trimming. */
#include "app.h"

static void delivery_resumes_after_an_index(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 100);
    struct app *learner = app_open(3, FPAXOS_LEARNER);
    fpaxos_resume_after(learner->node, learner->state.index = 37);
    struct app *ahead = app_open(4, FPAXOS_LEARNER);
    fpaxos_resume_after(ahead->node, ahead->state.index = 105);
    RUN_UNTIL(learner->state.index == 100);
    assert_int_equal(learner->deliveries, 63);

    /* Its own values are among those that it asked not to see. */
    for (int i = 0; i < 10; i++)
        assert_int_equal(app_submit(ahead, 64, 0), FPAXOS_OK);
    RUN_UNTIL(ahead->completed == 10);
    assert_int_equal(ahead->results[FPAXOS_SKIPPED], 5);
    assert_int_equal(ahead->results[FPAXOS_OK], 5);
    assert_int_equal(ahead->deliveries, 5);
}

static void resuming_overrides_learner_catch_up(void **state) {
    (void)state;
    configure(1, "");
    app_append(app_open(0, FPAXOS_REPLICA), 20);
    configure(1, "learner-catch-up no\n");
    fpaxos_resume_after(app_open(1, FPAXOS_LEARNER)->node, 0);
    await_agreement(2, 20);
}

static void a_member_never_skips_values(void **state) {
    (void)state;
    configure(3, "learner-catch-up no\n");
    open_replicas(3);
    app_append(&apps[0], 42);
    app_crash(&apps[2]);
    struct answer read = {0};
    fpaxos_read_barrier(app_open(2, FPAXOS_REPLICA)->node, 0, answer_done, &read);
    await_answer(&read, FPAXOS_OK);
    assert_int_equal(read.index, 42);
    await_agreement(3, 42);
}

static void a_read_sees_all_that_was_acknowledged(void **state) {
    (void)state;
    configure(5, "quorum-2 2\n");
    open_replicas(5);
    app_open(5, FPAXOS_LEARNER);
    struct app *client = app_open(6, FPAXOS_CLIENT);
    for (uint64_t round = 1; round <= 70; round++) {
        app_append(client, 3);
        const struct app *reader = &apps[round % 7];
        struct answer reads[2] = {0};
        for (int i = 0; i < 2; i++)
            assert_int_equal(fpaxos_read_barrier(reader->node, 0, answer_done, &reads[i]),
                             FPAXOS_OK);
        await_answer(&reads[1], FPAXOS_OK);
        assert_int_equal(reads[0].index, 3 * round);
        assert_int_equal(reads[1].index, 3 * round);
    }
}

static void a_leader_without_a_q2_answers_no_read(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 1);
    int leader = await_leader(3);
    app_close(&apps[(leader + 1) % 3]);
    app_close(&apps[(leader + 2) % 3]);
    struct answer read = {0};
    assert_int_equal(fpaxos_read_barrier(apps[leader].node, 0, NULL, NULL), FPAXOS_INVALID);
    assert_int_equal(fpaxos_read_barrier(apps[leader].node, 100, answer_done, &read), FPAXOS_OK);
    await_answer(&read, FPAXOS_TIMED_OUT);
}

static void count_result(enum fpaxos_result result, uint64_t index, void *counts) {
    (void)index;
    ((uint64_t *)counts)[result]++;
}

static void reads_are_bounded_and_timeouts_make_room(void **state) {
    (void)state;
    static uint64_t counts[RESULTS];
    configure(1, "");
    struct app *client = app_open(0, FPAXOS_CLIENT);
    for (int i = 0; i < 1 << 20; i++)
        assert_int_equal(fpaxos_read_barrier(client->node, 1, count_result, counts), FPAXOS_OK);
    assert_int_equal(fpaxos_read_barrier(client->node, 1, count_result, counts), FPAXOS_FULL);
    RUN_UNTIL(client->rooms);
    assert_int_equal(fpaxos_read_barrier(client->node, 0, count_result, counts), FPAXOS_OK);
    RUN_UNTIL(counts[FPAXOS_TIMED_OUT] == 1 << 20);
}

static void a_learner_behind_the_trim_is_told(void **state) {
    (void)state;
    configure(1, "");
    struct app *replica = app_open(0, FPAXOS_REPLICA);
    app_bury(replica);
    uint64_t trimmed = replica->state.index;
    fpaxos_trim(replica->node, trimmed);
    app_bury(replica);

    struct app *learner = app_open(1, FPAXOS_LEARNER);
    assert_int_equal(fpaxos_first_kept_index(learner->node), 0);
    RUN_UNTIL(learner->error);
    assert_int_equal(learner->error, FPAXOS_STRANDED);
    assert_contains(learner->error_text, "cannot deliver value 1:");
    assert_int_equal(learner->deliveries, 0);
    uint64_t first = fpaxos_first_kept_index(learner->node);
    assert_in_range(first, 2, trimmed + 1);

    fpaxos_resume_after(learner->node, learner->state.index = first - 1);
    RUN_UNTIL(learner->state.index == replica->state.index);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(delivery_resumes_after_an_index),
        FIXTURE_TEST(resuming_overrides_learner_catch_up),
        FIXTURE_TEST(a_member_never_skips_values),
        FIXTURE_TEST(a_read_sees_all_that_was_acknowledged),
        FIXTURE_TEST(a_leader_without_a_q2_answers_no_read),
        FIXTURE_TEST(reads_are_bounded_and_timeouts_make_room),
        FIXTURE_TEST(a_learner_behind_the_trim_is_told),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
