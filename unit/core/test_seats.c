/* Which store may vote: foundings, lost disks and restored backups. */
#include "paxos/format/ballot.h"
#include "unit/core/scene.h"

#include <string.h>

static void two_clusters_refuse_each_other(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_cut(scene, 0, ANYONE, true);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_wipe(scene, 1);
    scene_wipe(scene, 2);
    scene_write(scene, 1, "b");
    scene_write(scene, 1, "c");
    scene_heal(scene);
    scene_wait(scene, 3000, NOTHING);
    assert_string_equal(scene->actors[0].delivered, "a");
    assert_string_equal(scene->actors[2].delivered, "b,c");
    assert_int_equal(view_of(scene, 0).leader, -1);
    assert_int_equal(view_of(scene, 0).status.newest_epoch, 1);
    assert_false(shows(scene, 0, STATUS_DIVERGED));
    scene_free(scene);
}

static void stores_that_are_empty_through_damage_found_no_cluster(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_stop(scene, 0);
    scene_replace_disk(scene, 1, disk_new(true));
    scene_replace_disk(scene, 2, disk_new(true));
    scene_submit(scene, 1, "b");
    scene_wait(scene, 5000, NOTHING);
    assert_int_equal(scene->actors[1].settled, 0);
    scene_free(scene);
}

static void a_founding_is_dropped_when_an_older_cluster_turns_up(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_write(scene, 0, "a");
    scene_wipe(scene, 0);
    scene_wipe(scene, 1);
    scene_wait_until(scene, view_of(scene, 0).elections, 5000, TYPE(PROMISE));
    scene->actors[0].disk_paused = true;
    scene_wait(scene, 2, NOTHING);
    scene_cut(scene, 2, ANYONE, false);
    node_ping_members(node_of(scene, 0));
    scene_wait_until(scene, view_of(scene, 0).cluster, 100, TYPE(ENTRIES));
    scene_resume_disk(scene, 0);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 6000, NOTHING);
    assert_int_equal(view_of(scene, 0).membership->cluster, view_of(scene, 2).cluster);
    assert_false(shows(scene, 0, STATUS_SEATED));
    assert_int_equal(scene->actors[2].settled, 0);
    scene_free(scene);
}

/* Actor 2 hears that acceptor 0 has voted for this founding. */
static void hear_of_founding(struct scene *scene, const struct membership *membership) {
    uint64_t ballot = ballot_make(0, 1, 0);
    struct batch header = {.flags = BATCH_STARTS_CHAIN, .creator = ballot, .first_index = 1};
    struct blob *founding = batch_of_membership(header, membership);
    scene_forge(scene, 0, 2,
                (struct message){MESSAGE_VALUE, .position = {ballot, 1}, .blob = founding});
    scene_forge(scene, 0, 2, (struct message){MESSAGE_VOTE, .vote = {.ballot = ballot, .slot = 1}});
}

static void a_joiner_does_not_judge_a_founding_by_its_own_file(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    for (int join = 0; join <= 1; join++) {
        scene->actors[2].options.join = join;
        scene_wipe(scene, 2);
        hear_of_founding(scene, view_of(scene, 0).membership);
        assert_int_equal(view_of(scene, 2).status.epoch, !join);
    }
    scene_free(scene);
}

static void with_a_q2_of_all_every_acceptor_must_promise(void **state) {
    (void)state;
    enum { A, B, P0, P1 };
    struct scene *scene = scene_roles(2, 2, "2");
    assert_true(node_transfer(node_of(scene, P0), 1));
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, A, P1), 100, TYPE(PROMISE));
    /* A is a Q1, but if it lost its disk, nobody would remember the promise. */
    scene_pass(scene, MESSAGE_PROMISE, A, P1);
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, ANYONE));
    scene_pass(scene, MESSAGE_PROMISE, B, P1);
    assert_non_null(scene_peek(scene, MESSAGE_ACCEPT, P1, ANYONE));
    scene_free(scene);
}

