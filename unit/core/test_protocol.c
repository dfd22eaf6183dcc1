/* One rule of docs/protocol.md in each test, as a trace of messages. */
#include "unit/core/scene.h"

static struct node_view view_of(const struct scene *scene, int actor) {
    return node_view(scene->actors[actor].node);
}

static void a_vote_waits_for_its_write(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene->actors[1].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_drain(scene, 0);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], 1);
    assert_int_equal(scene->sent[MESSAGE_VOTE][0], 0);
    assert_int_equal(scene->actors[0].settled, 0);
    scene_resume_disk(scene, 1);
    scene_drain(scene, 0);
    assert_int_equal(scene->actors[0].settled, 1);
    scene_free(scene);
}

static void a_q2_of_one_waits_for_the_leaders_own_write(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_drain(scene, 0);
    for (int actor = 0; actor < 3; actor++)
        assert_string_equal(scene->actors[actor].delivered, "");
    scene_resume_disk(scene, 0);
    assert_string_equal(scene->actors[0].delivered, "a");
    scene_free(scene);
}

static void each_learner_gets_the_bytes_once_and_mostly_from_a_relay(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(8, "3");
    scene_submit(scene, 0, "a");
    assert_null(scene_peek(scene, MESSAGE_VALUE, 0, ANYONE));
    scene_wait(scene, 5, 0);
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
        scene_wait(scene, 1000, 0);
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
    scene_wait(scene, 25, 0);
    assert_int_equal(scene->actors[0].settled, 1);
    scene_submit(scene, 0, "b");
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, 0, 1));
    scene_drain(scene, 0);
    assert_int_equal(scene->actors[0].settled, 2);
    scene_free(scene);
}

static void a_leader_needs_only_a_q2(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(4, "2");
    scene_cut(scene, 1, ANYONE, true);
    scene_cut(scene, 2, ANYONE, true);
    scene_wait(scene, 5000, 0);
    scene_submit(scene, 3, "a");
    scene_wait(scene, 5, 0);
    assert_string_equal(scene->actors[3].delivered, "a");
    assert_false(view_of(scene, 0).can_elect);
    scene_free(scene);
}

static void a_half_connected_proposer_unseats_nobody(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 0, 1, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 10000, 0);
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
    scene_drain(scene, 0);
    scene_cut(scene, OLD, ANYONE, false);
    scene_submit(scene, OLD, "b");
    assert_int_equal(scene_pass(scene, MESSAGE_ACCEPT, OLD, ANYONE), 2);
    scene_cut(scene, OLD, ANYONE, true);

    /* A Q2 voted for "b", but delivering it would put it before "a". */
    scene_submit(scene, NEW, "c");
    scene_wait(scene, 2000, 0);
    assert_string_equal(scene->actors[NEW].delivered, "c");
    scene_cut(scene, OLD, ANYONE, false);
    scene_wait(scene, 2000, 0);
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
    scene_wait(scene, 5, 0);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_cut(scene, 4, ANYONE, false);
    scene_cut(scene, 0, ANYONE, true);
    scene_wait(scene, 2000, 1u << MESSAGE_ENTRIES | 1u << MESSAGE_VALUE);
    assert_true(scene->sent[MESSAGE_SUBMIT][1] > 0);
    scene_wait(scene, 2000, 0);
    assert_string_equal(scene->actors[4].delivered, "a");
    assert_int_equal(scene->actors[4].settled, 1);
    scene_free(scene);
}

static void a_restarted_proposer_takes_a_higher_ballot(void **state) {
    (void)state;
    struct scene *scene = scene_roles(4, 1, "3");
    uint64_t used = view_of(scene, 0).status.promised;
    /* Acceptors 2 and 3 are a Q1 on their own, and may never have heard of that ballot. */
    scene_cut(scene, 4, 0, true);
    scene_cut(scene, 4, 1, true);
    scene_wipe(scene, 4);
    scene_wait(scene, 3000, 0);
    assert_int_equal(scene->sent[MESSAGE_PREPARE][3], 0);
    scene_cut(scene, 4, 1, false);
    scene_wait(scene, 3000, 0);
    assert_true(view_of(scene, 3).status.promised > used);
    scene_free(scene);
}

