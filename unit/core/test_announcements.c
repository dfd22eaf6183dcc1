/* Announced quorums: five acceptors, all in the registry, and a Q2 of two. */
#include "unit/core/scene.h"

enum { P0 = 5, P1 };

static struct acceptor_set pair(int a, int b) {
    return set_union(set_of(a), set_of(b));
}

static bool uses(const struct scene *scene, int proposer, int a, int b) {
    return set_equals(view_of(scene, proposer).announced, pair(a, b));
}

static struct scene *p0_uses_0_and_1(void) {
    struct scene *scene = scene_cast_roles(5, 2, "2");
    membership_announce(scene->membership);
    scene_open(scene);
    assert_true(uses(scene, P0, 0, 1));
    return scene;
}

static void a_majority_and_one_member_of_the_q2_elect(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_write(scene, P0, "a");
    scene_stop(scene, P0);
    scene_stop(scene, 0);
    scene_stop(scene, 2);
    scene_write(scene, P1, "b");
    assert_string_equal(scene->actors[P1].delivered, "a,b");
    scene_free(scene);
}

static struct acceptor_set lowest_usable(const struct pick *pick, void *context) {
    (void)context;
    return set_of(set_next(pick->usable, 0));
}

static void a_successor_does_not_rest_on_the_leader_that_is_leaving(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "1");
    membership_announce(scene->membership);
    scene->actors[1].options.picker = (struct picker){lowest_usable, NULL};
    scene_open(scene);
    assert_true(node_transfer(node_of(scene, 0), 1));
    scene_wait_until(scene, view_of(scene, 1).leading, 1000, NOTHING);
    assert_true(set_equals(view_of(scene, 1).announced, set_of(1)));
    scene_free(scene);
}

static void phase_1_waits_for_a_member_of_the_announced_q2(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    for (int actor = 2; actor <= P1; actor++)
        if (actor != P0) {
            scene_cut(scene, actor, 0, true);
            scene_cut(scene, actor, 1, true);
            scene_cut(scene, actor, P0, true);
        }
    scene_write(scene, P0, "a");
    scene_stop(scene, P0);
    scene_submit(scene, P1, "b");
    scene_wait(scene, 5000, NOTHING);
    assert_int_equal(scene->actors[P1].settled, 0);
    scene_cut(scene, 1, ANYONE, false);
    scene_wait(scene, 5000, NOTHING);
    assert_string_equal(scene->actors[P1].delivered, "a,b");
    scene_free(scene);
}

static void phase_1_waits_for_a_majority_of_the_registry(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_stop(scene, P0);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, ANYONE, P1), 5000, TYPE(PROMISE));
    scene_pass(scene, MESSAGE_PROMISE, 0, P1);
    scene_pass(scene, MESSAGE_PROMISE, 1, P1);
    assert_false(view_of(scene, P1).leading);
    scene_pass(scene, MESSAGE_PROMISE, 2, P1);
    assert_true(view_of(scene, P1).leading);
    scene_free(scene);
}

static void a_q2_is_used_only_once_a_majority_has_recorded_it(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_hold(scene, TYPE(ANNOUNCE), P0, ANYONE);
    scene_break(scene, 1, ANYONE);
    scene_submit(scene, P0, "a");
    scene_wait(scene, 10, NOTHING);
    for (int acceptor = 2; acceptor <= 4; acceptor++) {
        assert_int_equal(scene->actors[P0].settled, 0);
        assert_true(scene_pass(scene, MESSAGE_ANNOUNCE, P0, acceptor));
        scene_wait(scene, 10, NOTHING);
    }
    assert_int_equal(scene->actors[P0].settled, 1);
    scene_free(scene);
}

static void a_slot_is_chosen_only_by_the_announced_q2(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    /* A membership goes to every acceptor, so that 2, 3 and 4 vote too. */
    struct membership *target = scene_file_with_q2(scene, "3");
    scene_hold(scene, TYPE(ANNOUNCE), P0, ANYONE);
    scene_hold(scene, TYPE(ACCEPT) | TYPE(ANNOUNCE), P0, 1);
    assert_true(node_reconfigure(node_of(scene, P0), target));
    scene_wait_until(scene, scene->sent[MESSAGE_VOTE][P0] >= 4, 200, NOTHING);
    assert_int_equal(view_of(scene, P0).membership->revision, 0);
    scene_heal(scene);
    scene_drain(scene, NOTHING);
    assert_int_equal(view_of(scene, P0).membership->revision, 1);
    scene_free(scene);
}

