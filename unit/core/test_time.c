/* Slow disks, thin links and sick machines: a quorum that is alive gets values chosen. */
#include "unit/core/scene.h"

enum { MBIT_100 = 12500 }; /* bytes a millisecond */

static uint64_t count_elections(const struct scene *scene) {
    uint64_t elections = 0;
    for (int actor = 0; actor < scene->count; actor++)
        elections += view_of(scene, actor).elections;
    return elections;
}

static void submit_bytes(struct scene *scene, int actor, size_t size) {
    static char value[MAX_VALUE_BYTES] = "large";
    assert_int_equal(node_submit(node_of(scene, actor), value, size), SUBMIT_OK);
}

static struct scene *with_thin_links(struct scene *scene) {
    for (int actor = 0; actor < scene->count; actor++)
        scene->actors[actor].bytes_per_ms = MBIT_100;
    return scene;
}

static void a_leader_is_elected_within_15_syncs_however_slow_they_are(void **state) {
    (void)state;
    static const uint64_t syncs_ms[] = {300, 750, 1000, 4000};
    for (size_t i = 0; i < sizeof syncs_ms / sizeof *syncs_ms; i++) {
        for (int count = 3; count <= 5; count += 2) {
            struct scene *scene = scene_replicas(count, NULL);
            for (int actor = 0; actor < count; actor++)
                scene->actors[actor].sync_ms = syncs_ms[i];
            scene_stop(scene, 0);
            scene_submit(scene, 1, "a");
            scene_wait_until(scene, scene->actors[1].settled, 15 * syncs_ms[i], NOTHING);
            scene_free(scene);
        }
    }
}

static void slow_disks_do_not_unseat_a_leader(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t elections = count_elections(scene);
    for (int actor = 0; actor < 3; actor++)
        scene->actors[actor].sync_ms = 1000;
    for (int value = 0; value < 8; value++)
        scene_write(scene, 1, "a");
    assert_int_equal(count_elections(scene), elections);
    scene_free(scene);
}

static void a_large_value_on_thin_links_is_sent_once_and_causes_no_election(void **state) {
    (void)state;
    enum { SIZE = 15 << 20, COPY_MS = SIZE / MBIT_100 };
    struct scene *scene = with_thin_links(scene_replicas(3, "2"));
    uint64_t elections = count_elections(scene);
    scene_submit(scene, 2, "a");
    submit_bytes(scene, 2, SIZE);
    scene_submit(scene, 2, "b");
    /* One copy to the leader, and from there at most one to each of the others. */
    scene_wait_until(scene, scene->actors[2].settled == 3, 4 * COPY_MS + 500, NOTHING);
    assert_int_equal(count_elections(scene), elections);
    assert_true(scene->actors[2].sent_bytes < 2 * SIZE);
    assert_true(scene->actors[0].sent_bytes < 3 * SIZE);
    scene_free(scene);
}

static void a_large_value_is_not_relayed_to_those_that_the_leader_has_asked_as_well(void **state) {
    (void)state;
    enum { SIZE = 15 << 20, COPY_MS = SIZE / MBIT_100 };
    struct scene *scene = with_thin_links(scene_replicas(5, "2"));
    submit_bytes(scene, 0, SIZE);
    for (int actor = 0; actor < 5; actor++)
        scene_wait_until(scene, scene->actors[actor].delivered[0], 6 * COPY_MS, NOTHING);
    scene_wait(scene, 4 * COPY_MS, NOTHING);
    uint64_t sent_bytes = 0;
    for (int actor = 0; actor < 5; actor++)
        sent_bytes += scene->actors[actor].sent_bytes;
    assert_int_equal(sent_bytes / SIZE, 4);
    scene_free(scene);
}

static void a_copy_that_has_only_just_arrived_counts_as_progress(void **state) {
    (void)state;
    for (uint64_t copy_ms = 1000; copy_ms < 1600; copy_ms += 20) {
        struct scene *scene = scene_replicas(2, "2");
        uint64_t elections = count_elections(scene);
        scene->actors[0].bytes_per_ms = 1000;
        scene->actors[1].sync_ms = 400;
        submit_bytes(scene, 0, 1000 * copy_ms);
        scene_wait(scene, 3000, NOTHING);
        assert_int_equal(scene->actors[0].settled, 1);
        assert_int_equal(count_elections(scene), elections);
        scene_free(scene);
    }
}

static void phase_1_waits_for_promises_that_are_still_arriving(void **state) {
    (void)state;
    enum { A0, A1, A2, P0, P1, SIZE = 15 << 20 };
    struct scene *scene = scene_roles(3, 2, "2");
    submit_bytes(scene, P0, SIZE);
    scene_drain(scene, TYPE(VOTE) | TYPE(VALUE));
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_stop(scene, P0);
    /* A promise that holds this vote takes 12 seconds. */
    scene->actors[A0].bytes_per_ms = scene->actors[A1].bytes_per_ms = MBIT_100 / 10;
    scene_wait_until(scene, view_of(scene, P1).leading, 15000, NOTHING);
    assert_int_equal(view_of(scene, P1).elections, 1);
    scene_free(scene);
}

