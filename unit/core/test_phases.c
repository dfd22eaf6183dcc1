/* The two phases of Paxos, and what a learner may conclude from them. */
#include "unit/core/scene.h"

enum { A0, A1, A2, P0, P1, P2 };

/* P0 proposes "a", but only A0 gets it, and then neither is heard from. */
static struct scene *only_a0_votes_for_a(struct scene *scene) {
    scene_submit(scene, P0, "a");
    scene_pass(scene, MESSAGE_ACCEPT, P0, A0);
    scene_pass(scene, MESSAGE_VOTE, A0, P0);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_cut(scene, P0, ANYONE, true);
    scene_cut(scene, A0, ANYONE, true);
    return scene;
}

/* The proposer takes over and has the value chosen, but nobody else learns that. */
static void choose_in_secret(struct scene *scene, int proposer, const char *value) {
    scene_submit(scene, proposer, value);
    scene_wait_until(scene, view_of(scene, proposer).leading, 5000, TYPE(VOTE));
    scene_wait(scene, 200, TYPE(VOTE));
    scene_pass(scene, MESSAGE_VOTE, ANYONE, proposer);
    assert_int_equal(scene->actors[proposer].settled, 1);
    scene_drop(scene, EVERYTHING, proposer, ANYONE);
    scene_cut(scene, proposer, ANYONE, true);
}

static void phase_1_takes_the_vote_with_the_highest_ballot(void **state) {
    (void)state;
    for (int first = A0; first <= A1; first++) {
        struct scene *scene = only_a0_votes_for_a(scene_roles(3, 3, "2"));
        scene_cut(scene, P2, ANYONE, true);
        choose_in_secret(scene, P1, "b");

        scene_cut(scene, P2, A0, false);
        scene_cut(scene, P2, A1, false);
        scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, ANYONE, P2), 5000,
                         TYPE(PROMISE));
        assert_int_equal(scene_pass(scene, MESSAGE_PROMISE, first, P2), 1);
        scene_wait(scene, 100, NOTHING);
        assert_string_equal(scene->actors[P2].delivered, "b");
        scene_free(scene);
    }
}

static void phase_1_waits_for_a_q1_though_a_q2_has_promised(void **state) {
    (void)state;
    enum { OLD = 4, NEW };
    struct scene *scene = scene_roles(4, 2, "2");
    scene_submit(scene, OLD, "a");
    scene_pass(scene, MESSAGE_ACCEPT, OLD, ANYONE);
    scene_pass(scene, MESSAGE_VOTE, ANYONE, OLD);
    assert_int_equal(scene->actors[OLD].settled, 1);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_cut(scene, OLD, ANYONE, true);

    /* Acceptors 2 and 3 are a Q2, and know nothing of "a". */
    scene_cut(scene, 0, ANYONE, true);
    scene_hold(scene, TYPE(PROMISE), 1, NEW);
    scene_submit(scene, NEW, "b");
    scene_wait(scene, 2000, NOTHING);
    assert_non_null(scene_peek(scene, MESSAGE_PROMISE, 1, NEW));
    assert_int_equal(scene->actors[NEW].settled, 0);
    scene_hold(scene, NOTHING, 1, NEW);
    scene_wait(scene, 2000, NOTHING);
    assert_string_equal(scene->actors[NEW].delivered, "a,b");
    scene_free(scene);
}

static void a_promise_reports_every_vote_however_many_pages_that_takes(void **state) {
    (void)state;
    struct scene *scene = scene_cast_roles(3, 2, "2");
    scene->actors[A1].options.limits.page_bytes = 1;
    scene_open(scene);
    scene_submit(scene, P0, "a");
    scene_submit(scene, P0, "b");
    scene_submit(scene, P0, "c");
    scene_pass(scene, MESSAGE_ACCEPT, P0, ANYONE);
    scene_pass(scene, MESSAGE_VOTE, ANYONE, P0);
    assert_int_equal(scene->actors[P0].settled, 3);
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    scene_cut(scene, P0, ANYONE, true);
    scene_cut(scene, A0, ANYONE, true);
    scene_write(scene, P1, "d");
    assert_string_equal(scene->actors[P1].delivered, "a,b,c,d");
    scene_free(scene);
}