static void an_acceptor_that_has_promised_a_higher_ballot_records_nothing(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_hold(scene, EVERYTHING, P0, ANYONE);
    scene_break(scene, 1, P0);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_ANNOUNCE, P0, 2), 10, NOTHING);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, 2, P1), 5000, TYPE(PROMISE));
    scene_pass(scene, MESSAGE_ANNOUNCE, P0, 2);
    assert_null(scene_peek(scene, MESSAGE_ANNOUNCED, 2, P0));
    scene_free(scene);
}

/* Only 0 and 1 have "a". Then P0 loses both, and moves to 2 and 3. */
static struct scene *p0_moves_on_from_a(void) {
    struct scene *scene = p0_uses_0_and_1();
    scene_cut(scene, P1, ANYONE, true);
    for (int acceptor = 2; acceptor <= 4; acceptor++)
        scene_hold(scene, TYPE(VALUE) | TYPE(ENTRIES), ANYONE, acceptor);
    scene_write(scene, P0, "a");
    scene_break(scene, 0, ANYONE);
    scene_break(scene, 1, ANYONE);
    scene_drop(scene, TYPE(VALUE), ANYONE, ANYONE);
    scene_wait_until(scene, uses(scene, P0, 2, 3), 100, NOTHING);
    return scene;
}

/* P0 is gone, and P1 must not go on without "a". */
static void assert_p1_waits_for_a(struct scene *scene) {
    scene_stop(scene, P0);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_hold(scene, NOTHING, ANYONE, ANYONE);
    for (int acceptor = 2; acceptor <= 4; acceptor++) {
        scene_cut(scene, P1, acceptor, false);
        scene_restart(scene, acceptor);
    }
    scene_submit(scene, P1, "b");
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_ANNOUNCED][P1], 0);
    scene_heal(scene);
    scene_wait(scene, 5000, NOTHING);
    assert_string_equal(scene->actors[P1].delivered, "a,b");
}

static void a_q2_is_not_retired_while_the_next_lacks_its_slots(void **state) {
    (void)state;
    struct scene *scene = p0_moves_on_from_a();
    scene_wait(scene, 600, NOTHING);
    assert_p1_waits_for_a(scene);
    scene_free(scene);
}

static void a_q2_is_not_retired_while_the_next_has_its_slots_only_in_memory(void **state) {
    (void)state;
    struct scene *scene = p0_moves_on_from_a();
    scene->actors[2].sync_ms = scene->actors[3].sync_ms = 10000;
    scene_hold(scene, NOTHING, ANYONE, 2);
    scene_hold(scene, NOTHING, ANYONE, 3);
    scene_wait(scene, 600, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "a");
    assert_string_equal(scene->actors[3].delivered, "a");
    scene->actors[2].sync_ms = scene->actors[3].sync_ms = 0;
    assert_p1_waits_for_a(scene);
    scene_free(scene);
}

static void a_retired_q2_is_not_needed_any_more(void **state) {
    (void)state;
    struct scene *scene = p0_moves_on_from_a();
    scene_hold(scene, NOTHING, ANYONE, ANYONE);
    scene_wait(scene, 2000, NOTHING);
    scene_stop(scene, P0);
    for (int acceptor = 2; acceptor <= 4; acceptor++)
        scene_cut(scene, P1, acceptor, false);
    scene_write(scene, P1, "b");
    assert_string_equal(scene->actors[P1].delivered, "a,b");
    scene_free(scene);
}

static void a_new_leader_proposes_nothing_in_the_slots_that_a_retirement_names(void **state) {
    (void)state;
    struct scene *scene = p0_moves_on_from_a();
    struct heartbeat retirement = {.ballot = view_of(scene, 2).status.promised,
                                   .retired_number = 2,
                                   .retired_slot = view_of(scene, P0).status.chosen};
    scene_stop(scene, P0);
    scene_forge(scene, P0, 2, (struct message){MESSAGE_HEARTBEAT, .heartbeat = retirement});
    for (int acceptor = 2; acceptor <= 4; acceptor++)
        scene_cut(scene, P1, acceptor, false);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_submit(scene, P1, "b");
    scene_wait_until(scene, view_of(scene, P1).leading, 5000, TYPE(ACCEPT));
    scene_wait(scene, 500, TYPE(ACCEPT));
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, ANYONE));
    scene_free(scene);
}

