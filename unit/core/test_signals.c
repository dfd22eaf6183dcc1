/* What a node says of the cluster's health is true. */
#include "unit/core/scene.h"

static void with_one_follower_down_three_would_not_survive_their_leader(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    assert_true(node_outlook_without_leader(node_of(scene, 0)).chooses);
    scene_stop(scene, 2);
    scene_wait(scene, 2000, NOTHING);
    assert_true(node_outlook(node_of(scene, 0), -1, -1).chooses);
    assert_false(node_outlook_without_leader(node_of(scene, 0)).chooses);
    scene_free(scene);
}

static void followers_that_cannot_reach_each_other_would_not_survive_their_leader(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 1, 2, true);
    scene_wait(scene, 3000, NOTHING);
    assert_false(node_outlook_without_leader(node_of(scene, 0)).chooses);
    scene_free(scene);
}

static void a_new_store_serves_only_once_it_has_its_seat(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_wipe(scene, 2);
    scene_wait(scene, 1000, TYPE(ENTRIES));
    assert_int_equal(view_of(scene, 2).leader, 0);
    assert_false(view_of(scene, 2).serves);
    scene_wait_until(scene, view_of(scene, 2).serves, 3000, NOTHING);
    assert_true(shows(scene, 2, STATUS_SEATED));
    scene_free(scene);
}

static void the_outlook_of_a_large_idle_cluster_does_not_flicker(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(13, NULL);
    scene_wait(scene, 1000, NOTHING);
    for (int ms = 0; ms < 3000; ms += 10) {
        assert_true(node_outlook_without_leader(node_of(scene, 1)).chooses);
        scene_wait(scene, 10, NOTHING);
    }
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_one_follower_down_three_would_not_survive_their_leader),
        cmocka_unit_test(followers_that_cannot_reach_each_other_would_not_survive_their_leader),
        cmocka_unit_test(a_new_store_serves_only_once_it_has_its_seat),
        cmocka_unit_test(the_outlook_of_a_large_idle_cluster_does_not_flicker),
    };
    return scene_main(tests, count, arguments);
}
