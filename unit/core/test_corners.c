/* Corners that no story reaches in a few steps, so these tests alone look inside a node. */
#include "paxos/core.h"
#include "unit/core/scene.h"

static void a_stranded_replica_that_finds_a_snapshot_is_waited_for_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct node *node = node_of(scene, 1);
    node->context.options.saves = node->context.options.restores = node->delivery.stranded = true;
    node->journal.base_index = 5;
    assert_false(shows(scene, 1, STATUS_RESTORING));
    assert_true(restorer_start(&node->snapshots, node->peers.current.acceptors[0]->link,
                               &(struct snapshot){.id = 1, .index = 5, .chunks = 2}));
    assert_true(shows(scene, 1, STATUS_RESTORING));
    scene_free(scene);
}

static void a_delivery_ends_the_count_towards_being_stranded(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    node_of(scene, 1)->delivery.trimmed_since = scene->now;
    scene_submit(scene, 0, "a");
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[1].delivered, "a");
    assert_int_equal(node_of(scene, 1)->delivery.trimmed_since, 0);
    scene_free(scene);
}

static void a_burst_of_late_chunks_doubles_the_wait_once(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct fetcher *fetcher = &node_of(scene, 1)->snapshots.restorer.reader.fetcher;
    for (int request = 0; request < 2; request++)
        fetcher_ask(fetcher, fetcher->peers->current.acceptors[0]->link,
                    &(struct message){.type = MESSAGE_FETCH_CHUNK}, 1);
    for (int chunk = 0; chunk < 6; chunk++)
        scene_forge(scene, 0, 1, (struct message){MESSAGE_CHUNK, .chunk = {.id = fetcher->id - 1}});
    assert_int_equal(fetcher->doublings, 1);
    scene_free(scene);
}

static void a_copy_does_not_replace_a_newer_snapshot(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    scene_snapshot(scene, 0);
    scene_write(scene, 0, "b");
    scene_snapshot(scene, 1);
    struct node *node = node_of(scene, 1);
    copier_start(&node->snapshots, node->peers.current.acceptors[0]->link,
                 &node_of(scene, 0)->snapshots.stored);
    scene_wait(scene, 100, NOTHING);
    assert_int_equal(view_of(scene, 1).snapshot_index, 2);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stranded_replica_that_finds_a_snapshot_is_waited_for_again),
        cmocka_unit_test(a_delivery_ends_the_count_towards_being_stranded),
        cmocka_unit_test(a_burst_of_late_chunks_doubles_the_wait_once),
        cmocka_unit_test(a_copy_does_not_replace_a_newer_snapshot),
    };
    return scene_main(tests, count, arguments);
}
