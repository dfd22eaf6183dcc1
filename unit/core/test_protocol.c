/* A value's path from its client to every learner, and who leads meanwhile. */
#include "unit/core/scene.h"

static void each_learner_gets_the_bytes_once_and_mostly_from_a_relay(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(8, "3");
    scene_submit(scene, 0, "a");
    assert_null(scene_peek(scene, MESSAGE_VALUE, 0, ANYONE));
    scene_wait(scene, 5, NOTHING);
    for (int actor = 1; actor < 8; actor++) {
        assert_int_equal(scene->sent[MESSAGE_ACCEPT][actor], actor < 3);
        assert_int_equal(scene->sent[MESSAGE_VALUE][actor], actor >= 3);
        assert_int_equal(scene->sent[MESSAGE_ENTRIES][actor], 0);
        assert_string_equal(scene->actors[actor].delivered, "a");
    }
    scene_free(scene);
}

static void over_long_links_a_burst_travels_in_chunks(void **state) {
    (void)state;
    for (int far = 0; far < 2; far++) {
        struct scene *scene = scene_replicas(3, "2");
        scene_wipe(scene, 2);
        scene_pass(scene, MESSAGE_PING, 2, ANYONE);
        scene->now += far ? 10000 : 100;
        scene_pass(scene, MESSAGE_STATUS, ANYONE, 2);
        static const char value[64];
        for (int i = 0; i < 500; i++)
            assert_int_equal(node_submit(scene->actors[2].node, value, sizeof value), SUBMIT_OK);
        scene_wait(scene, 1000, NOTHING);
        assert_int_equal(scene->actors[2].settled, 500);
        assert_int_equal(scene->sent[MESSAGE_SUBMIT][0] >= 8, far);
        scene_free(scene);
    }
}

static void silence_widens_the_quorum_and_the_suspect_is_avoided(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(4, "2");
    scene_cut(scene, 1, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 25, NOTHING);
    assert_int_equal(scene->actors[0].settled, 1);
    scene_submit(scene, 0, "b");
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, 0, 1));
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->actors[0].settled, 2);
    scene_free(scene);
}

static void a_leader_needs_only_a_q2(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(4, "2");
    scene_cut(scene, 1, ANYONE, true);
    scene_cut(scene, 2, ANYONE, true);
    scene_wait(scene, 5000, NOTHING);
    scene_submit(scene, 3, "a");
    scene_wait(scene, 5, NOTHING);
    assert_string_equal(scene->actors[3].delivered, "a");
    assert_false(view_of(scene, 0).can_elect);
    scene_free(scene);
}

static void a_half_connected_proposer_unseats_nobody(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 0, 1, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 10000, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_PREPARE][2], 0);
    assert_int_equal(view_of(scene, 2).leader, 0);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_free(scene);
}

static void a_lost_slot_voids_the_batches_that_counted_on_it(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "2");
    enum { OLD = 3, NEW = 4 };
    scene_submit(scene, OLD, "a");
    scene_cut(scene, OLD, ANYONE, true);
    scene_drain(scene, NOTHING);
    scene_cut(scene, OLD, ANYONE, false);
    scene_submit(scene, OLD, "b");
    assert_int_equal(scene_pass(scene, MESSAGE_ACCEPT, OLD, ANYONE), 2);
    scene_cut(scene, OLD, ANYONE, true);

    /* A Q2 voted for "b", but delivering it would put it before "a". */
    scene_submit(scene, NEW, "c");
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[NEW].delivered, "c");
    scene_cut(scene, OLD, ANYONE, false);
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[NEW].delivered, "c,a,b");
    assert_int_equal(scene->actors[OLD].last_index, 3);
    scene_free(scene);
}