static void a_wiped_acceptor_waits_for_the_one_that_has_the_value(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 5, 0);
    scene_cut(scene, 0, ANYONE, true);
    scene_cut(scene, 1, 2, false);
    scene_wipe(scene, 1);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 10000, 0);
    assert_int_equal(view_of(scene, 2).leader, -1);
    assert_false(view_of(scene, 1).status.flags & STATUS_ACCEPTS);

    scene_cut(scene, 0, ANYONE, false);
    scene_wait(scene, 3000, 0);
    assert_true(view_of(scene, 1).status.flags & STATUS_SEATED);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    scene_free(scene);
}

static void a_wiped_acceptor_recovers_when_q2_is_everyone(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "3");
    scene_submit(scene, 0, "a");
    scene_wait(scene, 5, 0);
    scene_wipe(scene, 0);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 5000, 0);
    assert_true(view_of(scene, 0).status.flags & STATUS_SEATED);
    assert_string_equal(scene->actors[0].delivered, "a,b");
    scene_free(scene);
}

static void a_read_writes_nothing_and_a_deposed_leader_cannot_answer_it(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "2");
    node_read(scene->actors[0].node);
    scene_drain(scene, 0);
    assert_int_equal(scene->actors[0].readable, 1);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], 0);

    scene_cut(scene, 0, ANYONE, true);
    node_read(scene->actors[0].node);
    scene_submit(scene, 1, "a");
    scene_wait(scene, 3000, 0);
    assert_int_equal(scene->actors[1].settled, 1);
    assert_int_equal(scene->actors[0].readable, 1);
    scene_cut(scene, 0, ANYONE, false);
    for (int ms = 0; scene->actors[0].readable < 2; ms++) {
        assert_true(ms < 3000);
        scene_wait(scene, 1, 0);
    }
    assert_string_equal(scene->actors[0].delivered, "a");
    scene_free(scene);
}

static void a_target_that_renumbers_running_members_is_refused(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "3");
    struct membership *target = membership_copy(scene->membership);
    assert_non_null(target);
    target->acceptors[3] = target->proposers[3] = scene->membership->acceptors[4];
    target->acceptors[4] = target->proposers[4] = scene->membership->acceptors[3];
    uint64_t epoch = view_of(scene, 0).membership->epoch;
    assert_true(node_reconfigure(scene->actors[1].node, target));
    scene_wait(scene, 3000, 0);
    assert_int_equal(scene->actors[1].stage, STAGE_REFUSED);
    assert_int_equal(view_of(scene, 0).membership->epoch, epoch);
    membership_release(target);
    scene_free(scene);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_vote_waits_for_its_write),
        cmocka_unit_test(a_q2_of_one_waits_for_the_leaders_own_write),
        cmocka_unit_test(each_learner_gets_the_bytes_once_and_mostly_from_a_relay),
        cmocka_unit_test(over_long_links_a_burst_travels_in_chunks),
        cmocka_unit_test(silence_widens_the_quorum_and_the_suspect_is_avoided),
        cmocka_unit_test(a_leader_needs_only_a_q2),
        cmocka_unit_test(a_half_connected_proposer_unseats_nobody),
        cmocka_unit_test(a_lost_slot_voids_the_batches_that_counted_on_it),
        cmocka_unit_test(a_retry_after_a_lost_reply_is_applied_once),
        cmocka_unit_test(a_restarted_proposer_takes_a_higher_ballot),
        cmocka_unit_test(a_wiped_acceptor_waits_for_the_one_that_has_the_value),
        cmocka_unit_test(a_wiped_acceptor_recovers_when_q2_is_everyone),
        cmocka_unit_test(a_read_writes_nothing_and_a_deposed_leader_cannot_answer_it),
        cmocka_unit_test(a_target_that_renumbers_running_members_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
