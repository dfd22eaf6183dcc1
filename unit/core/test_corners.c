/* Corners where a cluster could stall or go astray, which the simulator seldom reaches. */
#include "paxos/core.h"
#include "unit/core/scene.h"

static struct node *node_of(const struct scene *scene, int actor) {
    return scene->actors[actor].node;
}

static uint64_t flags_of(const struct scene *scene, int actor) {
    return node_view(node_of(scene, actor)).status.flags;
}

/* Over its link to actor 0. */
static void inject(struct scene *scene, int actor, struct message message) {
    struct node *node = node_of(scene, actor);
    message.cluster = node->context.cluster;
    node_receive(node, node->peers.current.acceptors[0]->link, &message, scene->now);
    node_step(node, scene->now);
    message_clear(&message);
}

static void an_accept_may_use_the_room_that_its_commit_frees(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    node_of(scene, 1)->context.options.limits.window_bytes = 1;
    scene_submit(scene, 0, "a");
    scene_drain(scene, 1u << MESSAGE_COMMIT);
    scene_submit(scene, 0, "b");
    scene_drain(scene, 1u << MESSAGE_COMMIT);
    assert_int_equal(scene->actors[0].settled, 2);
    scene_free(scene);
}

static void a_joiner_does_not_judge_a_founding_by_its_own_file(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    const struct membership *founded = node_of(scene, 0)->log.state.membership;
    uint64_t ballot = ballot_make(0, 1, 0);
    struct batch header = {BATCH_STARTS_CHAIN, ballot, 1, 0, {0}};
    for (int join = 0; join <= 1; join++) {
        scene_wipe(scene, 2);
        node_of(scene, 2)->context.options.join = join;
        inject(scene, 2,
               (struct message){MESSAGE_VALUE, .position = {ballot, 1},
                                .blob = batch_of_membership(header, founded)});
        inject(scene, 2, (struct message){MESSAGE_VOTE, .vote = {.ballot = ballot, .slot = 1}});
        assert_int_equal(log_epoch(&node_of(scene, 2)->log), !join);
    }
    scene_free(scene);
}

static void a_lost_seat_keeps_voting_in_an_epoch_that_it_has_joined(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(2, "2");
    scene_wipe(scene, 1);
    scene_wait(scene, 500, 1u << MESSAGE_VOTE | 1u << MESSAGE_COMMIT);
    assert_int_equal(flags_of(scene, 1) & (STATUS_SEATED | STATUS_ACCEPTS), STATUS_ACCEPTS);
    struct membership *next = membership_copy(node_of(scene, 1)->log.state.membership);
    INVARIANT(next);
    next->epoch++;
    inject(scene, 1, (struct message){MESSAGE_MEMBERS, .blob = membership_encode(next)});
    assert_int_equal(node_view(node_of(scene, 1)).membership->epoch, next->epoch);
    assert_true(flags_of(scene, 1) & STATUS_ACCEPTS);
    membership_release(next);
    scene_free(scene);
}

static void a_hung_store_offers_no_state_to_skip_to(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    for (int hung = 0; hung <= 1; hung++) {
        scene->actors[1].disk_paused = hung;
        scene_submit(scene, 0, "a");
        scene_wait(scene, 600, 0);
        inject(scene, 1, (struct message){MESSAGE_FETCH, .fetch = {.id = 1}});
        assert_int_equal(scene_peek(scene, MESSAGE_ENTRIES, 1, 0)->blob == NULL, hung);
    }
    scene_free(scene);
}

static void a_leader_gives_up_a_hung_store_that_the_others_wait_for(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "1");
    node_of(scene, 0)->context.options.limits.cache_bytes = 1;
    scene_cut(scene, 0, ANYONE, true);
    scene_submit(scene, 0, "a");
    scene_wait(scene, 300, 0);
    scene_submit(scene, 0, "b");
    scene->actors[0].disk_paused = true;
    scene_submit(scene, 0, "c");
    scene_cut(scene, 0, ANYONE, false);
    for (int ms = 0; !node_view(node_of(scene, 0)).store_failed; ms++) {
        assert_true(ms < 5000);
        scene_wait(scene, 1, 1u << MESSAGE_FETCH);
    }
    scene_free(scene);
}

