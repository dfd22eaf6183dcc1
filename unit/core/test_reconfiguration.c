/* Changes of members and quorums, and where one epoch ends and the next begins. */
#include "unit/core/scene.h"

static void votes_are_counted_by_the_epochs_rule_and_not_the_files(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    scene_reconfigure(scene, 0, scene_file_with_q2(scene, "2"));
    scene_submit(scene, 0, "a");
    assert_int_equal(scene->actors[0].settled, 0);
    scene_drain(scene, NOTHING);
    assert_int_equal(scene->actors[0].settled, 1);
    scene_free(scene);
}

static void promises_are_counted_by_the_epochs_rule_and_not_the_files(void **state) {
    (void)state;
    /* By the file, two acceptors are a Q1. After the change it takes three. */
    struct scene *scene = scene_replicas(4, "3");
    scene_reconfigure(scene, 0, scene_file_with_q2(scene, "2"));
    scene_stop(scene, 0);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, ANYONE, 1), 5000, TYPE(PROMISE));
    assert_true(scene_pass(scene, MESSAGE_PROMISE, 2, 1));
    assert_false(view_of(scene, 1).leading);
    assert_true(scene_pass(scene, MESSAGE_PROMISE, 3, 1));
    assert_true(view_of(scene, 1).leading);
    scene_free(scene);
}

/* Adds three replicas with a file of their own, which wait to be made members. */
static struct membership *start_successors(struct scene *scene) {
    struct membership *file = scene_file(scene, scene->count, 3, "2");
    for (int id = 0; id < 3; id++) {
        int actor = scene_add_replica(scene, file, id);
        scene->actors[actor].options.join = true;
        scene_start(scene, actor);
    }
    return file;
}

static void a_change_is_done_only_once_the_new_members_hold_the_log(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    int admin = scene_add_client(scene);
    scene_start(scene, admin);
    int first = scene->count;
    struct membership *target = start_successors(scene);
    for (int actor = first; actor < scene->count; actor++)
        scene_hold(scene, TYPE(VOTE), ANYONE, actor);
    assert_true(node_reconfigure(node_of(scene, admin), target));
    scene_wait_until(scene, view_of(scene, first).status.epoch == 2, 5000, NOTHING);
    scene_wait(scene, 400, NOTHING);
    assert_int_equal(scene->actors[admin].stage, STAGE_SWITCHING);

    scene_heal(scene);
    scene_wait_until(scene, scene->actors[admin].stage == STAGE_DONE, 1000, NOTHING);
    for (int actor = 0; actor < scene->count; actor++)
        scene_stop(scene, actor);
    scene_start(scene, first);
    scene_start(scene, first + 1);
    scene_write(scene, first, "b");
    assert_string_equal(scene->actors[first].delivered, "a,b");
    scene_free(scene);
}

static void a_change_waits_until_its_members_have_stored_this_epoch(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_wipe(scene, 2);
    scene->actors[2].disk_paused = true;
    scene_wait(scene, 150, NOTHING);
    assert_true(node_reconfigure(node_of(scene, 0), scene_file_with_q2(scene, "1")));
    scene_wait(scene, 300, NOTHING);
    assert_int_equal(view_of(scene, 2).status.chosen, view_of(scene, 0).status.chosen);
    assert_int_equal(view_of(scene, 0).membership->revision, 0);
    scene_resume_disk(scene, 2);
    scene_wait(scene, 1000, NOTHING);
    assert_int_equal(scene->actors[0].stage, STAGE_DONE);
    scene_free(scene);
}

static void a_leader_proposes_nothing_after_the_next_epoch(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    assert_true(node_reconfigure(node_of(scene, 0), scene_file_with_q2(scene, "1")));
    scene_wait_until(scene, scene_peek(scene, MESSAGE_VOTE, 1, 0), 200, TYPE(VOTE));
    scene_submit(scene, 0, "a");
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, 0, ANYONE));
    scene_wait(scene, 1000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "a");
    scene_free(scene);
}

