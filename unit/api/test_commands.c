/* Surveys, reconfiguring, and moving leadership. */
#include "app.h"

struct findings {
    bool done;
    int leader, q1, q2;
    bool can_elect, can_replicate;
    uint64_t index, epoch, accept_requests, delivered;
    int announced;
    char members[512]; /* as "r0 voting, a1 down, " */
};

static void note_member(struct findings *found, const struct fpaxos_member *member) {
    size_t used = strlen(found->members);
    snprintf(found->members + used, sizeof found->members - used, "%c%d %s, ",
             "rap"[fpaxos_member_role(member)], fpaxos_member_id(member),
             fpaxos_member_condition(member));
    assert_contains(fpaxos_member_address(member), "127.0.0.1:");
    assert_int_equal(fpaxos_member_is_voting(member),
                     strcmp(fpaxos_member_condition(member), "voting") == 0);
    assert_true(fpaxos_member_lag(member) <= found->index);
    if (!fpaxos_member_is_up(member))
        assert_int_equal(fpaxos_member_round_trip_us(member), 0);
    found->announced += fpaxos_member_is_announced(member);
    found->accept_requests += fpaxos_member_accept_requests(member);
    found->delivered += fpaxos_member_delivered(member);
}

static void on_surveyed(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    struct findings *found = arg;
    assert_int_equal(result, FPAXOS_OK);
    *found = (struct findings){
        .done = true,
        .leader = fpaxos_status_leader(status),
        .q1 = fpaxos_status_quorum_size(status, 1),
        .q2 = fpaxos_status_quorum_size(status, 2),
        .can_elect = fpaxos_status_can_elect(status),
        .can_replicate = fpaxos_status_can_replicate(status),
        .index = fpaxos_status_index(status),
        .epoch = fpaxos_status_epoch(status),
    };
    size_t count = fpaxos_status_member_count(status);
    for (size_t i = 0; i < count; i++)
        note_member(found, fpaxos_status_member(status, i));
    assert_null(fpaxos_status_member(status, count));
}

/* The timeout is beyond the tests' timeout, so the survey must end by itself. */
static struct findings survey(const struct app *app) {
    struct findings found = {0};
    assert_int_equal(fpaxos_survey(app->node, 2 * TIMEOUT_MS, on_surveyed, &found), FPAXOS_OK);
    RUN_UNTIL(found.done);
    return found;
}

static struct findings await_members(const struct app *app, const char *members) {
    struct findings found;
    RUN_UNTIL((found = survey(app), strcmp(found.members, members) == 0));
    return found;
}

static void a_survey_shows_every_member(void **state) {
    (void)state;
    configure(2, "acceptor 2 @2\nproposer 2 @3\n");
    open_replicas(2);
    app_open(2, FPAXOS_ACCEPTOR);
    assert_true(app_try_open(&apps[3], FPAXOS_PROPOSER, 2));
    app_append(&apps[0], 10);
    await_agreement(4, 10);
    const char *everyone = "r0 voting, r1 voting, a2 voting, p2 up, ";
    await_members(&apps[1], everyone);
    struct findings found = survey(app_open(4, FPAXOS_CLIENT));
    assert_string_equal(found.members, everyone);
    assert_int_equal(found.leader, await_leader(4));
    assert_true(found.can_elect && found.can_replicate && found.epoch && found.accept_requests);
    assert_int_equal(found.index, 10);
    assert_int_equal(found.delivered, 40);
    assert_int_equal(found.announced, 0);
}

static void a_survey_says_what_can_still_be_done(void **state) {
    (void)state;
    configure(4, "quorum-2 2\n");
    open_replicas(4);
    app_append(&apps[0], 1);
    await_members(&apps[0], "r0 voting, r1 voting, r2 voting, r3 voting, ");
    int leader = await_leader(4);
    app_close(&apps[(leader + 1) % 4]);
    app_close(&apps[(leader + 2) % 4]);
    struct findings found = survey(app_open(4, FPAXOS_CLIENT));
    assert_int_equal(found.leader, leader);
    assert_true(!found.can_elect && found.can_replicate);
    assert_true(found.q1 == 3 && found.q2 == 2);

    app_close(&apps[leader]);
    app_close(&apps[(leader + 3) % 4]);
    found = survey(app_open(5, FPAXOS_CLIENT));
    assert_string_equal(found.members, "r0 down, r1 down, r2 down, r3 down, ");
    assert_true(found.leader == -1 && !found.can_elect && !found.can_replicate);
}

/* Or whoever waits for all to vote could go on while a latecomer is left out of the founding. */
static void nobody_votes_while_a_founding_is_due(void **state) {
    (void)state;
    configure(0, "acceptor 0 @0\nacceptor 1 @1\nproposer 0 @2\n");
    app_open(0, FPAXOS_ACCEPTOR);
    app_open(1, FPAXOS_ACCEPTOR);
    struct findings found;
    app_open(3, FPAXOS_CLIENT);
    RUN_UNTIL((found = survey(&apps[3])).can_elect);
    assert_string_equal(found.members, "a0 waiting for a seat, a1 waiting for a seat, p0 down, ");
    assert_true(app_try_open(&apps[2], FPAXOS_PROPOSER, 0));
    assert_true(await_members(&apps[3], "a0 voting, a1 voting, p0 up, ").epoch > 0);
}

