/* Members compare a running hash of their logs, so that a store that was tampered with is found. */
#include "unit/core/scene.h"

static struct scene *edit_the_store_of(struct scene *scene, int actor) {
    scene_write(scene, 0, "truth");
    scene_wait(scene, 300, NOTHING);
    scene_stop(scene, actor);
    disk_edit(scene->actors[actor].disk, "truth", "falsy");
    return scene;
}

static bool has_diverged(const struct scene *scene, int actor) {
    return shows(scene, actor, STATUS_DIVERGED);
}

static void a_member_that_is_outvoted_stops_serving_and_the_others_go_on(void **state) {
    (void)state;
    struct scene *scene = edit_the_store_of(scene_replicas(3, "2"), 2);
    scene_start(scene, 2);
    scene_wait_until(scene, has_diverged(scene, 2), 2000, NOTHING);
    scene_read(scene, 2);
    scene_write(scene, 0, "b");
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[2].readable, 0);
    assert_string_equal(scene->actors[2].delivered, "falsy");
    assert_false(view_of(scene, 2).serves || shows(scene, 2, STATUS_ACCEPTS));
    assert_false(has_diverged(scene, 0) || has_diverged(scene, 1));

    scene_wipe(scene, 2);
    scene_wait_until(scene, view_of(scene, 2).serves, 3000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "truth,b");
    scene_free(scene);
}

static void a_member_that_has_diverged_neither_votes_nor_passes_its_log_on(void **state) {
    (void)state;
    struct scene *scene = edit_the_store_of(scene_replicas(3, "2"), 2);
    scene_start(scene, 2);
    scene_wait_until(scene, has_diverged(scene, 2), 2000, NOTHING);
    scene_forge(scene, 1, 2, (struct message){MESSAGE_FETCH, .fetch = {.id = 1, .slot = 1}});
    assert_null(scene_peek(scene, MESSAGE_ENTRIES, 2, ANYONE));
    scene_stop(scene, 1);
    scene_submit(scene, 0, "b");
    scene_wait(scene, 500, NOTHING);
    assert_int_equal(scene->actors[0].last_index, 1);
    scene_free(scene);
}

static void in_a_tie_both_sides_stop_until_a_third_member_decides(void **state) {
    (void)state;
    struct scene *scene = edit_the_store_of(scene_replicas(3, "2"), 2);
    scene_stop(scene, 1);
    scene_restart(scene, 0);
    scene_start(scene, 2);
    scene_wait_until(scene, has_diverged(scene, 0) && has_diverged(scene, 2), 5000, NOTHING);
    scene_start(scene, 1);
    scene_write(scene, 0, "b");
    scene_wait(scene, 1000, NOTHING);
    assert_true(has_diverged(scene, 2));
    assert_string_equal(scene->actors[1].delivered, "truth,b");
    scene_free(scene);
}

static void a_leader_whose_store_was_edited_is_outvoted_too(void **state) {
    (void)state;
    struct scene *scene = edit_the_store_of(scene_replicas(3, "2"), 0);
    scene_start(scene, 0);
    scene_wait_until(scene, has_diverged(scene, 0), 2000, NOTHING);
    scene_write(scene, 1, "b");
    assert_string_equal(scene->actors[2].delivered, "truth,b");
    scene_free(scene);
}

static void the_hash_outlives_trimming_restarts_and_jumps(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_snapshot(scene, 0);
    scene_snapshot(scene, 1);
    scene_restart(scene, 1);
    scene_wipe(scene, 2);
    scene_write(scene, 0, "b");
    scene_wait(scene, 3000, NOTHING);
    uint64_t sum = node_view_member(node_of(scene, 1), false, 0).status.hash.sum;
    for (int actor = 0; actor < 3; actor++) {
        assert_true(view_of(scene, actor).serves);
        struct member_view seen = node_view_member(node_of(scene, (actor + 1) % 3), false, actor);
        assert_int_equal(seen.status.hash.first_slot, 1);
        assert_int_equal(seen.status.hash.sum, sum);
    }
    scene_free(scene);
}

static void two_sides_make_no_quorum_together_while_they_wait_for_a_verdict(void **state) {
    (void)state;
    struct scene *scene = edit_the_store_of(scene_replicas(3, "2"), 2);
    scene_stop(scene, 1);
    scene_restart(scene, 0);
    scene_start(scene, 2);
    scene_submit(scene, 0, "b");
    scene_wait(scene, 2000, NOTHING);
    assert_int_equal(scene->actors[0].settled, 0);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_member_that_is_outvoted_stops_serving_and_the_others_go_on),
        cmocka_unit_test(a_member_that_has_diverged_neither_votes_nor_passes_its_log_on),
        cmocka_unit_test(in_a_tie_both_sides_stop_until_a_third_member_decides),
        cmocka_unit_test(a_leader_whose_store_was_edited_is_outvoted_too),
        cmocka_unit_test(the_hash_outlives_trimming_restarts_and_jumps),
        cmocka_unit_test(two_sides_make_no_quorum_together_while_they_wait_for_a_verdict),
    };
    return scene_main(tests, count, arguments);
}
