/* Members whose names lead elsewhere, or who have moved. */
#include "unit/core/scene.h"

static void rotate_ports(struct scene *scene, int by) {
    for (int actor = 0; actor < scene->count; actor++)
        scene->actors[actor].port = (actor + by) % scene->count;
}

static void a_connection_to_the_wrong_member_is_made_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    rotate_ports(scene, 1);
    for (int actor = 0; actor < 3; actor++)
        scene_restart(scene, actor);
    scene_submit(scene, 0, "b");
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[0].settled, 0);
    rotate_ports(scene, 0);
    scene_wait_until(scene, scene->actors[0].settled, 5000, NOTHING);
    assert_string_equal(scene->actors[0].delivered, "a,b");
    scene_free(scene);
}

static void a_connection_to_a_member_that_was_replaced_is_made_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct membership *target = scene_file_with_q2(scene, "2");
    target->acceptors[2].port = target->proposers[2].port =
        (uint16_t)(target->acceptors[2].port + 1);
    int heir = scene_add_replica(scene, target, 2);
    scene_start(scene, heir);
    scene_reconfigure(scene, 0, target);
    assert_true(node_transfer(node_of(scene, 0), 2));
    scene_wait_until(scene, view_of(scene, heir).leading, 3000, NOTHING);

    /* For a moment, the heir's name leads to the machine that it replaced. */
    int port = scene->actors[heir].port;
    scene->actors[heir].port = scene->actors[2].port;
    scene->actors[2].port = port;
    scene_restart(scene, 1);
    scene_wait(scene, 50, NOTHING);
    scene->actors[2].port = scene->actors[heir].port;
    scene->actors[heir].port = port;

    scene_submit(scene, 1, "a");
    scene_wait_until(scene, scene->actors[1].settled, 10000, NOTHING);
    scene_free(scene);
}

/* The heirs' names lead to the old machines, which still answer at their own. */
static struct membership *stale_target(struct scene *scene, int first_heir) {
    struct membership *target = scene_file_with_q2(scene, "2");
    for (int id = first_heir; id < target->acceptor_count; id++) {
        target->acceptors[id].port = target->proposers[id].port += 10;
        scene->actors[id].other_port = id + 10;
    }
    return target;
}

static void a_reconfiguration_is_not_done_while_a_predecessor_answers_for_its_heir(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(3, "2");
    scene_write(scene, 0, "a");
    assert_true(node_reconfigure(node_of(scene, 0), stale_target(scene, 2)));
    scene_wait_until(scene, scene->actors[0].stage == STAGE_SWITCHING, 5000, NOTHING);
    scene_stop(scene, 1);
    scene_break(scene, 1, ANYONE);
    scene_wait_until(scene, view_of(scene, 0).status.epoch == 2, 5000, NOTHING);
    scene_wait(scene, 1000, NOTHING);
    assert_int_equal(scene->actors[0].stage, STAGE_SWITCHING);
    scene_free(scene);
}

static void a_target_whose_quorum_rests_on_stale_names_is_refused(void **state) {
    (void)state;
    for (int first_heir = 0; first_heir < 3; first_heir++) {
        struct scene *scene = scene_replicas(3, "2");
        assert_true(node_reconfigure(node_of(scene, 0), stale_target(scene, first_heir)));
        scene_wait(scene, 8000, NOTHING);
        assert_int_equal(scene->actors[0].stage, first_heir == 2 ? STAGE_DONE : STAGE_REFUSED);
        assert_int_equal(view_of(scene, 0).status.epoch, first_heir == 2 ? 2 : 1);
        scene_free(scene);
    }
}

static void a_former_member_is_dialled_again_if_another_answers_for_it(void **state) {
    (void)state;
    enum { FORMER = 2 };
    struct scene *scene = scene_replicas(3, "2");
    /* Member 1 hears of a next epoch without member 2, and has yet to reach it. */
    struct membership *next = scene_file(scene, 0, 2, "2");
    next->cluster = view_of(scene, 1).cluster;
    next->epoch = view_of(scene, 1).membership->epoch + 1;
    next->revision = 1;
    scene_forge(scene, 0, 1, (struct message){MESSAGE_MEMBERS, .blob = membership_encode(next)});

    const struct actor **connection = &scene->actors[1].connections[FORMER];
    *connection = &scene->actors[0];
    scene_wait_until(scene, *connection == &scene->actors[FORMER], 10000, NOTHING);
    scene_free(scene);
}

