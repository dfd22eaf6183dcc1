/* An application with state of its own: resuming, pausing, and work that only a leader may do. */
#include "unit/core/scene.h"

#include <string.h>

/* Every store is lost, and the applications' own files still hold "a" and "b". */
static struct scene *lose_all_stores(uint64_t *old_cluster) {
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_write(scene, 0, "b");
    *old_cluster = view_of(scene, 0).cluster;
    for (int actor = 0; actor < 3; actor++) {
        scene->actors[actor].may_halt = true;
        scene_wipe(scene, actor);
    }
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    return scene;
}

static void a_member_that_resumes_beyond_the_log_serves_nothing_and_halts(void **state) {
    (void)state;
    uint64_t old_cluster;
    struct scene *scene = lose_all_stores(&old_cluster);
    for (int actor = 0; actor < 3; actor++) {
        node_resume_after(node_of(scene, actor), 2);
        scene_submit(scene, actor, "c");
        scene_read(scene, actor);
    }
    scene_wait(scene, 5000, NOTHING);
    for (int actor = 0; actor < 3; actor++) {
        assert_true(scene->actors[actor].halted);
        assert_int_equal(scene->actors[actor].settled, 0);
        assert_int_equal(scene->actors[actor].readable, 0);
    }
    scene_free(scene);
}

static void a_member_that_expects_another_cluster_halts_before_it_delivers(void **state) {
    (void)state;
    uint64_t old_cluster;
    struct scene *scene = lose_all_stores(&old_cluster);
    node_expect_cluster(node_of(scene, 2), old_cluster);
    scene_write(scene, 0, "c");
    scene_wait(scene, 1000, NOTHING);
    assert_true(scene->actors[2].halted);
    assert_string_equal(scene->actors[2].delivered, "");
    scene_free(scene);
}

static void a_member_whose_store_is_merely_behind_resumes(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_wipe(scene, 2);
    node_resume_after(node_of(scene, 2), 1);
    node_expect_cluster(node_of(scene, 2), view_of(scene, 0).cluster);
    scene_write(scene, 2, "b");
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, ",b");
    scene_free(scene);
}

static void a_member_that_pauses_delivery_goes_on_voting_and_keeps_its_log(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(2, "2");
    scene->actors[1].options.limits.cache_bytes = 1;
    scene_open(scene);
    node_pause_delivery(node_of(scene, 1), true);
    scene_write(scene, 0, "a");
    scene_write(scene, 0, "b");
    node_trim(node_of(scene, 0), 2);
    scene_read(scene, 1);
    scene_wait(scene, 1000, NOTHING);
    assert_string_equal(scene->actors[1].delivered, "");
    assert_int_equal(scene->actors[1].readable, 0);
    node_pause_delivery(node_of(scene, 1), false);
    scene_wait(scene, 100, NOTHING);
    assert_string_equal(scene->actors[1].read, "a,b");
    scene_free(scene);
}

static enum submit_result submit_fenced(struct scene *scene, int actor, uint64_t fence,
                                        const char *value) {
    enum submit_result result =
        node_submit_fenced(node_of(scene, actor), fence, value, strlen(value));
    scene_drain(scene, EVERYTHING);
    return result;
}

static void a_stalled_leaders_fenced_value_is_never_chosen(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t fence = node_fence(node_of(scene, 0));
    assert_int_equal(node_fence(node_of(scene, 1)), 0);
    scene_cut(scene, 0, ANYONE, true);
    assert_int_equal(submit_fenced(scene, 0, fence, "stale"), SUBMIT_OK);
    scene_submit(scene, 0, "plain");
    scene_write(scene, 1, "fresh");
    assert_true(node_fence(node_of(scene, 1)) > fence);
    assert_int_equal(scene->actors[0].fenced, 0);

    scene_heal(scene);
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[0].fenced, 1);
    assert_string_equal(scene->actors[0].delivered, "fresh,plain");
    assert_int_equal(submit_fenced(scene, 0, fence, "stale"), SUBMIT_FENCED);
    scene_free(scene);
}