static void a_leader_that_cannot_commit_gives_way(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    /* It still hears from a Q2, but its own disk is part of that. */
    scene->actors[0].disk_paused = true;
    scene_cut(scene, 0, 2, true);
    scene_submit(scene, 1, "a");
    scene_wait_until(scene, scene->actors[1].settled, 5000, NOTHING);
    assert_int_not_equal(view_of(scene, 1).leader, 0);
    scene_free(scene);
}

static void a_leader_stays_if_no_other_could_commit_either(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t elections = count_elections(scene);
    scene->actors[1].disk_paused = scene->actors[2].disk_paused = true;
    scene_submit(scene, 0, "a");
    scene_wait(scene, 10000, NOTHING);
    assert_true(view_of(scene, 1).leader_is_stuck);
    assert_false(view_of(scene, 0).serves);
    assert_int_equal(count_elections(scene), elections);
    scene_resume_disk(scene, 1);
    scene_wait_until(scene, scene->actors[0].settled, 3000, NOTHING);
    scene_free(scene);
}

static void catching_up_fills_a_long_link(void **state) {
    (void)state;
    enum { PAGE = 16 << 10, PAGES = 200, ROUND_TRIP_MS = 300 };
    struct scene *scene = scene_cast_replicas(3, "2");
    for (int actor = 0; actor < 3; actor++)
        scene->actors[actor].options.limits.page_bytes = PAGE;
    scene_open(scene);
    scene_stop(scene, 2);
    for (int page = 0; page < PAGES; page++) {
        submit_bytes(scene, 0, PAGE);
        scene_wait(scene, 1, NOTHING);
    }
    scene_delay(scene, 2, ANYONE, ROUND_TRIP_MS / 2);
    scene_start(scene, 2);
    scene_wait_until(scene, view_of(scene, 2).status.index == PAGES, PAGES / 8 * ROUND_TRIP_MS,
                     NOTHING);
    scene_free(scene);
}

static void catching_up_does_not_starve_commits(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_stop(scene, 2);
    for (int value = 0; value < 24; value++) {
        submit_bytes(scene, 0, 1 << 20);
        scene_wait(scene, 1, NOTHING);
    }
    with_thin_links(scene);
    scene_start(scene, 2);
    scene_wait(scene, 300, NOTHING);
    uint64_t settled = scene->actors[0].settled;
    scene_submit(scene, 0, "a");
    scene_wait_until(scene, scene->actors[0].settled > settled, 10, NOTHING);
    assert_true(view_of(scene, 2).status.index < 24);
    scene_free(scene);
}

static void a_lost_accept_and_a_lost_submit_are_sent_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(2, "2");
    scene_submit(scene, 1, "a");
    scene_drop(scene, TYPE(SUBMIT), 1, 0);
    scene_wait_until(scene, scene_peek(scene, MESSAGE_ACCEPT, 0, 1), 1000, TYPE(ACCEPT));
    scene_drop(scene, TYPE(ACCEPT), 0, 1);
    scene_wait_until(scene, scene->actors[1].settled, 1000, NOTHING);
    scene_free(scene);
}

static void a_lone_leader_keeps_its_log_while_the_acceptors_write(void **state) {
    (void)state;
    enum { PROPOSER = 3 };
    struct scene *scene = scene_cast_roles(3, 1, "2");
    scene->actors[PROPOSER].options.limits.cache_bytes = 1;
    scene_open(scene);
    uint64_t elections = count_elections(scene);
    for (int acceptor = 0; acceptor < 3; acceptor++)
        scene->actors[acceptor].sync_ms = 1130;
    /* Slots that share a sync are chosen together, and for a moment the acceptors lack them. */
    for (int round = 0; round < 20; round++) {
        for (int value = 0; value < 3; value++)
            scene_submit(scene, PROPOSER, "a");
        scene_wait_until(scene, scene->actors[PROPOSER].settled == 3 * (uint64_t)round + 3, 10000,
                         NOTHING);
    }
    assert_int_equal(count_elections(scene), elections);
    scene_free(scene);
}

