/* Nodes that lose, reload or restore their state, at awkward moments. */
#include "paxos/core.h"
#include "unit/core/scene.h"

static struct node *node_of(const struct scene *scene, int actor) {
    return scene->actors[actor].node;
}

static struct store_load stored(const struct acceptor_record *record, const struct log_state *log) {
    return (struct store_load){.acceptor = acceptor_record_encode(record),
                               .chosen = log->slot,
                               .checkpoint = log_state_checkpoint(log, false)};
}

static struct store_load stored_by(const struct scene *scene, int actor) {
    return stored(&node_of(scene, actor)->acceptor.record, &node_of(scene, actor)->log.state);
}

static void two_processes_under_one_id_agree(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    enum { FIRST = 3, TWIN = 4 };
    struct membership *file = scene->membership, *edited = membership_copy(file);
    INVARIANT(edited);
    edited->proposers[0].port = TWIN;
    scene->count++;
    scene->membership = edited;
    scene_wipe(scene, TWIN);
    scene->membership = file;
    scene_wipe(scene, FIRST);
    scene_wait(scene, 50, 0);
    scene_submit(scene, FIRST, "x");
    scene_submit(scene, TWIN, "y");
    scene_wait(scene, 50, 0);
    assert_int_not_equal(scene->actors[FIRST].last_index, scene->actors[TWIN].last_index);
    membership_release(edited);
    scene_free(scene);
}

static void a_founding_is_dropped_when_an_older_cluster_turns_up(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 50, 0);
    scene_wipe(scene, 0);
    scene_wipe(scene, 1);
    while (node_of(scene, 0)->proposer.state != PROPOSER_CANDIDATE)
        scene_wait(scene, 1, 1u << MESSAGE_PROMISE);
    scene->actors[0].disk_paused = true;
    scene_wait(scene, 2, 0);
    scene_cut(scene, 2, ANYONE, false);
    while (!node_of(scene, 0)->context.cluster) {
        node_ping_members(node_of(scene, 0));
        scene_wait(scene, 1, 1u << MESSAGE_ENTRIES);
    }
    scene_resume_disk(scene, 0);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 6000, 0);
    assert_false(acceptor_is_seated(&node_of(scene, 0)->acceptor));
    assert_int_equal(scene->actors[2].settled, 0);
    scene_free(scene);
}

static void a_failed_store_does_not_end_the_last_possible_term(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "2");
    scene_cut(scene, 3, ANYONE, true);
    scene_cut(scene, 4, ANYONE, true);
    scene_wait(scene, 2000, 0);
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_answer_store(scene, 0, NULL);
    scene_wait(scene, 5000, 0);
    assert_null(scene->actors[0].waiting_write);
    assert_string_equal(scene->actors[1].delivered, "a");
    scene_cut(scene, 3, ANYONE, false);
    scene_wait(scene, 2000, 0);
    assert_non_null(scene->actors[0].waiting_write);
    scene_free(scene);
}

static void a_store_that_opens_late_keeps_its_log(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    scene_wait(scene, 300, 0);
    struct store_load load = stored_by(scene, 2);
    scene_cut(scene, 2, ANYONE, true);
    scene_submit(scene, 3, "a");
    scene_wait(scene, 50, 0);
    scene_restart(scene, 2);
    scene_answer_store(scene, 2, NULL);
    scene_wait(scene, 90, 0);
    scene_cut(scene, 2, ANYONE, false);
    node_ping_members(node_of(scene, 2));
    scene_wait(scene, 20, 1u << MESSAGE_ENTRIES);
    scene_answer_store(scene, 2, &load);
    assert_true(scene_pass(scene, MESSAGE_ENTRIES, ANYONE, 2) > 0);
    assert_int_equal(node_of(scene, 2)->journal.base_index, 0);
    scene_free(scene);
}

static void a_slow_disk_is_not_a_hung_one(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct node *node = node_of(scene, 1);
    static char value[MAX_VALUE_BYTES];
    scene_wait(scene, 300, 0);
    scene->actors[1].disk_paused = true;
    for (int i = 0; i < 2; i++)
        assert_int_equal(node_submit(node_of(scene, 0), value, sizeof value), SUBMIT_OK);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 3000, 1u << MESSAGE_FETCH);
    assert_true(journal_is_full(&node->journal) && journal_is_open(&node->journal));
    scene_wait(scene, 3000, 1u << MESSAGE_FETCH);
    assert_false(journal_is_open(&node->journal));
    scene_free(scene);
}

static void one_empty_acceptor_does_not_mean_an_empty_log(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "2");
    scene_submit(scene, 3, "old");
    scene_wait(scene, 50, 0);
    scene_wipe(scene, 0);
    scene->skips_history = true;
    scene_wipe(scene, 4);
    scene_wait(scene, 500, 0);
    scene_submit(scene, 3, "new");
    scene_wait(scene, 500, 0);
    assert_string_equal(scene->actors[4].delivered, ",new");
    scene_free(scene);
}

static void restore(struct scene *scene, int actor) {
    struct log_state log = {.slot = 1, .membership = membership_copy(scene->membership)};
    INVARIANT(log.membership);
    log.membership->cluster = 7;
    log.membership->epoch = 2;
    struct acceptor_record record = {.cluster = 7, .never_founds = true, .restored = true};
    struct store_load load = stored(&record, &log);
    scene_restart(scene, actor);
    scene_answer_store(scene, actor, &load);
    log_state_clear(&log);
}

static void a_store_restored_twice_counts_as_wiped(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    for (int actor = 0; actor < 3; actor++)
        restore(scene, actor);
    for (int actor = 0; actor < 3; actor++)
        scene_resume_disk(scene, actor);
    scene_wait(scene, 1000, 0);
    scene_cut(scene, 2, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 50, 0);
    assert_int_equal(scene->actors[0].settled, 1);

    scene_cut(scene, 0, ANYONE, true);
    scene_cut(scene, 1, 2, false);
    restore(scene, 1);
    scene_resume_disk(scene, 1);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 5000, 0);
    assert_int_equal(scene->actors[2].settled, 0);
    scene_cut(scene, 0, ANYONE, false);
    scene_wait(scene, 3000, 0);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    scene_free(scene);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_processes_under_one_id_agree),
        cmocka_unit_test(a_founding_is_dropped_when_an_older_cluster_turns_up),
        cmocka_unit_test(a_failed_store_does_not_end_the_last_possible_term),
        cmocka_unit_test(a_store_that_opens_late_keeps_its_log),
        cmocka_unit_test(a_slow_disk_is_not_a_hung_one),
        cmocka_unit_test(one_empty_acceptor_does_not_mean_an_empty_log),
        cmocka_unit_test(a_store_restored_twice_counts_as_wiped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