static void a_lost_seat_keeps_voting_in_an_epoch_that_it_has_joined(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(2, "2");
    scene_wipe(scene, 1);
    scene_wait_until(scene, view_of(scene, 1).status.promised, 3000, TYPE(VOTE) | TYPE(COMMIT));
    assert_false(shows(scene, 1, STATUS_SEATED));
    struct membership *next = must(membership_copy(view_of(scene, 1).membership));
    next->epoch++;
    scene_forge(scene, 0, 1, (struct message){MESSAGE_MEMBERS, .blob = membership_encode(next)});
    assert_int_equal(view_of(scene, 1).membership->epoch, next->epoch);
    assert_true(shows(scene, 1, STATUS_ACCEPTS));
    membership_release(next);
    scene_free(scene);
}

static void a_store_restored_twice_counts_as_wiped(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct disk *backup = disk_backup(scene->actors[0].disk);
    for (int actor = 0; actor < 3; actor++)
        scene_replace_disk(scene, actor, disk_restore(backup, scene->membership));
    scene_wait(scene, 1000, NOTHING);
    scene_cut(scene, 2, ANYONE, true);
    scene_write(scene, 0, "a");

    scene_cut(scene, 0, ANYONE, true);
    scene_cut(scene, 1, 2, false);
    scene_replace_disk(scene, 1, disk_restore(backup, scene->membership));
    scene_submit(scene, 2, "b");
    scene_wait(scene, 5000, NOTHING);
    assert_int_equal(scene->actors[2].settled, 0);
    scene_cut(scene, 0, ANYONE, false);
    scene_wait(scene, 3000, NOTHING);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    disk_free(backup);
    scene_free(scene);
}

static void a_wiped_acceptor_waits_for_the_one_that_has_the_value(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 5, NOTHING);
    scene_cut(scene, 0, ANYONE, true);
    scene_cut(scene, 1, 2, false);
    scene_wipe(scene, 1);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 10000, NOTHING);
    assert_int_equal(view_of(scene, 2).leader, -1);
    assert_false(view_of(scene, 1).status.flags & STATUS_ACCEPTS);

    scene_cut(scene, 0, ANYONE, false);
    scene_wait(scene, 3000, NOTHING);
    assert_true(view_of(scene, 1).status.flags & STATUS_SEATED);
    assert_string_equal(scene->actors[1].delivered, "a,b");
    scene_free(scene);
}

static void a_wiped_acceptor_recovers_when_q2_is_everyone(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "3");
    scene_submit(scene, 0, "a");
    scene_wait(scene, 5, NOTHING);
    scene_wipe(scene, 0);
    scene_submit(scene, 2, "b");
    scene_wait(scene, 5000, NOTHING);
    assert_true(view_of(scene, 0).status.flags & STATUS_SEATED);
    assert_string_equal(scene->actors[0].delivered, "a,b");
    scene_free(scene);
}

static void a_new_store_does_not_complete_a_deposed_leaders_q2(void **state) {
    (void)state;
    enum { A, B, P0, P1 };
    struct scene *scene = scene_roles(2, 2, "2");
    scene_submit(scene, P0, "x");
    scene_pass(scene, MESSAGE_ACCEPT, P0, A);
    scene_pass(scene, MESSAGE_VOTE, A, P0);
    scene_cut(scene, P0, ANYONE, true);
    scene_drain(scene, NOTHING);

    /* The disks are replaced one at a time, and the first has its seat before the second goes. */
    scene_wipe(scene, A);
    scene_write(scene, P1, "y");
    scene_wait_until(scene, shows(scene, A, STATUS_SEATED), 3000, NOTHING);
    scene_cut(scene, B, ANYONE, true);
    scene_cut(scene, B, P0, false);
    scene_wipe(scene, B);
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->actors[P0].settled, 0);

    scene_heal(scene);
    scene_wait(scene, 5000, NOTHING);
    assert_string_equal(scene->actors[P0].delivered, "y,x");
    assert_string_equal(scene->actors[P1].delivered, "y,x");
    scene_free(scene);
}