static void rivals_let_a_long_phase_1_end(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "3");
    enum { FIRST = 3, SLOTS = 16 };
    for (int slot = 0; slot < SLOTS; slot++)
        scene_submit(scene, FIRST, "a");
    scene_pass(scene, MESSAGE_ACCEPT, FIRST, ANYONE);
    scene_cut(scene, FIRST, ANYONE, true);
    scene_drain(scene, 0);
    scene_wipe(scene, FIRST);
    scene_cut(scene, FIRST, ANYONE, false);
    for (int acceptor = 0; acceptor < 3; acceptor++)
        node_of(scene, acceptor)->context.options.limits.page_bytes = 1;
    for (int pages = 0; node_of(scene, 0)->log.state.index < SLOTS; pages++) {
        assert_true(pages < 300);
        scene_wait(scene, 100, 1u << MESSAGE_PROMISE);
        scene_pass(scene, MESSAGE_PROMISE, ANYONE, ANYONE);
    }
    scene_free(scene);
}

static void ask_for_a_q2_of_one(struct scene *scene) {
    struct membership *target = membership_copy(scene->membership);
    INVARIANT(target);
    quorum_system_free(target->quorums);
    target->quorums = quorum_system_parse(target->acceptor_count, NULL, "1", NULL);
    assert_true(node_reconfigure(node_of(scene, 0), target));
    membership_release(target);
}

static void a_change_waits_until_its_members_have_stored_this_epoch(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_wipe(scene, 2);
    scene->actors[2].disk_paused = true;
    scene_wait(scene, 150, 0);
    ask_for_a_q2_of_one(scene);
    scene_wait(scene, 300, 0);
    assert_int_equal(node_of(scene, 2)->log.state.slot, node_of(scene, 0)->log.state.slot);
    assert_int_equal(node_of(scene, 0)->log.state.membership->revision, 0);
    scene_resume_disk(scene, 2);
    scene_wait(scene, 1000, 0);
    assert_int_equal(scene->actors[0].stage, STAGE_DONE);
    scene_free(scene);
}

static void a_stranded_replica_that_finds_a_snapshot_is_waited_for_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct node *node = node_of(scene, 1);
    node->context.options.saves = node->context.options.restores = node->delivery.stranded = true;
    node->journal.base_index = 5;
    assert_false(flags_of(scene, 1) & STATUS_RESTORING);
    assert_true(restorer_start(&node->snapshots, node->peers.current.acceptors[0]->link,
                               &(struct snapshot){.id = 1, .index = 5, .chunks = 2}));
    assert_true(flags_of(scene, 1) & STATUS_RESTORING);
    scene_free(scene);
}

static void a_delivery_ends_the_count_towards_being_stranded(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    node_of(scene, 1)->delivery.trimmed_since = scene->now;
    scene_submit(scene, 0, "a");
    scene_wait(scene, 2000, 0);
    assert_string_equal(scene->actors[1].delivered, "a");
    assert_int_equal(node_of(scene, 1)->delivery.trimmed_since, 0);
    scene_free(scene);
}

static void two_transfers_to_a_dead_proposer_are_both_refused(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    scene_cut(scene, 2, ANYONE, true);
    scene_wait(scene, 1000, 0);
    for (int actor = 0; actor < 2; actor++)
        assert_true(node_transfer(node_of(scene, actor), 2));
    scene_wait(scene, 1000, 0);
    for (int actor = 0; actor < 2; actor++)
        assert_int_equal(scene->actors[actor].stage, STAGE_REFUSED);
    scene_free(scene);
}