static void a_silent_member_is_down_at_the_deadline(void **state) {
    (void)state;
    configure(1, "");
    struct event_base *running = fixture.base, *never_run = event_base_new();
    fixture.base = never_run;
    app_open(0, FPAXOS_REPLICA);
    fixture.base = running;
    struct findings found = {0};
    uint64_t start = real_us(); /* the handshake's limit, in real time, may end it too */
    assert_int_equal(fpaxos_survey(app_open(1, FPAXOS_CLIENT)->node, 250, on_surveyed, &found),
                     FPAXOS_OK);
    RUN_UNTIL(found.done);
    assert_true(real_us() - start >= 250000);
    assert_string_equal(found.members, "r0 down, ");
    app_close(&apps[0]);
    event_base_free(never_run);
}

static void a_survey_shows_the_announced_q2(void **state) {
    (void)state;
    configure(5, "quorum-2 2\nquorum-announce yes\n");
    open_replicas(5);
    app_append(&apps[0], 1);
    app_open(5, FPAXOS_CLIENT);
    RUN_UNTIL(survey(&apps[5]).announced == 2);
}

static void leadership_moves_on_request(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 1);
    int target = (await_leader(3) + 1) % 3;
    struct fpaxos_node *client = app_open(3, FPAXOS_CLIENT)->node;
    struct answer moved = {0}, unknown = {0};
    assert_int_equal(fpaxos_transfer(client, -1, 0, NULL, NULL), FPAXOS_INVALID);
    assert_int_equal(fpaxos_transfer(client, target, 0, answer_progress, &moved), FPAXOS_OK);
    assert_int_equal(fpaxos_transfer(client, target, 0, NULL, NULL), FPAXOS_BUSY);
    await_answer(&moved, FPAXOS_OK);
    RUN_UNTIL(await_leader(3) == target);
    assert_int_equal(fpaxos_transfer(client, 7, 0, answer_progress, &unknown), FPAXOS_OK);
    await_answer(&unknown, FPAXOS_REFUSED);
}

static void only_a_leader_hands_over(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    app_append(&apps[0], 1);
    int leader = await_leader(3);
    struct app *follower = &apps[(leader + 1) % 3];
    struct answer idle = {0}, handed = {0};
    assert_int_equal(fpaxos_hand_over(follower->node, 0, answer_progress, &idle), FPAXOS_OK);
    assert_int_equal(idle.count, 0);
    await_answer(&idle, FPAXOS_OK);
    assert_int_equal(await_leader(3), leader);
    assert_int_equal(fpaxos_hand_over(apps[leader].node, 0, answer_progress, &handed), FPAXOS_OK);
    await_answer(&handed, FPAXOS_OK);
    RUN_UNTIL(await_leader(3) != leader);
    app_close(&apps[leader]);
    app_append(follower, 1);
}

static void a_command_times_out_without_a_leader(void **state) {
    (void)state;
    configure(3, "");
    struct fpaxos_node *client = app_open(0, FPAXOS_CLIENT)->node;
    for (int attempt = 0; attempt < 2; attempt++) {
        struct answer answer = {0};
        assert_int_equal(fpaxos_transfer(client, 1, 50, answer_progress, &answer), FPAXOS_OK);
        await_answer(&answer, FPAXOS_TIMED_OUT);
        assert_contains(answer.text, "waiting for a leader");
    }
}

static void a_cluster_grows(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    struct app *client = app_open(5, FPAXOS_CLIENT);
    app_append(client, 100);

    char error[FPAXOS_ERROR_SIZE];
    configure(5, "quorum-1 3\nquorum-2 2\n");
    assert_int_equal(
        fpaxos_reconfigure_text(client->node, fixture.config, 0, NULL, NULL, error, sizeof error),
        FPAXOS_INVALID);
    assert_contains(error, "config:");

    configure(5, "quorum-2 2\njoin yes\n");
    app_open(3, FPAXOS_REPLICA);
    app_open(4, FPAXOS_REPLICA);
    struct answer answer = {0};
    assert_int_equal(
        fpaxos_reconfigure(client->node, CONFIG_PATH, 0, answer_progress, &answer, NULL, 0),
        FPAXOS_OK);
    await_answer(&answer, FPAXOS_OK);
    assert_true(answer.reports);
    app_append(client, 100);
    await_agreement(5, 200);
    assert_int_equal(
        await_members(client, "r0 voting, r1 voting, r2 voting, r3 voting, r4 voting, ").q1, 4);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(a_survey_shows_every_member),
        FIXTURE_TEST(a_survey_says_what_can_still_be_done),
        FIXTURE_TEST(nobody_votes_while_a_founding_is_due),
        FIXTURE_TEST(a_silent_member_is_down_at_the_deadline),
        FIXTURE_TEST(a_survey_shows_the_announced_q2),
        FIXTURE_TEST(leadership_moves_on_request),
        FIXTURE_TEST(only_a_leader_hands_over),
        FIXTURE_TEST(a_command_times_out_without_a_leader),
        FIXTURE_TEST(a_cluster_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
