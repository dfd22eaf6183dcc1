/* A plain client does not follow the log. Receipts settle its values, and the log only in doubt. */
#include "unit/core/scene.h"

enum { CLIENT = 3, IDLE };

static struct scene *three_replicas_and_two_clients(void) {
    struct scene *scene = scene_cast_replicas(3, "2");
    scene_add_client(scene);
    scene_add_client(scene);
    return scene_open(scene);
}

static void a_batch_costs_one_receipt_and_nothing_for_an_idle_client(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    for (int value = 0; value < 10; value++)
        scene_write(scene, CLIENT, "a");
    assert_int_equal(scene->actors[CLIENT].last_index, 10);
    assert_int_equal(scene->sent[MESSAGE_RECEIPT][CLIENT], 10);
    assert_int_equal(scene->sent[MESSAGE_VALUE][CLIENT] + scene->sent[MESSAGE_ENTRIES][CLIENT], 0);
    for (int type = 0; type < MESSAGE_TYPES; type++)
        assert_int_equal(scene->sent[type][IDLE], 0);
    scene_free(scene);
}

static void a_receipt_waits_until_the_batch_is_chosen(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    scene_submit(scene, CLIENT, "a");
    scene_wait(scene, 500, TYPE(VOTE));
    assert_int_equal(scene->actors[CLIENT].settled, 0);
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->actors[CLIENT].settled, 1);
    scene_free(scene);
}

static void a_client_whose_receipt_is_lost_finds_its_value_in_the_log(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    scene_submit(scene, CLIENT, "a");
    scene_drain(scene, TYPE(RECEIPT));
    scene_drop(scene, TYPE(RECEIPT), 0, CLIENT);
    scene_write(scene, 0, "b");
    scene_wait_until(scene, scene->actors[CLIENT].settled, 3000, NOTHING);
    assert_int_equal(scene->actors[CLIENT].last_index, 1);
    assert_string_equal(scene->actors[0].delivered, "a,b");
    scene_free(scene);
}

static void a_receipt_for_a_later_batch_does_not_settle_an_earlier_one(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    scene_submit(scene, CLIENT, "a");
    scene_drain(scene, TYPE(RECEIPT));
    scene_drop(scene, TYPE(RECEIPT), 0, CLIENT);
    scene_submit(scene, CLIENT, "b");
    scene_drain(scene, TYPE(ENTRIES));
    assert_int_equal(scene->sent[MESSAGE_RECEIPT][CLIENT], 2);
    assert_int_equal(scene->actors[CLIENT].settled, 0);
    scene_wait(scene, 100, NOTHING);
    assert_int_equal(scene->actors[CLIENT].settled, 2);
    assert_int_equal(scene->actors[CLIENT].last_index, 2);
    scene_free(scene);
}

static void a_value_that_the_next_leader_recovers_is_settled_once(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    scene_submit(scene, CLIENT, "a");
    scene_drain(scene, TYPE(VOTE));
    scene_stop(scene, 0);
    scene_wait_until(scene, scene->actors[CLIENT].settled, 5000, NOTHING);
    scene_write(scene, CLIENT, "b");
    assert_int_equal(scene->actors[CLIENT].last_index, 2);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    scene_free(scene);
}

static void an_idle_client_hears_of_a_new_leader_at_once(void **state) {
    (void)state;
    struct scene *scene = three_replicas_and_two_clients();
    assert_true(node_transfer(node_of(scene, 0), 2));
    scene_wait(scene, 20, NOTHING);
    assert_int_equal(view_of(scene, IDLE).leader, 2);
    scene_free(scene);
}

static void a_far_client_counts_the_votes_itself(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    scene_delay(scene, scene_add_client(scene), ANYONE, 5);
    scene_open(scene);
    scene_write(scene, CLIENT, "a");
    scene_wait(scene, 100, NOTHING);
    scene_hold(scene, TYPE(VOTE), ANYONE, 0);
    scene_submit(scene, CLIENT, "b");
    scene_wait_until(scene, scene->actors[CLIENT].settled == 2, 15, NOTHING);
    assert_string_equal(scene->actors[0].delivered, "a");
    scene_free(scene);
}

static void a_client_loses_no_time_when_the_leader_comes_near(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    int client = scene_add_client(scene);
    scene_delay(scene, client, 0, 10);
    scene_start(scene, client);
    scene_wait(scene, 1000, NOTHING);
    scene_write(scene, client, "a");
    /* It counts votes itself, so it asks for no receipt. Then the leader moves next to it. */
    scene_hold(scene, TYPE(SUBMIT), client, 0);
    scene_submit(scene, client, "b");
    assert_true(node_transfer(node_of(scene, 0), 1));
    scene_wait_until(scene, scene->actors[client].settled == 2, 20, NOTHING);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_batch_costs_one_receipt_and_nothing_for_an_idle_client),
        cmocka_unit_test(a_receipt_waits_until_the_batch_is_chosen),
        cmocka_unit_test(a_client_whose_receipt_is_lost_finds_its_value_in_the_log),
        cmocka_unit_test(a_receipt_for_a_later_batch_does_not_settle_an_earlier_one),
        cmocka_unit_test(a_value_that_the_next_leader_recovers_is_settled_once),
        cmocka_unit_test(an_idle_client_hears_of_a_new_leader_at_once),
        cmocka_unit_test(a_far_client_counts_the_votes_itself),
        cmocka_unit_test(a_client_loses_no_time_when_the_leader_comes_near),
    };
    return scene_main(tests, count, arguments);
}
