/* `leader-prefer`: the leader hands over to whoever should lead. */
#include "unit/core/scene.h"

static struct scene *three_that_prefer(struct leader_preference prefer) {
    struct scene *scene = scene_cast_replicas(3, "2");
    for (int actor = 0; actor < 3; actor++)
        scene->actors[actor].options.prefer = prefer;
    return scene;
}

static bool leads(const struct scene *scene, int actor) {
    return view_of(scene, actor).leading;
}

static void the_first_healthy_member_on_the_list_leads(void **state) {
    (void)state;
    struct scene *scene =
        scene_open(three_that_prefer((struct leader_preference){.count = 2, .ids = {2, 1}}));
    scene_wait_until(scene, leads(scene, 2), 5000, NOTHING);
    scene_stop(scene, 2);
    scene_wait(scene, 15000, NOTHING);
    assert_true(leads(scene, 1));
    assert_int_equal(view_of(scene, 0).placement, PLACEMENT_STANDING_IN);

    /* One that has been away must first stay up for a while. */
    scene_start(scene, 2);
    scene_wait(scene, 2000, NOTHING);
    assert_true(leads(scene, 1));
    scene_wait_until(scene, leads(scene, 2), 20000, NOTHING);
    scene_free(scene);
}

static void an_operators_transfer_outranks_the_list(void **state) {
    (void)state;
    struct scene *scene =
        scene_open(three_that_prefer((struct leader_preference){.count = 1, .ids = {0}}));
    assert_true(node_transfer(node_of(scene, 0), 1));
    scene_wait(scene, 20000, NOTHING);
    assert_true(leads(scene, 1));
    assert_int_equal(view_of(scene, 0).placement, PLACEMENT_PINNED);
    scene_free(scene);
}

/* The client sits beside 2, which is near 1; and 0 is far from both. */
static struct scene *write_from_afar(struct leader_preference prefer) {
    struct scene *scene = three_that_prefer(prefer);
    int client = scene_add_client(scene);
    scene_delay(scene, 1, ANYONE, 5);
    scene_delay(scene, 0, ANYONE, 30);
    scene_open(scene);
    while (scene->now < 20000000)
        scene_write(scene, client, "a");
    return scene;
}

static void the_leader_moves_to_where_the_clients_are(void **state) {
    (void)state;
    struct scene *scene = write_from_afar((struct leader_preference){.automatic = true});
    assert_false(leads(scene, 0));
    assert_int_equal(view_of(scene, 0).placement, PLACEMENT_NEAREST);
    scene_free(scene);
}

static void without_a_preference_nothing_moves_a_healthy_leader(void **state) {
    (void)state;
    struct scene *scene = write_from_afar((struct leader_preference){0});
    assert_true(leads(scene, 0));
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_healthy_member_on_the_list_leads),
        cmocka_unit_test(an_operators_transfer_outranks_the_list),
        cmocka_unit_test(the_leader_moves_to_where_the_clients_are),
        cmocka_unit_test(without_a_preference_nothing_moves_a_healthy_leader),
    };
    return scene_main(tests, count, arguments);
}
