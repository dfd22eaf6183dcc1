/* What an acceptor says must outlive a crash, and a store that fails must stop it from speaking. */
#include "unit/core/scene.h"

enum { A0, A1, A2, P0, P1 };

static void a_vote_outlives_a_crash(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "2");
    scene_cut(scene, A2, ANYONE, true);
    scene_submit(scene, P0, "a");
    scene_wait_until(scene, scene->actors[P0].settled, 100,
                     TYPE(COMMIT) | TYPE(VALUE) | TYPE(HEARTBEAT));
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_stop(scene, P0);
    scene_stop(scene, A0);
    scene_restart(scene, A1);
    scene_heal(scene);
    scene_write(scene, P1, "b");
    assert_string_equal(scene->actors[P1].delivered, "a,b");
    scene_free(scene);
}

static void a_promise_outlives_a_crash(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "2");
    scene_submit(scene, P0, "a");
    scene_hold(scene, EVERYTHING, P0, ANYONE);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, A1, P1), 5000, TYPE(PROMISE));
    scene_restart(scene, A1);
    assert_true(scene_pass(scene, MESSAGE_ACCEPT, P0, A1));
    assert_null(scene_peek(scene, MESSAGE_VOTE, A1, P0));
    scene_free(scene);
}

static void no_vote_follows_a_failed_sync(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    scene_cut(scene, A2, ANYONE, true);
    scene->actors[A1].disk_paused = true;
    scene_submit(scene, P0, "a");
    scene_drain(scene, NOTHING);
    scene_fail_disk(scene, A1);
    scene_wait(scene, 1000, NOTHING);
    assert_int_equal(scene->actors[P0].settled, 0);
    scene_resume_disk(scene, A1);
    scene_wait(scene, 2000, NOTHING);
    assert_int_equal(scene->actors[P0].settled, 1);
    scene_free(scene);
}

static void a_store_is_seated_only_once_its_incarnation_is_durable(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t epoch = view_of(scene, 0).membership->epoch;
    scene->actors[2].sync_ms = 300;
    scene_wipe(scene, 2);
    scene_wait(scene, 250, NOTHING);
    assert_int_equal(view_of(scene, 0).membership->epoch, epoch);
    scene->actors[2].sync_ms = 0;
    scene_wait_until(scene, shows(scene, 2, STATUS_SEATED), 1000, NOTHING);
    scene_free(scene);
}

static void a_failed_store_does_not_end_the_last_possible_term(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "2");
    scene_cut(scene, 3, ANYONE, true);
    scene_cut(scene, 4, ANYONE, true);
    scene_wait(scene, 2000, NOTHING);
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_fail_disk(scene, 0);
    scene_resume_disk(scene, 0);
    scene_wait(scene, 5000, NOTHING);
    assert_true(view_of(scene, 0).store_failed);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_cut(scene, 3, ANYONE, false);
    scene_wait(scene, 2000, NOTHING);
    assert_false(view_of(scene, 0).store_failed);
    scene_free(scene);
}

static void a_store_that_opens_late_keeps_its_log(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    scene_cut(scene, A2, ANYONE, true);
    scene_write(scene, P0, "a");
    scene->actors[A2].disk_paused = true;
    scene_restart(scene, A2);
    scene_fail_disk(scene, A2);
    scene_wait(scene, 90, NOTHING);

    /* Without a store it asks to skip the log, and the answer comes after the store has opened. */
    scene_cut(scene, A2, ANYONE, false);
    node_ping_members(node_of(scene, A2));
    scene_wait(scene, 20, TYPE(ENTRIES));
    scene_resume_disk(scene, A2);
    assert_true(scene_pass(scene, MESSAGE_ENTRIES, ANYONE, A2) > 0);
    scene_wait(scene, 1000, NOTHING);
    scene_cut(scene, A2, ANYONE, true);
    scene_restart(scene, A2);
    assert_string_equal(scene->actors[A2].delivered, "a");
    scene_free(scene);
}