/* Actor 2 hears that a Q2 has voted for a no-op. */
static void decide_no_op(struct scene *scene, uint64_t ballot, uint64_t slot) {
    scene_forge(
        scene, 0, 2,
        (struct message){MESSAGE_VALUE, .position = {ballot, slot}, .blob = batch_no_op(0)});
    for (int from = 0; from < 2; from++)
        scene_forge(scene, from, 2,
                    (struct message){MESSAGE_VOTE, .vote = {.ballot = ballot, .slot = slot}});
}

static void votes_past_the_end_of_their_epoch_decide_nothing(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t ballot = view_of(scene, 0).status.promised;
    uint64_t last_slot = view_of(scene, 2).status.chosen + 1;
    decide_no_op(scene, ballot, last_slot + 1);
    assert_true(node_reconfigure(node_of(scene, 0), scene_file_with_q2(scene, "1")));
    scene_wait(scene, 200, TYPE(PREPARE));
    assert_int_equal(view_of(scene, 2).status.chosen, last_slot);
    decide_no_op(scene, ballot, last_slot + 1);
    assert_int_equal(view_of(scene, 2).status.chosen, last_slot);
    scene_free(scene);
}

/* Only the proposer has learned that its epoch is over, and it no longer holds the last slots. */
static void a_proposer_goes_back_for_members_that_cannot_reach_its_epoch(void **state) {
    (void)state;
    enum { PROPOSER = 3 };
    struct scene *scene = scene_cast_roles(3, 1, "2");
    scene->actors[PROPOSER].options.limits.cache_bytes = 1;
    scene_open(scene);
    struct status behind = {
        .flags = STATUS_HOLDS_LOG, .epoch = 1, .chosen = view_of(scene, PROPOSER).status.chosen};
    for (int slot = 0; slot < 3; slot++)
        scene_write(scene, PROPOSER, "a");
    scene_reconfigure(scene, PROPOSER, scene_file_with_q2(scene, "1"));
    scene_cut(scene, PROPOSER, ANYONE, true);
    for (int ms = 0; view_of(scene, PROPOSER).status.epoch == 2; ms += 100) {
        assert_true(ms < 6000);
        scene_forge(scene, 0, PROPOSER, (struct message){MESSAGE_STATUS, .status = behind});
        scene_wait(scene, 100, NOTHING);
    }
    scene_free(scene);
}

static void a_proposer_that_has_gone_back_fetches_nothing_from_a_hung_acceptor(void **state) {
    (void)state;
    enum { HUNG = 1, PROPOSER = 3 };
    struct scene *scene = scene_cast_roles(3, 1, "2");
    scene->actors[PROPOSER].options.limits.cache_bytes = 1;
    scene_open(scene);
    struct status behind = view_of(scene, 0).status;
    for (int slot = 0; slot < 3; slot++)
        scene_write(scene, PROPOSER, "a");
    struct status hung = view_of(scene, HUNG).status;
    hung.flags |= STATUS_STALLED;
    scene_cut(scene, PROPOSER, ANYONE, true);
    scene->sent[MESSAGE_FETCH][HUNG] = 0;
    for (int ms = 0; ms < 6000; ms += 100) {
        scene_forge(scene, 0, PROPOSER, (struct message){MESSAGE_STATUS, .status = behind});
        scene_forge(scene, HUNG, PROPOSER, (struct message){MESSAGE_STATUS, .status = hung});
        scene_wait(scene, 100, NOTHING);
    }
    assert_true(view_of(scene, PROPOSER).status.chosen < hung.chosen);
    assert_int_equal(scene->sent[MESSAGE_FETCH][HUNG], 0);
    scene_free(scene);
}

static void a_target_that_renumbers_running_members_is_refused(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "3");
    struct membership *target = membership_copy(scene->membership);
    assert_non_null(target);
    target->acceptors[3] = target->proposers[3] = scene->membership->acceptors[4];
    target->acceptors[4] = target->proposers[4] = scene->membership->acceptors[3];
    uint64_t epoch = view_of(scene, 0).membership->epoch;
    assert_true(node_reconfigure(scene->actors[1].node, target));
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[1].stage, STAGE_REFUSED);
    assert_int_equal(view_of(scene, 0).membership->epoch, epoch);
    membership_release(target);
    scene_free(scene);
}

