/* Nodes that are behind: fetching the log, trimming it, and snapshots. */
#include "unit/core/scene.h"

static void a_member_trims_no_further_than_its_own_snapshot(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_snapshot(scene, 1);
    scene_write(scene, 0, "b");
    node_trim(node_of(scene, 0), 2);
    scene_wait(scene, 1000, NOTHING);
    scene_cut(scene, 1, ANYONE, true);
    scene_restart(scene, 1);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    scene_free(scene);
}

static void a_snapshot_that_can_be_read_again_is_offered_again(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_snapshot(scene, 1);
    /* Only the snapshot holds "a", and the application is not back at its index. */
    scene->actors[1].disk_paused = true;
    scene_restart(scene, 1);
    scene_pass_disk_until(scene, 1, STORE_FETCH_CHUNK);
    scene_fail_disk(scene, 1);
    scene_cut(scene, 1, ANYONE, true);
    assert_int_equal(view_of(scene, 1).snapshot_index, 0);
    scene_resume_disk(scene, 1);
    scene_wait(scene, 1100, NOTHING);
    assert_int_equal(view_of(scene, 1).snapshot_index, 1);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_free(scene);
}

static void catching_up_leaves_a_slow_source(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(5, "2");
    for (int actor = 0; actor < 4; actor++)
        scene->actors[actor].options.limits.page_bytes = 1;
    scene_open(scene);
    scene_cut(scene, 4, ANYONE, true);
    for (int slot = 0; slot < 200; slot++)
        scene_write(scene, 0, "a");
    scene_cut(scene, 4, ANYONE, false);
    for (int pages = 0; pages < 12; pages++) {
        node_ping_members(node_of(scene, 4));
        scene_wait(scene, 200, TYPE(ENTRIES));
        scene_pass(scene, MESSAGE_ENTRIES, ANYONE, 4);
    }
    int sources = 0;
    for (int actor = 1; actor < 4; actor++)
        sources += scene->sent[MESSAGE_FETCH][actor] > 0;
    assert_true(sources > 1);
    scene_free(scene);
}

static void one_empty_acceptor_does_not_mean_an_empty_log(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    scene_write(scene, 3, "old");
    scene_wipe(scene, 0);
    int learner = scene_add_learner(scene);
    scene->actors[learner].options.catch_up = false;
    scene_start(scene, learner);
    scene_wait(scene, 500, NOTHING);
    scene_write(scene, 3, "new");
    assert_string_equal(scene->actors[learner].delivered, ",new");
    scene_free(scene);
}

/* 2 has "a", and the others have gone on and trimmed their logs. */
static struct scene *two_is_behind_the_trim_point(void) {
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_wait(scene, 300, NOTHING);
    scene_cut(scene, 2, ANYONE, true);
    scene_write(scene, 0, "bbbb");
    scene_write(scene, 0, "cccc");
    scene_snapshot(scene, 0);
    scene_snapshot(scene, 1);
    scene_write(scene, 0, "d");
    scene_wait(scene, 300, NOTHING);
    scene_cut(scene, 2, ANYONE, false);
    return scene;
}

static void a_member_keeps_its_log_until_it_holds_the_snapshot(void **state) {
    (void)state;
    struct scene *scene = two_is_behind_the_trim_point();
    scene_wait_until(scene, scene_peek(scene, MESSAGE_CHUNK, ANYONE, 2), 2000, TYPE(CHUNK));
    scene_wait(scene, 300, TYPE(CHUNK));
    scene_cut(scene, 2, ANYONE, true);
    scene_drop(scene, EVERYTHING, ANYONE, 2);
    scene_restart(scene, 2);
    assert_string_equal(scene->actors[2].delivered, "a");

    scene_heal(scene);
    scene_wait(scene, 3000, NOTHING);
    scene_cut(scene, 2, ANYONE, true);
    scene_restart(scene, 2);
    assert_string_equal(scene->actors[2].delivered, "a,bbbb,cccc,d");
    scene_free(scene);
}

static void a_hung_disk_is_given_up_when_a_snapshots_copy_waits_for_it(void **state) {
    (void)state;
    struct scene *scene = two_is_behind_the_trim_point();
    scene->actors[2].disk_paused = true;
    node_trim(node_of(scene, 2), 1); /* so that a write hangs too */
    scene_wait_until(scene, view_of(scene, 2).store_failed, 10000, NOTHING);
    scene_resume_disk(scene, 2);
    scene_wait(scene, 3000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "a,bbbb,cccc,d");
    scene_free(scene);
}

static void a_leader_that_cannot_fetch_what_was_chosen_lets_another_stand(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 1, ANYONE, true);
    scene_write(scene, 0, "a");
    scene_cut(scene, 1, ANYONE, false);
    scene_hold(scene, TYPE(ENTRIES), ANYONE, 1);
    scene_wait(scene, 200, NOTHING);
    assert_true(node_transfer(node_of(scene, 0), 1));
    scene_wait_until(scene, view_of(scene, 1).leading, 1000, NOTHING);
    scene_stop(scene, 0);
    scene_submit(scene, 2, "b");
    scene_wait_until(scene, scene->actors[2].settled, 6000, NOTHING);
    assert_true(view_of(scene, 2).leading);
    scene_free(scene);
}