static void a_slow_disk_is_not_a_hung_one(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    static char value[MAX_VALUE_BYTES];
    scene->actors[1].disk_paused = true;
    for (int i = 0; i < 2; i++)
        assert_int_equal(node_submit(node_of(scene, 0), value, sizeof value), SUBMIT_OK);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 3000, TYPE(FETCH));
    assert_true(view_of(scene, 1).status.index < view_of(scene, 0).status.index);
    assert_false(view_of(scene, 1).store_failed);
    scene_wait_until(scene, view_of(scene, 1).store_failed, 10000, TYPE(FETCH));
    scene_free(scene);
}

static void a_hung_store_offers_no_state_to_skip_to(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    for (int hung = 0; hung <= 1; hung++) {
        scene->actors[1].disk_paused = hung;
        scene_submit(scene, 0, "a");
        scene_wait(scene, 600, NOTHING);
        scene_forge(scene, 0, 1, (struct message){MESSAGE_FETCH, .fetch = {.id = 1}});
        assert_int_equal(scene_peek(scene, MESSAGE_ENTRIES, 1, 0)->blob == NULL, hung);
    }
    scene_free(scene);
}

static void a_leader_gives_up_a_hung_store_that_the_others_wait_for(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "1");
    scene->actors[0].options.limits.cache_bytes = 1;
    scene_open(scene);
    scene_cut(scene, 0, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 300, NOTHING);
    scene_submit(scene, 0, "b");
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "c");
    scene_cut(scene, 0, ANYONE, false);
    scene_wait_until(scene, view_of(scene, 0).store_failed, 5000, TYPE(FETCH));
    scene_free(scene);
}

static void a_store_whose_reads_hang_counts_as_stalled(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    scene->actors[1].options.limits.cache_bytes = 1;
    scene_open(scene);
    for (int slot = 0; slot < 3; slot++) {
        scene_submit(scene, 0, "a");
        scene_wait(scene, 500, NOTHING);
    }
    scene->actors[1].disk_paused = true;
    for (int fetch = 0; fetch < 2; fetch++) {
        assert_false(shows(scene, 1, STATUS_STALLED));
        scene_forge(scene, 0, 1, (struct message){MESSAGE_FETCH, .fetch = {.id = 1, .slot = 1}});
        scene_wait(scene, 1000, NOTHING);
    }
    assert_true(shows(scene, 1, STATUS_STALLED));
    scene_free(scene);
}

static void a_vote_waits_for_its_write(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene->actors[1].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], 1);
    assert_int_equal(scene->sent[MESSAGE_VOTE][0], 0);
    assert_int_equal(scene->actors[0].settled, 0);
    scene_resume_disk(scene, 1);
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->actors[0].settled, 1);
    scene_free(scene);
}

static void a_q2_of_one_waits_for_the_leaders_own_write(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_drain(scene, NOTHING);
    for (int actor = 0; actor < 3; actor++)
        assert_string_equal(scene->actors[actor].delivered, "");
    scene_resume_disk(scene, 0);
    assert_string_equal(scene->actors[0].delivered, "a");
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_vote_outlives_a_crash),
        cmocka_unit_test(a_promise_outlives_a_crash),
        cmocka_unit_test(no_vote_follows_a_failed_sync),
        cmocka_unit_test(a_store_is_seated_only_once_its_incarnation_is_durable),
        cmocka_unit_test(a_failed_store_does_not_end_the_last_possible_term),
        cmocka_unit_test(a_store_that_opens_late_keeps_its_log),
        cmocka_unit_test(a_slow_disk_is_not_a_hung_one),
        cmocka_unit_test(a_hung_store_offers_no_state_to_skip_to),
        cmocka_unit_test(a_leader_gives_up_a_hung_store_that_the_others_wait_for),
        cmocka_unit_test(a_store_whose_reads_hang_counts_as_stalled),
        cmocka_unit_test(a_vote_waits_for_its_write),
        cmocka_unit_test(a_q2_of_one_waits_for_the_leaders_own_write),
    };
    return scene_main(tests, count, arguments);
}