static void a_change_is_done_only_once_the_new_members_hold_the_state(void **state) {
    (void)state;
    struct scene *scene = scene_with_snapshots(5, "2");
    assert_true(node_transfer(node_of(scene, 4), 4));
    scene_wait_until(scene, scene->actors[4].stage == STAGE_DONE, 1000, NOTHING);
    for (int actor = 0; actor <= 2; actor++)
        scene_cut(scene, actor, ANYONE, true);
    scene_write(scene, 4, "a");
    scene_snapshot(scene, 3);
    scene_snapshot(scene, 4);
    scene_write(scene, 4, "b");

    /* The three that stay are behind the trim point, and the snapshot is slow to come. */
    scene_heal(scene);
    scene->actors[4].stage = STAGE_CONTACTING;
    assert_true(node_reconfigure(node_of(scene, 4), scene_file(scene, 0, 3, "2")));
    scene_wait(scene, 5000, TYPE(CHUNK));
    assert_int_not_equal(scene->actors[4].stage, STAGE_DONE);
    scene_wait_until(scene, scene->actors[4].stage == STAGE_DONE, 20000, NOTHING);
    for (int actor = 0; actor < 5; actor++)
        scene_stop(scene, actor);
    for (int actor = 0; actor <= 2; actor++)
        scene_start(scene, actor);
    scene_read(scene, 0);
    scene_wait_until(scene, scene->actors[0].readable, 5000, NOTHING);
    assert_string_equal(scene->actors[0].read, "a,b");
    scene_free(scene);
}

enum { KEEPER = 2 };

/* Of the old members only one has the state. The new ones can get the log, but not the snapshot. */
static struct scene *successors_lack_the_state(struct membership **target) {
    struct scene *scene = scene_cast_replicas(3, "2");
    scene_use_snapshots(scene);
    scene->actors[0].options.saves = scene->actors[1].options.saves = false;
    scene_open(scene);
    scene_write(scene, 0, "a");
    scene_snapshot(scene, KEEPER);
    node_trim(node_of(scene, 0), 1);
    scene_wait(scene, 300, NOTHING);
    scene_write(scene, 0, "b");
    *target = scene_file(scene, 3, 3, "2");
    for (int id = 0; id < 3; id++) {
        int actor = scene_add_replica(scene, *target, id);
        scene->actors[actor].options.join = scene->actors[actor].options.saves =
            scene->actors[actor].options.restores = true;
        scene_cut(scene, actor, KEEPER, true);
        scene_start(scene, actor);
    }
    return scene;
}

static void a_change_waits_while_only_an_old_member_has_the_state(void **state) {
    (void)state;
    struct membership *target;
    struct scene *scene = successors_lack_the_state(&target);
    assert_true(node_reconfigure(node_of(scene, 0), target));
    scene_wait(scene, 10000, NOTHING);
    assert_true(shows(scene, 3, STATUS_STRANDED));
    assert_int_equal(view_of(scene, 0).membership->revision, 0);

    scene_heal(scene);
    scene_wait_until(scene, scene->actors[0].stage == STAGE_DONE, 10000, NOTHING);
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[3].delivered, "a,b");
    scene_free(scene);
}

/* The change goes ahead while the keeper is down. Then it comes back, as a former member. */
static struct scene *the_state_turns_up_late(struct membership **target) {
    struct scene *scene = successors_lack_the_state(target);
    scene_stop(scene, KEEPER);
    scene_reconfigure(scene, 0, *target);
    scene_heal(scene);
    scene_hold(scene, TYPE(ENTRIES), KEEPER, ANYONE);
    scene_start(scene, KEEPER);
    scene_wait(scene, 2000, NOTHING);
    scene->actors[0].stage = STAGE_CONTACTING;
    return scene;
}