/* Restores every store from one backup, and starts none. */
static struct disk *restore_all(struct scene *scene) {
    struct disk *backup = disk_backup(scene->actors[0].disk);
    for (int actor = 0; actor < scene->count; actor++) {
        scene_replace_disk(scene, actor, disk_restore(backup, scene->membership));
        scene_stop(scene, actor);
    }
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    return backup;
}

static void two_foundings_from_one_backup_refuse_each_other(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "old");
    scene_wait(scene, 300, NOTHING);
    struct disk *backup = restore_all(scene);
    scene_start(scene, 0);
    scene_start(scene, 1);
    scene_write(scene, 0, "first");
    scene_stop(scene, 0);

    scene_replace_disk(scene, 1, disk_restore(backup, scene->membership));
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_start(scene, 2);
    scene_write(scene, 1, "second");
    scene_start(scene, 0);
    scene_write(scene, 1, "third");
    scene_wait(scene, 3000, NOTHING);
    assert_int_not_equal(view_of(scene, 0).cluster, view_of(scene, 1).cluster);
    assert_null(strstr(scene->actors[0].delivered, "third"));
    assert_int_equal(view_of(scene, 0).leader, -1);
    assert_string_equal(scene->actors[2].delivered, "old,second,third");
    disk_free(backup);
    scene_free(scene);
}

static void a_restored_store_that_starts_late_joins_the_founding(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "old");
    disk_free(restore_all(scene));
    int client = scene_add_client(scene);
    scene_start(scene, client);
    scene_start(scene, 0);
    scene_start(scene, 1);
    scene_write(scene, client, "new");
    scene_start(scene, 2);
    scene_wait_until(scene, view_of(scene, 2).status.epoch == 4 && shows(scene, 2, STATUS_SEATED),
                     3000, NOTHING);
    assert_int_equal(view_of(scene, 2).cluster, view_of(scene, 0).cluster);
    assert_string_equal(scene->actors[2].delivered, "old,new");
    scene_free(scene);
}

static void a_store_that_is_newer_than_a_ballot_does_not_complete_its_phase_1(void **state) {
    (void)state;
    enum { A, B, P0, P1 };
    /* P0's next ballot is drawn at random, and is lower than P1's in about half of these. */
    for (int attempt = 0; attempt < 8; attempt++) {
        struct scene *scene = scene_cast_roles(2, 2, "2");
        scene->actors[P1].options.leader_timeout_us =
            10000000; /* so that it does not give up too soon */
        scene->seeds = 100 * (uint64_t)attempt;
        scene_open(scene);
        assert_true(node_transfer(node_of(scene, P0), 1));
        scene_wait_until(scene, scene_peek(scene, MESSAGE_PREPARE, P1, A), 100, TYPE(PREPARE));
        node_cancel_command(node_of(scene, P0));
        scene_pass(scene, MESSAGE_PREPARE, P1, A);
        scene_pass(scene, MESSAGE_PROMISE, A, P1);
        scene_cut(scene, P1, ANYONE, true);

        /* The store that gave the promise is replaced, and P0 goes on with the new one. */
        scene_wipe(scene, A);
        scene_write(scene, P0, "x");
        scene_wait_until(scene, shows(scene, A, STATUS_SEATED), 1000, NOTHING);
        scene_cut(scene, B, ANYONE, true);
        scene_cut(scene, B, P1, false);
        scene_wipe(scene, B);
        scene_wait(scene, 1500, TYPE(ACCEPT));
        assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, B));
        scene_free(scene);
    }
}

static void a_founding_that_only_its_proposer_learned_is_chosen_again(void **state) {
    (void)state;
    enum { P0 = 3, P1 };
    struct scene *scene = scene_roles(3, 2, "2");
    scene_write(scene, P0, "old");
    scene_stop(scene, P0);
    scene_stop(scene, P1);
    struct disk *backup = disk_backup(scene->actors[0].disk);
    for (int actor = 0; actor < P0; actor++)
        scene_replace_disk(scene, actor, disk_restore(backup, scene->membership));
    disk_free(backup);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);

    /* The acceptors hear that there is a next epoch, but not that its slot is chosen. */
    scene_start(scene, P0);
    scene_hold(scene, TYPE(COMMIT) | TYPE(HEARTBEAT) | TYPE(ENTRIES), P0, ANYONE);
    scene_wait_until(scene, view_of(scene, 1).status.newest_epoch == 3, 5000, NOTHING);
    assert_int_equal(view_of(scene, 1).status.epoch, 2);
    uint64_t cluster = view_of(scene, P0).cluster;
    scene_stop(scene, P0);
    scene_start(scene, P1);
    scene_write(scene, P1, "new");
    assert_int_equal(view_of(scene, P1).cluster, cluster);
    assert_string_equal(scene->actors[1].delivered, "old,new");
    scene_free(scene);
}

