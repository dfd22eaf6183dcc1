/* A read sees every value that was acknowledged before it began. */
#include "unit/core/scene.h"

/* The others elect 1 at once and choose "a", so 0 has no reason yet to doubt that it leads. */
static void depose_0_unawares(struct scene *scene) {
    for (int actor = 1; actor < scene->count; actor++)
        scene_hang_up(scene, actor, 0);
    scene_submit(scene, 1, "a");
    scene_wait_until(scene, scene->actors[1].settled, 200, NOTHING);
    assert_true(view_of(scene, 0).leading);
}

static void assert_read_sees_a_once_healed(struct scene *scene, int actor) {
    scene_heal(scene);
    scene_wait_until(scene, scene->actors[actor].readable, 5000, NOTHING);
    assert_string_equal(scene->actors[actor].read, "a");
}

static void a_read_writes_nothing(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "2");
    scene_read(scene, 0);
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->actors[0].readable, 1);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], 0);
    scene_free(scene);
}

static void a_health_check_commits_an_empty_batch(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct status before = view_of(scene, 0).status;
    node_commit_before_reads(scene->actors[0].node);
    scene_hold(scene, TYPE(ACCEPT), 0, ANYONE);
    scene_read(scene, 0);
    scene_wait(scene, 200, NOTHING);
    assert_int_equal(scene->actors[0].readable, 0);
    scene_heal(scene);
    scene_wait_until(scene, scene->actors[0].readable, 5000, NOTHING);
    assert_int_equal(view_of(scene, 0).status.chosen, before.chosen + 1);
    assert_int_equal(view_of(scene, 0).status.index, before.index);
    scene_free(scene);
}

static void a_deposed_leader_answers_no_read(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 0, ANYONE, true);
    depose_0_unawares(scene);
    scene_read(scene, 0);
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[0].readable, 0);
    assert_read_sees_a_once_healed(scene, 0);
    scene_free(scene);
}

static void the_answer_to_an_older_heartbeat_confirms_no_read(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_hold(scene, EVERYTHING, ANYONE, 0);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_STATUS, 1, 0), 200, NOTHING);
    scene_hold(scene, EVERYTHING, 0, ANYONE);
    depose_0_unawares(scene);
    scene_read(scene, 0);
    scene_pass(scene, MESSAGE_STATUS, 1, 0);
    assert_int_equal(scene->actors[0].readable, 0);

    /* Nor does one that the leader has had for a while. */
    scene_read(scene, 0);
    assert_int_equal(scene->actors[0].readable, 0);
    assert_read_sees_a_once_healed(scene, 0);
    scene_free(scene);
}

static void an_acceptor_that_has_promised_a_higher_ballot_confirms_no_read(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 0, ANYONE, true);
    depose_0_unawares(scene);
    scene_cut(scene, 0, 2, false);
    scene_read(scene, 0);
    scene_wait(scene, 300, TYPE(ENTRIES) | TYPE(READ));
    assert_int_equal(scene->actors[0].readable, 0);
    assert_read_sees_a_once_healed(scene, 0);
    scene_free(scene);
}

static void a_wiped_acceptor_confirms_no_read(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 0, ANYONE, true);
    depose_0_unawares(scene);
    scene_read(scene, 0);
    scene_cut(scene, 1, 2, true);
    scene_cut(scene, 0, 2, false);
    scene_wipe(scene, 2);
    scene_wait(scene, 500, NOTHING);
    assert_int_equal(scene->actors[0].readable, 0);
    scene_free(scene);
}

static void under_announcements_only_the_announced_q2_confirms_a_read(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(5, "2");
    membership_announce(scene->membership);
    scene_open(scene);
    /* 0 and 4 are a Q2 of the rule, but 1 can take over without hearing from either. */
    for (int actor = 1; actor <= 3; actor++) {
        scene_cut(scene, 0, actor, true);
        scene_cut(scene, 4, actor, true);
    }
    for (int actor = 1; actor <= 3; actor++)
        scene_hang_up(scene, actor, 0);
    scene_write(scene, 1, "a");
    scene_read(scene, 0);
    scene_wait(scene, 450, NOTHING);
    assert_int_equal(scene->actors[0].readable, 0);
    assert_read_sees_a_once_healed(scene, 0);
    scene_free(scene);
}

static void a_read_waits_for_what_a_learner_knows_before_the_leader(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    int learner = scene_add_learner(scene);
    /* From this far away, a learner counts the votes itself. */
    scene_delay(scene, learner, ANYONE, 5);
    scene_open(scene);
    scene_hold(scene, TYPE(VOTE), ANYONE, 0);
    scene_submit(scene, learner, "a");
    scene_wait_until(scene, scene->actors[learner].settled, 100, NOTHING);
    scene_read(scene, 0);
    scene_wait(scene, 5, NOTHING);
    assert_int_equal(scene->actors[0].readable, 0);
    assert_read_sees_a_once_healed(scene, 0);
    scene_free(scene);
}

static void a_read_waits_until_the_application_has_replayed_the_log(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    int learner = scene_add_learner(scene);
    scene_start(scene, learner);
    /* It skips to the end of the log at once, and then has to fetch the values. */
    scene_wait_until(scene, scene_peek(scene, MESSAGE_ENTRIES, ANYONE, learner), 100,
                     TYPE(ENTRIES));
    scene_pass(scene, MESSAGE_ENTRIES, ANYONE, learner);
    assert_int_equal(view_of(scene, learner).status.index, 1);
    scene_read(scene, learner);
    scene_wait(scene, 200, TYPE(ENTRIES));
    assert_true(scene->sent[MESSAGE_READ_POINT][learner] > 0);
    assert_int_equal(scene->actors[learner].readable, 0);
    assert_read_sees_a_once_healed(scene, learner);
    scene_free(scene);
}

static void no_read_is_answered_while_a_change_is_in_flight(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    assert_true(node_reconfigure(node_of(scene, 0), scene_file_with_q2(scene, "1")));
    scene_wait_until(scene, scene->actors[0].stage == STAGE_SWITCHING, 200, TYPE(VOTE));
    scene_read(scene, 1);
    scene_wait(scene, 200, TYPE(VOTE));
    assert_int_equal(scene->sent[MESSAGE_READ_POINT][1], 0);
    scene_wait(scene, 1000, NOTHING);
    assert_int_equal(scene->actors[1].readable, 1);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_read_writes_nothing),
        cmocka_unit_test(a_health_check_commits_an_empty_batch),
        cmocka_unit_test(a_deposed_leader_answers_no_read),
        cmocka_unit_test(the_answer_to_an_older_heartbeat_confirms_no_read),
        cmocka_unit_test(an_acceptor_that_has_promised_a_higher_ballot_confirms_no_read),
        cmocka_unit_test(a_wiped_acceptor_confirms_no_read),
        cmocka_unit_test(under_announcements_only_the_announced_q2_confirms_a_read),
        cmocka_unit_test(a_read_waits_for_what_a_learner_knows_before_the_leader),
        cmocka_unit_test(a_read_waits_until_the_application_has_replayed_the_log),
        cmocka_unit_test(no_read_is_answered_while_a_change_is_in_flight),
    };
    return scene_main(tests, count, arguments);
}