static void a_restore_that_breaks_off_starts_over_elsewhere(void **state) {
    (void)state;
    struct scene *scene = two_is_behind_the_trim_point();
    int learner = scene_add_learner(scene);
    scene->actors[learner].options.restores = true;
    scene->actors[learner].options.limits.page_bytes = 1;
    scene_stop(scene, 2);
    scene_start(scene, learner);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_CHUNK, ANYONE, learner), 5000, TYPE(CHUNK));
    int source = scene_peek(scene, MESSAGE_CHUNK, ANYONE, learner)->from;
    scene_pass(scene, MESSAGE_CHUNK, source, learner);
    assert_string_equal(scene->actors[learner].delivered, "a,bb");
    scene_break(scene, source, learner);
    scene_wait(scene, 5000, NOTHING);
    assert_string_equal(scene->actors[learner].delivered, "a,bbbb,cccc,d");
    scene_free(scene);
}

static void a_member_that_can_get_no_snapshot_says_so(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    scene_use_snapshots(scene);
    scene->actors[0].options.saves = scene->actors[1].options.saves = false;
    scene_open(scene);
    scene_stop(scene, 2);
    scene_write(scene, 0, "a");
    node_trim(node_of(scene, 0), 1);
    scene_wait(scene, 300, NOTHING);
    scene_write(scene, 0, "b");
    scene_start(scene, 2);
    scene_wait_until(scene, scene->actors[2].stranded, 10000, NOTHING);
    assert_true(shows(scene, 2, STATUS_STRANDED) && shows(scene, 2, STATUS_LACKS_STATE));
    assert_false(shows(scene, 2, STATUS_RESTORING) || shows(scene, 2, STATUS_HAS_STATE));
    assert_string_equal(scene->actors[2].delivered, "");
    scene_free(scene);
}

static void a_member_ignores_the_option_to_skip_history(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene->actors[2].options.catch_up = false;
    scene_wipe(scene, 2);
    scene_read(scene, 2);
    scene_wait_until(scene, scene->actors[2].readable, 3000, NOTHING);
    assert_string_equal(scene->actors[2].read, "a");
    scene_free(scene);
}

static void a_learner_that_skips_history_gets_what_was_chosen_while_it_connected(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "old");
    scene_wait(scene, 100, NOTHING);
    int learner = scene_add_learner(scene);
    scene->actors[learner].options.catch_up = false;
    scene_cut(scene, learner, ANYONE, true);
    scene_start(scene, learner);
    scene_write(scene, 0, "new");
    scene_heal(scene);
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[learner].delivered, ",new");
    scene_free(scene);
}

static void a_store_takes_a_snapshot_only_once_it_names_its_cluster(void **state) {
    (void)state;
    struct scene *scene = two_is_behind_the_trim_point();
    scene_cut(scene, 2, ANYONE, true);
    scene_wipe(scene, 2);
    scene_wait(scene, 300, NOTHING);
    scene->actors[2].sync_ms = 100;
    scene_heal(scene);
    scene_wait_until(scene, view_of(scene, 2).snapshot_index, 3000, NOTHING);
    scene_cut(scene, 2, ANYONE, true);
    scene_restart(scene, 2);
    assert_int_equal(view_of(scene, 2).cluster, view_of(scene, 0).cluster);
    scene_free(scene);
}

static void a_member_that_lacks_only_empty_slots_keeps_its_log_too(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_wait(scene, 300, NOTHING);
    scene_cut(scene, 2, ANYONE, true);
    /* Each new leader fills a slot, with no value. */
    for (int leader = 1; leader >= 0; leader--) {
        assert_true(node_transfer(node_of(scene, leader), leader));
        scene_wait(scene, 300, NOTHING);
    }
    scene_snapshot(scene, 0);
    scene_snapshot(scene, 1);
    node_pause_snapshot(node_of(scene, 2), true);
    scene_heal(scene);
    scene_wait(scene, 1000, TYPE(CHUNK));
    scene_cut(scene, 2, ANYONE, true);
    scene_restart(scene, 2);
    assert_string_equal(scene->actors[2].delivered, "a");
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_member_trims_no_further_than_its_own_snapshot),
        cmocka_unit_test(a_snapshot_that_can_be_read_again_is_offered_again),
        cmocka_unit_test(catching_up_leaves_a_slow_source),
        cmocka_unit_test(one_empty_acceptor_does_not_mean_an_empty_log),
        cmocka_unit_test(a_member_keeps_its_log_until_it_holds_the_snapshot),
        cmocka_unit_test(a_hung_disk_is_given_up_when_a_snapshots_copy_waits_for_it),
        cmocka_unit_test(a_leader_that_cannot_fetch_what_was_chosen_lets_another_stand),
        cmocka_unit_test(a_restore_that_breaks_off_starts_over_elsewhere),
        cmocka_unit_test(a_member_that_can_get_no_snapshot_says_so),
        cmocka_unit_test(a_member_ignores_the_option_to_skip_history),
        cmocka_unit_test(a_learner_that_skips_history_gets_what_was_chosen_while_it_connected),
        cmocka_unit_test(a_store_takes_a_snapshot_only_once_it_names_its_cluster),
        cmocka_unit_test(a_member_that_lacks_only_empty_slots_keeps_its_log_too),
    };
    return scene_main(tests, count, arguments);
}