static void a_change_is_not_done_while_only_a_former_member_has_the_state(void **state) {
    (void)state;
    struct membership *target;
    struct scene *scene = the_state_turns_up_late(&target);
    assert_true(node_reconfigure(node_of(scene, 0), target));
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[0].stage, STAGE_SWITCHING);
    scene_heal(scene);
    scene_wait_until(scene, scene->actors[0].stage == STAGE_DONE, 20000, NOTHING);
    scene_wait_until(scene, shows(scene, 3, STATUS_HAS_STATE), 20000, NOTHING);
    assert_string_equal(scene->actors[3].delivered, "a,b");
    scene_free(scene);
}

static void a_member_that_is_down_does_not_count_as_holding_the_state(void **state) {
    (void)state;
    struct membership *target;
    struct scene *scene = the_state_turns_up_late(&target);
    scene_stop(scene, 5);
    scene_hold(scene, TYPE(CHUNK), ANYONE, 4);
    scene_hold(scene, NOTHING, KEEPER, 3);
    scene_wait_until(scene, shows(scene, 3, STATUS_HAS_STATE), 20000, NOTHING);
    assert_true(node_reconfigure(node_of(scene, 0), target));
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[0].stage, STAGE_SWITCHING);
    scene_free(scene);
}

static void a_command_that_is_run_again_gets_its_own_time(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct membership *target = scene_file_with_q2(scene, "3");
    scene_cut(scene, 2, ANYONE, true);
    scene_wait(scene, 1000, NOTHING);
    assert_true(node_reconfigure(node_of(scene, 1), target));
    scene_wait(scene, 1800, NOTHING);
    node_cancel_command(node_of(scene, 1));
    assert_true(node_reconfigure(node_of(scene, 1), target));
    scene_wait(scene, 4500, NOTHING); /* as long as a connection may lag behind the network */
    scene_heal(scene);
    scene_wait_until(scene, scene->actors[1].stage == STAGE_DONE, 3000, NOTHING);
    scene_free(scene);
}

static void a_command_that_is_run_again_still_needs_a_quorum_of_the_target(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct membership *target = scene_file(scene, 3, 3, "2");
    int newcomer = scene_add_replica(scene, target, 0);
    scene->actors[newcomer].options.join = true;
    scene_start(scene, newcomer);
    scene_write(scene, 0, "a");
    assert_true(node_reconfigure(node_of(scene, 1), target));
    scene_wait(scene, 1800, NOTHING);
    node_cancel_command(node_of(scene, 1));
    assert_true(node_reconfigure(node_of(scene, 1), target));
    scene_wait_until(scene, scene->actors[1].stage == STAGE_REFUSED, 8000, NOTHING);
    scene_write(scene, 0, "b");
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_command_that_is_run_again_still_needs_a_quorum_of_the_target),
        cmocka_unit_test(a_command_that_is_run_again_gets_its_own_time),
        cmocka_unit_test(votes_are_counted_by_the_epochs_rule_and_not_the_files),
        cmocka_unit_test(promises_are_counted_by_the_epochs_rule_and_not_the_files),
        cmocka_unit_test(a_change_is_done_only_once_the_new_members_hold_the_log),
        cmocka_unit_test(a_change_waits_until_its_members_have_stored_this_epoch),
        cmocka_unit_test(a_leader_proposes_nothing_after_the_next_epoch),
        cmocka_unit_test(votes_past_the_end_of_their_epoch_decide_nothing),
        cmocka_unit_test(a_proposer_goes_back_for_members_that_cannot_reach_its_epoch),
        cmocka_unit_test(a_proposer_that_has_gone_back_fetches_nothing_from_a_hung_acceptor),
        cmocka_unit_test(a_target_that_renumbers_running_members_is_refused),
        cmocka_unit_test(a_change_is_done_only_once_the_new_members_hold_the_state),
        cmocka_unit_test(a_change_waits_while_only_an_old_member_has_the_state),
        cmocka_unit_test(a_change_is_not_done_while_only_a_former_member_has_the_state),
        cmocka_unit_test(a_member_that_is_down_does_not_count_as_holding_the_state),
    };
    return scene_main(tests, count, arguments);
}