static void no_read_is_answered_while_a_change_is_in_flight(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    ask_for_a_q2_of_one(scene);
    scene_wait(scene, 100, 1u << MESSAGE_VOTE);
    assert_true(node_of(scene, 0)->proposer.state == PROPOSER_CLOSING);
    node_read(node_of(scene, 1));
    scene_wait(scene, 200, 1u << MESSAGE_VOTE);
    assert_int_equal(scene->sent[MESSAGE_READ_POINT][1], 0);
    scene_wait(scene, 1000, 0);
    assert_int_equal(scene->actors[1].readable, 1);
    scene_free(scene);
}

/* Actor 2 hears that a Q2 has voted for a no-op. */
static void decide_no_op(struct scene *scene, uint64_t ballot, uint64_t slot) {
    inject(scene, 2,
           (struct message){MESSAGE_VALUE, .position = {ballot, slot}, .blob = batch_no_op(0)});
    for (int from = 0; from < 2; from++)
        inject(scene, 2,
               (struct message){MESSAGE_VOTE, from, .vote = {.ballot = ballot, .slot = slot}});
}

static void votes_past_the_end_of_their_epoch_decide_nothing(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    uint64_t ballot = node_of(scene, 0)->proposer.ballot;
    uint64_t last_slot = node_of(scene, 2)->log.state.slot + 1;
    decide_no_op(scene, ballot, last_slot + 1);
    ask_for_a_q2_of_one(scene);
    scene_wait(scene, 200, 1u << MESSAGE_PREPARE);
    assert_int_equal(node_of(scene, 2)->log.state.slot, last_slot);
    decide_no_op(scene, ballot, last_slot + 1);
    assert_int_equal(node_of(scene, 2)->log.state.slot, last_slot);
    scene_free(scene);
}

static void catching_up_leaves_a_slow_source(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(5, "2");
    for (int actor = 0; actor < 4; actor++)
        node_of(scene, actor)->context.options.limits.page_bytes = 1;
    scene_cut(scene, 4, ANYONE, true);
    for (int slot = 0; slot < 20; slot++) {
        scene_submit(scene, 0, "a");
        scene_wait(scene, 50, 0);
    }
    scene_cut(scene, 4, ANYONE, false);
    for (int pages = 0; pages < 12; pages++) {
        node_ping_members(node_of(scene, 4));
        scene_wait(scene, 200, 1u << MESSAGE_ENTRIES);
        scene_pass(scene, MESSAGE_ENTRIES, ANYONE, 4);
    }
    int sources = 0;
    for (int actor = 1; actor < 4; actor++)
        sources += scene->sent[MESSAGE_FETCH][actor] > 0;
    assert_true(sources > 1);
    scene_free(scene);
}

static void a_store_whose_reads_hang_counts_as_stalled(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    node_of(scene, 1)->context.options.limits.cache_bytes = 1;
    for (int slot = 0; slot < 3; slot++) {
        scene_submit(scene, 0, "a");
        scene_wait(scene, 500, 0);
    }
    scene->actors[1].disk_paused = true;
    for (int fetch = 0; fetch < 2; fetch++) {
        assert_false(flags_of(scene, 1) & STATUS_STALLED);
        inject(scene, 1, (struct message){MESSAGE_FETCH, .fetch = {.id = 1, .slot = 1}});
        assert_non_null(scene->actors[1].waiting_read);
        scene_wait(scene, 1000, 0);
    }
    assert_true(flags_of(scene, 1) & STATUS_STALLED);
    scene_free(scene);
}

static void answer_read(struct scene *scene, int actor, bool failed) {
    struct store_request *request = scene->actors[actor].waiting_read;
    INVARIANT(request && request->chunk.number == 2);
    scene->actors[actor].waiting_read = NULL;
    request->failed = failed;
    node_store_done(node_of(scene, actor), request, scene->now);
}