static void a_restored_store_takes_no_trim_from_a_founding_that_it_has_not_joined(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    disk_free(restore_all(scene));
    int client = scene_add_client(scene);
    scene_cut(scene, 2, 0, true);
    scene_cut(scene, 2, 1, true);
    for (int actor = 0; actor <= client; actor++)
        scene_start(scene, actor);
    scene_write(scene, client, "a");
    scene_wait(scene, 3500, NOTHING);
    node_trim(node_of(scene, client), 1);
    scene_wait(scene, 100, NOTHING);
    assert_int_equal(view_of(scene, 0).status.trim_index, 1);
    assert_int_equal(view_of(scene, 2).status.trim_index, 0);
    scene_free(scene);
}

static void a_node_that_followed_another_cluster_while_its_store_was_shut_halts(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_write(scene, 0, "a");
    scene_stop(scene, 2);
    scene_wipe(scene, 0);
    scene_wipe(scene, 1);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_write(scene, 0, "b");
    scene->actors[2].disk_paused = scene->actors[2].may_halt = true;
    scene_start(scene, 2);
    scene_fail_disk(scene, 2);
    scene_wait(scene, 1000, NOTHING);
    assert_string_equal(scene->actors[2].delivered, "b");
    scene_resume_disk(scene, 2);
    assert_true(scene->actors[2].halted);
    scene_free(scene);
}

static void a_node_that_has_heard_of_a_cluster_applies_no_other_founding(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    scene_wipe(scene, 2);
    scene_wait_until(scene, view_of(scene, 2).cluster, 200, TYPE(ENTRIES));
    struct membership *other = must(membership_copy(view_of(scene, 0).membership));
    other->cluster += 2;
    hear_of_founding(scene, other);
    assert_int_equal(view_of(scene, 2).status.epoch, 0);
    membership_release(other);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_clusters_refuse_each_other),
        cmocka_unit_test(stores_that_are_empty_through_damage_found_no_cluster),
        cmocka_unit_test(a_founding_is_dropped_when_an_older_cluster_turns_up),
        cmocka_unit_test(a_joiner_does_not_judge_a_founding_by_its_own_file),
        cmocka_unit_test(with_a_q2_of_all_every_acceptor_must_promise),
        cmocka_unit_test(a_lost_seat_keeps_voting_in_an_epoch_that_it_has_joined),
        cmocka_unit_test(a_store_restored_twice_counts_as_wiped),
        cmocka_unit_test(a_wiped_acceptor_waits_for_the_one_that_has_the_value),
        cmocka_unit_test(a_wiped_acceptor_recovers_when_q2_is_everyone),
        cmocka_unit_test(a_new_store_does_not_complete_a_deposed_leaders_q2),
        cmocka_unit_test(two_foundings_from_one_backup_refuse_each_other),
        cmocka_unit_test(a_restored_store_that_starts_late_joins_the_founding),
        cmocka_unit_test(a_store_that_is_newer_than_a_ballot_does_not_complete_its_phase_1),
        cmocka_unit_test(a_founding_that_only_its_proposer_learned_is_chosen_again),
        cmocka_unit_test(a_restored_store_takes_no_trim_from_a_founding_that_it_has_not_joined),
        cmocka_unit_test(a_node_that_followed_another_cluster_while_its_store_was_shut_halts),
        cmocka_unit_test(a_node_that_has_heard_of_a_cluster_applies_no_other_founding),
    };
    return scene_main(tests, count, arguments);
}