static void a_retry_after_a_lost_reply_is_applied_once(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "3");
    scene_submit(scene, 4, "a");
    assert_int_equal(scene_pass(scene, MESSAGE_SUBMIT, 4, 0), 1);
    scene_cut(scene, 4, ANYONE, true);
    scene_wait(scene, 5, NOTHING);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_cut(scene, 4, ANYONE, false);
    scene_cut(scene, 0, ANYONE, true);
    scene_wait(scene, 2000, TYPE(ENTRIES) | TYPE(VALUE));
    assert_true(scene->sent[MESSAGE_SUBMIT][1] > 0);
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[4].delivered, "a");
    assert_int_equal(scene->actors[4].settled, 1);
    scene_free(scene);
}

static void two_transfers_to_a_dead_proposer_are_both_refused(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_wait(scene, 1000, NOTHING);
    for (int actor = 0; actor < 2; actor++)
        assert_true(node_transfer(node_of(scene, actor), 2));
    scene_wait(scene, 1000, NOTHING);
    for (int actor = 0; actor < 2; actor++)
        assert_int_equal(scene->actors[actor].stage, STAGE_REFUSED);
    scene_free(scene);
}

static void a_transfer_is_not_refused_for_links_that_have_healed(void **state) {
    (void)state;
    for (uint64_t cut_ms = 4000; cut_ms < 5000; cut_ms += 100) {
        struct scene *scene = scene_replicas(5, "2");
        scene_cut(scene, 4, 1, true);
        scene_cut(scene, 4, 2, true);
        scene_wait(scene, cut_ms, NOTHING);
        scene_heal(scene);
        assert_true(node_transfer(node_of(scene, 0), 4));
        scene_wait_until(scene, view_of(scene, 4).leading, 3000, NOTHING);
        scene_free(scene);
    }
}

static void an_accept_may_use_the_room_that_its_commit_frees(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    scene->actors[1].options.limits.window_bytes = 1;
    scene_open(scene);
    scene_submit(scene, 0, "a");
    scene_drain(scene, TYPE(COMMIT));
    scene_submit(scene, 0, "b");
    scene_drain(scene, TYPE(COMMIT));
    assert_int_equal(scene->actors[0].settled, 2);
    scene_free(scene);
}

static void rivals_let_a_long_phase_1_end(void **state) {
    (void)state;
    enum { FIRST = 3, SLOTS = 16 };
    struct scene *scene = scene_cast_roles(3, 2, "3");
    for (int acceptor = 0; acceptor < 3; acceptor++)
        scene->actors[acceptor].options.limits.page_bytes = 1;
    scene_open(scene);
    for (int slot = 0; slot < SLOTS; slot++)
        scene_submit(scene, FIRST, "a");
    scene_pass(scene, MESSAGE_ACCEPT, FIRST, ANYONE);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_restart(scene, FIRST);
    for (int pages = 0; view_of(scene, 0).status.index < SLOTS; pages++) {
        assert_true(pages < 300);
        scene_wait(scene, 100, TYPE(PROMISE));
        scene_pass(scene, MESSAGE_PROMISE, ANYONE, ANYONE);
    }
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_learner_gets_the_bytes_once_and_mostly_from_a_relay),
        cmocka_unit_test(over_long_links_a_burst_travels_in_chunks),
        cmocka_unit_test(silence_widens_the_quorum_and_the_suspect_is_avoided),
        cmocka_unit_test(a_leader_needs_only_a_q2),
        cmocka_unit_test(a_half_connected_proposer_unseats_nobody),
        cmocka_unit_test(a_lost_slot_voids_the_batches_that_counted_on_it),
        cmocka_unit_test(a_retry_after_a_lost_reply_is_applied_once),
        cmocka_unit_test(two_transfers_to_a_dead_proposer_are_both_refused),
        cmocka_unit_test(a_transfer_is_not_refused_for_links_that_have_healed),
        cmocka_unit_test(an_accept_may_use_the_room_that_its_commit_frees),
        cmocka_unit_test(rivals_let_a_long_phase_1_end),
    };
    return scene_main(tests, count, arguments);
}