static void a_new_leader_proposes_nothing_where_an_acceptor_knows_the_choice(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 2, "2");
    scene_cut(scene, P1, ANYONE, true);
    scene_write(scene, P0, "a");
    scene_cut(scene, P1, ANYONE, false);
    scene_cut(scene, P0, ANYONE, true);

    /* The promises hold no vote for "a", and P1 is slow to fetch it. */
    scene_wait_until(scene, view_of(scene, P1).leading, 5000, TYPE(ENTRIES) | TYPE(ACCEPT));
    assert_null(scene_peek(scene, MESSAGE_ACCEPT, P1, ANYONE));
    scene_write(scene, P1, "b");
    assert_string_equal(scene->actors[P1].delivered, "a,b");
    scene_free(scene);
}

static void a_restarted_proposer_takes_a_higher_ballot(void **state) {
    (void)state;
    enum { PROPOSER = 4 };
    struct scene *scene = scene_roles(4, 1, "3");
    uint64_t used = view_of(scene, 0).status.promised;
    /* Acceptors 2 and 3 are a Q1 on their own, and may never have heard of that ballot. */
    scene_cut(scene, PROPOSER, 0, true);
    scene_cut(scene, PROPOSER, 1, true);
    scene_restart(scene, PROPOSER);
    scene_wait(scene, 3000, NOTHING);
    assert_int_equal(scene->sent[MESSAGE_PREPARE][3], 0);
    scene_cut(scene, PROPOSER, 1, false);
    scene_wait(scene, 3000, NOTHING);
    assert_true(view_of(scene, 3).status.promised > used);
    scene_free(scene);
}

static void answers_to_an_earlier_life_win_no_pre_vote(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    node_ping_members(node_of(scene, P0));
    scene_wait(scene, 50, TYPE(STATUS));
    scene_restart(scene, P0);
    scene_wait(scene, 50, TYPE(STATUS) | TYPE(PING));
    /* Only the third acceptor hears from the new life, and brings it up to date. */
    scene_cut(scene, P0, A0, true);
    scene_cut(scene, P0, A1, true);
    scene_hold(scene, TYPE(STATUS), A0, P0);
    scene_hold(scene, TYPE(STATUS), A1, P0);
    scene_wait(scene, 50, NOTHING);

    scene_cut(scene, P0, ANYONE, false);
    assert_true(scene_pass(scene, MESSAGE_STATUS, A0, P0) &&
                scene_pass(scene, MESSAGE_STATUS, A1, P0));
    assert_null(scene_peek(scene, MESSAGE_PREPARE, P0, ANYONE));
    scene_heal(scene);
    scene_write(scene, P0, "a");
    scene_free(scene);
}

static void two_processes_under_one_id_agree(void **state) {
    (void)state;
    struct scene *scene = scene_roles(3, 1, "2");
    int twin = scene_add_learner(scene);
    scene->actors[twin].options = scene->actors[P0].options;
    scene->actors[twin].options.membership = scene_file_with_q2(scene, "2");
    scene->actors[twin].options.membership->proposers[0].port = (uint16_t)twin;
    scene_start(scene, twin);
    scene_restart(scene, P0);
    scene_wait(scene, 50, NOTHING);
    scene_submit(scene, P0, "x");
    scene_submit(scene, twin, "y");
    scene_wait(scene, 50, NOTHING);
    assert_int_not_equal(scene->actors[P0].last_index, scene->actors[twin].last_index);
    scene_free(scene);
}

static void votes_under_two_ballots_do_not_add_up(void **state) {
    (void)state;
    struct scene *scene = only_a0_votes_for_a(scene_roles(3, 2, "2"));
    /* P1 gets as far as phase 1, and so P0 needs a new ballot. */
    scene_wait_until(scene, scene_peek(scene, MESSAGE_PROMISE, ANYONE, P1), 5000, TYPE(PROMISE));
    scene_cut(scene, P1, ANYONE, true);
    scene_cut(scene, P0, A1, false);
    scene_cut(scene, P0, A2, false);
    uint64_t elections = view_of(scene, P0).elections;
    scene_wait_until(scene, view_of(scene, P0).elections > elections, 5000, TYPE(VOTE));
    scene_wait(scene, 200, TYPE(VOTE));

    uint64_t chosen = view_of(scene, P0).status.chosen;
    assert_true(scene_pass(scene, MESSAGE_VOTE, A1, P0));
    assert_int_equal(view_of(scene, P0).status.chosen, chosen);
    assert_true(scene_pass(scene, MESSAGE_VOTE, A2, P0));
    assert_true(view_of(scene, P0).status.chosen > chosen);
    scene_free(scene);
}