static void a_fenced_value_that_the_next_leader_recovers_counts_as_chosen(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    assert_int_equal(submit_fenced(scene, 0, node_fence(node_of(scene, 0)), "a"), SUBMIT_OK);
    scene_pass(scene, MESSAGE_ACCEPT, 0, 1);
    scene_cut(scene, 0, ANYONE, true);
    scene_write(scene, 1, "b");
    scene_heal(scene);
    scene_wait(scene, 3000, NOTHING);
    assert_string_equal(scene->actors[0].delivered, "a,b");
    assert_int_equal(scene->actors[0].settled, 1);
    assert_int_equal(scene->actors[0].fenced, 0);
    scene_free(scene);
}

static void a_leader_takes_no_submit_that_is_fenced_by_another_ballot(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t fence = node_fence(node_of(scene, 0));
    for (uint64_t other = 0; other <= 1; other++) {
        struct submit submit = {
            .session = 7 + other, .sequence = 1, .count = 1, .oldest = 1, .fence = fence - other};
        scene_forge(
            scene, 1, 0,
            (struct message){MESSAGE_SUBMIT, .submit = submit, .blob = blob_copy("\1a", 2)});
        scene_wait(scene, 10, NOTHING);
        assert_string_equal(scene->actors[0].delivered, "a");
    }
    scene_free(scene);
}

static void a_new_leader_has_no_fence_until_it_has_delivered_what_came_before(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    node_pause_delivery(node_of(scene, 1), true);
    scene_write(scene, 0, "a");
    scene_stop(scene, 0);
    scene_write(scene, 2, "b");
    assert_true(view_of(scene, 1).leading);
    assert_int_equal(node_fence(node_of(scene, 1)), 0);
    node_pause_delivery(node_of(scene, 1), false);
    scene_drain(scene, NOTHING);
    assert_int_not_equal(node_fence(node_of(scene, 1)), 0);
    scene_free(scene);
}

static void a_member_that_was_ahead_gets_nothing_when_the_new_log_overtakes_it(void **state) {
    (void)state;
    uint64_t old_cluster;
    struct scene *scene = lose_all_stores(&old_cluster);
    node_resume_after(node_of(scene, 2), 2);
    scene_wait_until(scene, scene->sent[MESSAGE_READ_POINT][2], 3000, NOTHING);
    scene_wait(scene, 10, NOTHING);
    for (int value = 0; value < 3; value++)
        scene_write(scene, 0, "c");
    scene_wait_until(scene, scene->actors[2].halted, 1000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "");
    scene_free(scene);
}

static void a_member_that_is_ahead_of_a_restored_log_does_not_hold_up_the_founding(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "1");
    scene_write(scene, 0, "a");
    scene_snapshot(scene, 0);
    scene_wait(scene, 300, NOTHING);
    struct disk *backup = disk_backup(scene->actors[0].disk); /* trimmed, and with no snapshot */
    for (int actor = 0; actor < 3; actor++)
        scene_replace_disk(scene, actor, disk_restore(backup, scene->membership));
    disk_free(backup);
    scene->actors[2].may_halt = true;
    node_resume_after(node_of(scene, 2), 5);
    scene_wait_until(scene, scene->actors[2].halted, 10000, NOTHING);
    assert_true(shows(scene, 0, STATUS_SEATED));
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_member_that_resumes_beyond_the_log_serves_nothing_and_halts),
        cmocka_unit_test(a_member_that_expects_another_cluster_halts_before_it_delivers),
        cmocka_unit_test(a_member_whose_store_is_merely_behind_resumes),
        cmocka_unit_test(a_member_that_is_ahead_of_a_restored_log_does_not_hold_up_the_founding),
        cmocka_unit_test(a_member_that_pauses_delivery_goes_on_voting_and_keeps_its_log),
        cmocka_unit_test(a_stalled_leaders_fenced_value_is_never_chosen),
        cmocka_unit_test(a_fenced_value_that_the_next_leader_recovers_counts_as_chosen),
        cmocka_unit_test(a_leader_takes_no_submit_that_is_fenced_by_another_ballot),
        cmocka_unit_test(a_new_leader_has_no_fence_until_it_has_delivered_what_came_before),
        cmocka_unit_test(a_member_that_was_ahead_gets_nothing_when_the_new_log_overtakes_it),
    };
    return scene_main(tests, count, arguments);
}