static void a_snapshot_that_can_be_read_again_is_offered_again(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct snapshot *stored = &node_of(scene, 1)->snapshots.stored;
    *stored = (struct snapshot){.id = 7, .chunks = 3};
    inject(scene, 1, (struct message){MESSAGE_FETCH_CHUNK, .chunk = {1, 7, 2}});
    for (int failures = 0; failures < 2; failures++) {
        answer_read(scene, 1, true);
        assert_int_equal(stored->id, 0);
        scene_wait(scene, 1100, 0);
    }
    answer_read(scene, 1, false);
    assert_int_equal(stored->id, 7);
    scene_free(scene);
}

static void a_burst_of_late_chunks_doubles_the_wait_once(void **state) {
    (void)state;
    struct scene *scene = scene_replicas(3, "2");
    struct fetcher *fetcher = &node_of(scene, 1)->snapshots.restorer.reader.fetcher;
    for (int request = 0; request < 2; request++)
        fetcher_ask(fetcher, fetcher->peers->current.acceptors[0]->link,
                    &(struct message){.type = MESSAGE_FETCH_CHUNK});
    for (int chunk = 0; chunk < 6; chunk++)
        inject(scene, 1, (struct message){MESSAGE_CHUNK, .chunk = {.id = fetcher->id - 1}});
    assert_int_equal(fetcher->doublings, 1);
    scene_free(scene);
}

/* Only the proposer has learned that its epoch is over, and it no longer holds the last slots. */
static void a_proposer_goes_back_for_members_that_cannot_reach_its_epoch(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    enum { PROPOSER = 3 };
    struct node *node = node_of(scene, PROPOSER);
    node->context.options.limits.cache_bytes = 1;
    struct status behind = {.flags = STATUS_HOLDS_LOG, .epoch = 1, .chosen = node->log.state.slot};
    for (int slot = 0; slot < 3; slot++) {
        scene_submit(scene, PROPOSER, "a");
        scene_wait(scene, 100, 0);
    }
    struct membership *target = membership_copy(scene->membership);
    INVARIANT(target);
    target->announce = true;
    target->registry = set_of_first(3);
    node_reconfigure(node, target);
    membership_release(target);
    scene_wait(scene, 1000, 0);
    assert_int_equal(log_epoch(&node->log), 2);
    scene_cut(scene, PROPOSER, ANYONE, true);
    for (int ms = 0; log_epoch(&node->log) == 2; ms += 100) {
        assert_true(ms < 6000);
        inject(scene, PROPOSER, (struct message){MESSAGE_STATUS, .status = behind});
        scene_wait(scene, 100, 0);
    }
    scene_free(scene);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_accept_may_use_the_room_that_its_commit_frees),
        cmocka_unit_test(a_joiner_does_not_judge_a_founding_by_its_own_file),
        cmocka_unit_test(a_lost_seat_keeps_voting_in_an_epoch_that_it_has_joined),
        cmocka_unit_test(a_hung_store_offers_no_state_to_skip_to),
        cmocka_unit_test(a_leader_gives_up_a_hung_store_that_the_others_wait_for),
        cmocka_unit_test(rivals_let_a_long_phase_1_end),
        cmocka_unit_test(a_change_waits_until_its_members_have_stored_this_epoch),
        cmocka_unit_test(a_stranded_replica_that_finds_a_snapshot_is_waited_for_again),
        cmocka_unit_test(a_delivery_ends_the_count_towards_being_stranded),
        cmocka_unit_test(two_transfers_to_a_dead_proposer_are_both_refused),
        cmocka_unit_test(no_read_is_answered_while_a_change_is_in_flight),
        cmocka_unit_test(votes_past_the_end_of_their_epoch_decide_nothing),
        cmocka_unit_test(catching_up_leaves_a_slow_source),
        cmocka_unit_test(a_store_whose_reads_hang_counts_as_stalled),
        cmocka_unit_test(a_snapshot_that_can_be_read_again_is_offered_again),
        cmocka_unit_test(a_burst_of_late_chunks_doubles_the_wait_once),
        cmocka_unit_test(a_proposer_goes_back_for_members_that_cannot_reach_its_epoch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