static void a_commit_does_not_cover_an_earlier_ballots_proposal(void **state) {
    (void)state;
    struct scene *scene = only_a0_votes_for_a(scene_roles(3, 2, "2"));
    scene_write(scene, P1, "b");
    scene_cut(scene, A0, P1, false);
    scene_wait(scene, 300, TYPE(ENTRIES));
    assert_int_equal(view_of(scene, A0).leader, 1);
    assert_string_equal(scene->actors[A0].delivered, "");
    scene_wait(scene, 300, NOTHING);
    assert_string_equal(scene->actors[A0].delivered, "b");
    scene_free(scene);
}

static void votes_do_not_decide_an_earlier_ballots_proposal(void **state) {
    (void)state;
    struct scene *scene = scene_cast_roles(3, 2, "2");
    int learner = scene_add_learner(scene);
    /* From this far away, a learner counts the votes itself. */
    scene_delay(scene, learner, ANYONE, 5);
    scene_open(scene);
    scene_submit(scene, P0, "a");
    scene_pass(scene, MESSAGE_ACCEPT, P0, ANYONE);
    assert_true(scene_pass(scene, MESSAGE_VALUE, ANYONE, learner));
    /* The story takes back the votes for "a", so that another value can be chosen. */
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    uint64_t slot = view_of(scene, learner).status.chosen + 1;
    uint64_t later = view_of(scene, A0).status.promised + 1;
    for (int acceptor = A1; acceptor <= A2; acceptor++)
        scene_forge(scene, acceptor, learner,
                    (struct message){MESSAGE_VOTE, .vote = {.ballot = later, .slot = slot}});
    assert_string_equal(scene->actors[learner].delivered, "");
    scene_free(scene);
}

/* P0 still leads as far as A0 can tell, and learns from A1 what was chosen meanwhile. */
static void p0_catches_up_behind_p1(struct scene *scene) {
    scene_cut(scene, P0, A0, false);
    scene_cut(scene, P0, A1, false);
    scene_hold(scene, TYPE(ENTRIES), P0, A0);
    scene_wait_until(scene, view_of(scene, P0).status.index > 0, 3000, NOTHING);
    scene_wait(scene, 300, NOTHING);
}

static void a_leader_that_learns_a_higher_ballots_choice_commits_no_more(void **state) {
    (void)state;
    struct scene *scene = only_a0_votes_for_a(scene_roles(3, 2, "2"));
    scene_write(scene, P1, "b");
    p0_catches_up_behind_p1(scene);
    assert_string_equal(scene->actors[A0].delivered, "");
    scene_free(scene);
}

static void a_leader_that_skips_slots_commits_no_more(void **state) {
    (void)state;
    struct scene *scene = scene_cast_roles(3, 2, "2");
    scene_use_snapshots(scene);
    only_a0_votes_for_a(scene_open(scene));
    scene_write(scene, P1, "b");
    scene_snapshot(scene, A1);
    scene_restart(scene, A1);
    p0_catches_up_behind_p1(scene);
    assert_string_equal(scene->actors[A0].delivered, "");
    scene_free(scene);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(phase_1_takes_the_vote_with_the_highest_ballot),
        cmocka_unit_test(phase_1_waits_for_a_q1_though_a_q2_has_promised),
        cmocka_unit_test(a_promise_reports_every_vote_however_many_pages_that_takes),
        cmocka_unit_test(a_new_leader_proposes_nothing_where_an_acceptor_knows_the_choice),
        cmocka_unit_test(a_restarted_proposer_takes_a_higher_ballot),
        cmocka_unit_test(answers_to_an_earlier_life_win_no_pre_vote),
        cmocka_unit_test(two_processes_under_one_id_agree),
        cmocka_unit_test(votes_under_two_ballots_do_not_add_up),
        cmocka_unit_test(a_commit_does_not_cover_an_earlier_ballots_proposal),
        cmocka_unit_test(votes_do_not_decide_an_earlier_ballots_proposal),
        cmocka_unit_test(a_leader_that_learns_a_higher_ballots_choice_commits_no_more),
        cmocka_unit_test(a_leader_that_skips_slots_commits_no_more),
    };
    return scene_main(tests, count, arguments);
}