static void move_to(struct scene *scene, int actor, struct membership *file) {
    scene_stop(scene, actor);
    scene->actors[actor].options.join = true;
    scene->actors[actor].options.membership = file;
    scene->actors[actor].port = file->acceptors[actor].port;
}

static void members_that_all_move_work_at_the_files_addresses(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    struct membership *corrected = scene_file(scene, 10, 3, "2");
    for (int actor = 0; actor < 3; actor++)
        move_to(scene, actor, corrected);
    for (int actor = 0; actor < 3; actor++)
        scene_start(scene, actor);
    scene_write(scene, 1, "b");
    assert_string_equal(scene->actors[1].delivered, "a,b");

    scene_reconfigure(scene, 1, corrected);
    assert_int_equal(view_of(scene, 2).membership->acceptors[0].port, 10);
    scene_free(scene);
}

static void a_file_that_names_a_member_to_come_does_not_replace_one_that_is_down(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct membership *planned = scene_file(scene, 0, 3, "2");
    planned->acceptors[2].port = planned->proposers[2].port = 10;
    for (int actor = 0; actor < 2; actor++) {
        move_to(scene, actor, planned);
        scene_start(scene, actor);
    }
    int newcomer = scene_add_replica(scene, planned, 2);
    scene->actors[newcomer].options.join = true;
    scene_start(scene, newcomer);
    scene_stop(scene, 2);
    scene_write(scene, 0, "a");
    scene_wait(scene, 5000, NOTHING);
    assert_false(shows(scene, newcomer, STATUS_SEATED));
    scene_start(scene, 2);
    scene_wait(scene, 1000, NOTHING);
    assert_true(shows(scene, 2, STATUS_SEATED));
    scene_free(scene);
}

static void an_empty_store_moves_with_the_others_unless_it_would_vote_at_once(void **state) {
    (void)state;
    for (int q2 = 2; q2 <= 3; q2++) {
        struct scene *scene = scene_replicas(3, q2 == 2 ? "2" : "3");
        struct membership *corrected = scene_file(scene, 10, 3, q2 == 2 ? "2" : "3");
        for (int actor = 0; actor < 3; actor++)
            move_to(scene, actor, corrected);
        scene_start(scene, 0);
        scene_start(scene, 1);
        scene_wipe(scene, 2);
        scene_wait(scene, 8000, NOTHING);
        assert_int_equal(shows(scene, 2, STATUS_ACCEPTS), q2 == 2);
        scene_free(scene);
    }
}

static void a_connection_on_which_nothing_answers_is_made_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    int mute = scene_add_replica(scene, scene->membership, 0);
    scene->actors[mute].disk_paused = true;
    scene_start(scene, mute);
    /* The leader's name leads elsewhere just while 2 starts. */
    scene->actors[0].port = 10;
    scene_restart(scene, 2);
    scene->actors[0].port = 0;
    scene_submit(scene, 2, "a");
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[2].settled, 0);
    scene_wait_until(scene, scene->actors[2].settled, 20000, NOTHING);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_connection_to_the_wrong_member_is_made_again),
        cmocka_unit_test(a_reconfiguration_is_not_done_while_a_predecessor_answers_for_its_heir),
        cmocka_unit_test(a_target_whose_quorum_rests_on_stale_names_is_refused),
        cmocka_unit_test(a_connection_to_a_member_that_was_replaced_is_made_again),
        cmocka_unit_test(a_former_member_is_dialled_again_if_another_answers_for_it),
        cmocka_unit_test(members_that_all_move_work_at_the_files_addresses),
        cmocka_unit_test(a_file_that_names_a_member_to_come_does_not_replace_one_that_is_down),
        cmocka_unit_test(an_empty_store_moves_with_the_others_unless_it_would_vote_at_once),
        cmocka_unit_test(a_connection_on_which_nothing_answers_is_made_again),
    };
    return scene_main(tests, count, arguments);
}