static void a_leader_asks_faster_acceptors_before_it_counts_as_stuck(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    assert_true(node_transfer(node_of(scene, 0), 2));
    scene->actors[0].sync_ms = scene->actors[2].sync_ms = 400;
    scene->actors[1].sync_ms = 1500;
    for (int value = 0; value < 60; value++)
        scene_write(scene, 2, "a");
    scene_wait(scene, 5000, NOTHING);

    /* A new leader allows for the slowest disk. Its picker prefers that one, which never votes. */
    scene_hold(scene, TYPE(VOTE), 1, 0);
    assert_true(node_transfer(node_of(scene, 2), 0));
    scene_wait_until(scene, view_of(scene, 0).leading, 10000, NOTHING);
    scene_submit(scene, 0, "b");
    scene_wait_until(scene, scene->actors[0].settled || view_of(scene, 2).leader_is_stuck, 20000,
                     NOTHING);
    assert_false(view_of(scene, 2).leader_is_stuck);
    assert_true(view_of(scene, 0).leading);
    scene_free(scene);
}

static void a_leader_that_is_a_q2_has_its_batches_passed_on_once_links_queue(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "1");
    unsigned accepts = scene->sent[MESSAGE_ACCEPT][1];
    scene_write(scene, 0, "a");
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], accepts);

    scene_delay(scene, ANYONE, ANYONE, 40);
    scene_wait(scene, 1000, NOTHING);
    scene_submit(scene, 0, "b");
    scene_wait(scene, 500, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], accepts + 1);

    /* The commit outruns the relay's copy, and nobody takes that for lost. */
    unsigned fetches = scene->sent[MESSAGE_FETCH][0] + scene->sent[MESSAGE_FETCH][1];
    scene_submit(scene, 0, "c");
    scene_wait(scene, 500, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_FETCH][0] + scene->sent[MESSAGE_FETCH][1], fetches);
    assert_string_equal(scene->actors[4].delivered, "a,b,c");

    static char large[1 << 20];
    accepts = scene->sent[MESSAGE_ACCEPT][1];
    assert_int_equal(node_submit(node_of(scene, 0), large, sizeof large), SUBMIT_OK);
    scene_wait_until(scene, scene->actors[0].settled == 4, 500, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_ACCEPT][1], accepts);
    scene_free(scene);
}

static void a_slow_member_of_every_q2_does_not_make_the_leader_stuck(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "3");
    membership_announce(scene->membership);
    scene_open(scene);
    uint64_t elections = count_elections(scene);
    for (uint64_t value = 0; value < 100; value++) {
        scene->actors[2].sync_ms = 400 + 20 * value;
        scene_submit(scene, 0, "a");
        scene_wait_until(scene, scene->actors[0].settled > value, 10000, NOTHING);
    }
    assert_int_equal(count_elections(scene), elections);
    scene_free(scene);
}

static void a_leader_whose_founding_gets_nowhere_gives_way(void **state) {
    (void)state;
    struct scene *scene = scene_cast_replicas(3, "2");
    for (int actor = 0; actor < 3; actor++)
        scene_start(scene, actor);
    scene->actors[0].disk_paused = true;
    scene_hold(scene, TYPE(PROMISE), 1, 0);
    scene_wait(scene, 600, NOTHING);
    /* It wins phase 1 with the other two, but by then reaches only one whose disk works. */
    scene_break(scene, 0, 2);
    scene_hold(scene, NOTHING, 1, 0);
    scene_drain(scene, NOTHING);
    assert_true(view_of(scene, 0).leading);
    scene_submit(scene, 1, "a");
    scene_wait_until(scene, scene->actors[1].settled, 15000, NOTHING);
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_leader_is_elected_within_15_syncs_however_slow_they_are),
        cmocka_unit_test(slow_disks_do_not_unseat_a_leader),
        cmocka_unit_test(a_large_value_on_thin_links_is_sent_once_and_causes_no_election),
        cmocka_unit_test(a_large_value_is_not_relayed_to_those_that_the_leader_has_asked_as_well),
        cmocka_unit_test(a_copy_that_has_only_just_arrived_counts_as_progress),
        cmocka_unit_test(phase_1_waits_for_promises_that_are_still_arriving),
        cmocka_unit_test(a_leader_that_cannot_commit_gives_way),
        cmocka_unit_test(a_leader_stays_if_no_other_could_commit_either),
        cmocka_unit_test(catching_up_fills_a_long_link),
        cmocka_unit_test(catching_up_does_not_starve_commits),
        cmocka_unit_test(a_lost_accept_and_a_lost_submit_are_sent_again),
        cmocka_unit_test(a_lone_leader_keeps_its_log_while_the_acceptors_write),
        cmocka_unit_test(a_leader_asks_faster_acceptors_before_it_counts_as_stuck),
        cmocka_unit_test(a_leader_that_is_a_q2_has_its_batches_passed_on_once_links_queue),
        cmocka_unit_test(a_slow_member_of_every_q2_does_not_make_the_leader_stuck),
        cmocka_unit_test(a_leader_whose_founding_gets_nowhere_gives_way),
    };
    return scene_main(tests, count, arguments);
}