static void the_outlook_promises_no_election_until_earlier_q2s_are_retired(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_hold(scene, TYPE(VALUE) | TYPE(ENTRIES), ANYONE, 2);
    scene_write(scene, P0, "a");
    scene_break(scene, 1, ANYONE);
    scene_wait(scene, 300, NOTHING);
    assert_true(uses(scene, P0, 0, 2));
    assert_false(node_outlook_without_leader(node_of(scene, P0)).chooses);
    scene_hold(scene, NOTHING, ANYONE, 2);
    scene_wait_until(scene, node_outlook_without_leader(node_of(scene, P0)).chooses, 3000, NOTHING);
    scene_free(scene);
}

static void a_candidate_that_cannot_reach_the_announced_q2_lets_another_try(void **state) {
    (void)state;
    struct scene *scene = p0_uses_0_and_1();
    scene_cut(scene, P0, 0, true);
    scene_cut(scene, P0, 1, true);
    scene_restart(scene, P0);
    scene_submit(scene, P1, "a");
    scene_wait_until(scene, scene->actors[P1].settled, 10000, NOTHING);
    scene_free(scene);
}

static void a_leader_that_hands_over_stays_while_it_alone_is_announced(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "1");
    membership_announce(scene->membership);
    scene_open(scene);
    scene_hold(scene, TYPE(HEARTBEAT), ANYONE, 0);
    assert_true(node_transfer(node_of(scene, 0), -1));
    scene_wait_until(scene, view_of(scene, 1).leading, 1000, NOTHING);
    struct message news = {MESSAGE_HEARTBEAT,
                           .heartbeat = {.ballot = view_of(scene, 1).status.leader,
                                         .flags = HEARTBEAT_HAS_Q2 | HEARTBEAT_SERVING,
                                         .announced = set_of(0)}};
    scene_forge(scene, 1, 0, news);
    scene_wait(scene, 50, NOTHING);
    assert_int_not_equal(scene->actors[0].stage, STAGE_DONE);
    scene_heal(scene);
    scene_wait_until(scene, scene->actors[0].stage == STAGE_DONE, 200, NOTHING);
    scene_free(scene);
}

static void a_q1_is_announced_rather_than_a_q2_with_one_that_is_too_far_behind(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(5, "4");
    membership_announce(scene->membership);
    for (int actor = 0; actor < 5; actor++)
        scene->actors[actor].options.limits.window_slots = 16;
    scene_open(scene);
    scene_hold(scene, TYPE(ACCEPT) | TYPE(VALUE) | TYPE(ENTRIES), ANYONE, 4);
    for (int value = 0; value < 20; value++)
        scene_write(scene, 0, "a");
    scene_stop(scene, 3);
    scene_write(scene, 0, "b");
    assert_false(set_has(view_of(scene, 0).announced, 4));
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_majority_and_one_member_of_the_q2_elect),
        cmocka_unit_test(a_successor_does_not_rest_on_the_leader_that_is_leaving),
        cmocka_unit_test(a_leader_that_hands_over_stays_while_it_alone_is_announced),
        cmocka_unit_test(a_q1_is_announced_rather_than_a_q2_with_one_that_is_too_far_behind),
        cmocka_unit_test(phase_1_waits_for_a_member_of_the_announced_q2),
        cmocka_unit_test(phase_1_waits_for_a_majority_of_the_registry),
        cmocka_unit_test(a_q2_is_used_only_once_a_majority_has_recorded_it),
        cmocka_unit_test(a_slot_is_chosen_only_by_the_announced_q2),
        cmocka_unit_test(an_acceptor_that_has_promised_a_higher_ballot_records_nothing),
        cmocka_unit_test(a_q2_is_not_retired_while_the_next_lacks_its_slots),
        cmocka_unit_test(a_q2_is_not_retired_while_the_next_has_its_slots_only_in_memory),
        cmocka_unit_test(a_retired_q2_is_not_needed_any_more),
        cmocka_unit_test(a_new_leader_proposes_nothing_in_the_slots_that_a_retirement_names),
        cmocka_unit_test(the_outlook_promises_no_election_until_earlier_q2s_are_retired),
        cmocka_unit_test(a_candidate_that_cannot_reach_the_announced_q2_lets_another_try),
    };
    return scene_main(tests, count, arguments);
}
