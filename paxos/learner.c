#include "paxos/core.h"

struct slot *learner_room(struct node *node, uint64_t ballot, uint64_t number,
                          const struct blob *batch) {
    struct window *window = &node->window;
    /* A founding goes by the founders' config file, which another node's need not match. */
    bool founder = node_is_member(node) && !node->options.join;
    if (ballot_epoch(ballot) != node_epoch(node) || (!node_epoch(node) && !founder))
        return NULL;
    bool takes_room = batch && window_at(window, number)->ballot != ballot;
    if (takes_room && number != window->chosen + 1 &&
        window->open_bytes >= node->options.limits.window_bytes)
        return NULL;
    return window_open(window, number);
}

void learner_on_value(struct node *node, link_id link, const struct message *message) {
    (void)link;
    const struct position *position = &message->position;
    struct slot *slot = learner_room(node, position->ballot, position->slot, message->blob);
    if (slot && batch_is_sound(message->blob, node_follows_outlines(node)))
        window_offer(&node->window, slot, position->ballot, message->blob);
}

static bool is_q2(const struct node *node, struct acceptor_set voters, const struct vote *vote) {
    if (node_announces(node))
        return !set_is_empty(vote->announced) && set_covers(voters, vote->announced);
    return quorum_reached(node->state.membership->quorums, PHASE_2, voters);
}

void learner_on_vote(struct node *node, link_id link, const struct message *message) {
    (void)link;
    const struct vote *vote = &message->vote;
    struct slot *slot = learner_room(node, vote->ballot, vote->slot, NULL);
    if (!slot || vote->ballot < slot->tally_ballot ||
        message->from >= node->state.membership->acceptor_count)
        return;
    if (vote->ballot > slot->tally_ballot)
        slot->voters = NO_ACCEPTORS;
    slot->tally_ballot = vote->ballot;
    set_add(&slot->voters, message->from);
    if (!slot->decided_ballot && is_q2(node, slot->voters, vote))
        slot->decided_ballot = vote->ballot;
}

void learner_note_commit(struct node *node, uint64_t ballot, uint64_t slot) {
    struct learner *learner = &node->learner;
    if (ballot < learner->commit_ballot ||
        (ballot == learner->commit_ballot && slot < learner->commit_slot))
        return;
    *learner = (struct learner){ballot, slot};
    struct peer *leader = peers_owner(node, ballot);
    if (leader)
        catch_up_note(node, leader, slot);
    else if (slot > node->state.slot)
        survey_soon(node);
}

void learner_on_commit(struct node *node, link_id link, const struct message *message) {
    (void)link;
    learner_note_commit(node, message->position.ballot, message->position.slot);
}

static bool holds_chosen_batch(const struct node *node, const struct slot *slot) {
    if (!slot->batch)
        return false;
    /* A founding may be decided just after this node has heard of an older cluster. */
    if (!node_epoch(node) && node->cluster && !batch_founds(slot->batch, node->cluster))
        return false;
    /* By the paper's Theorem 2, any later proposal repeats a decided one. */
    if (slot->decided_ballot && slot->ballot >= slot->decided_ballot)
        return true;
    return slot->ballot == node->learner.commit_ballot &&
           node->state.slot < node->learner.commit_slot;
}

bool learner_can_apply(struct node *node) {
    /* What the store has not written yet is nowhere else. */
    uint64_t limit = journal_is_open(node) ? node->journal.written : node->window.chosen;
    window_evict(&node->window, limit, node->options.limits.cache_bytes);
    if (window_cache_is_full(&node->window) || journal_is_full(node)) {
        node->journal.blocks_learner = true;
        return false;
    }
    return !node->halted;
}

void learner_step(struct node *node) {
    for (;;) {
        const struct slot *slot = window_at(&node->window, node->state.slot + 1);
        if (!holds_chosen_batch(node, slot) || !learner_can_apply(node))
            return;
        struct entry entry = {node->state.slot + 1, slot->ballot, slot->batch};
        learner_apply(node, entry, slot->vote_ballot == slot->ballot);
    }
}

static bool leader_keeps_seat(const struct node *node, const struct membership *before) {
    const struct membership *after = node->state.membership;
    int id = ballot_proposer(node->watch.ballot);
    return id < before->proposer_count && id < after->proposer_count &&
           address_equals(peers_address(node, before, true, id),
                          peers_address(node, after, true, id));
}

static void enter_epoch(struct node *node) {
    bool led = node->leader.ballot != 0;
    bool outdated = ballot_epoch(node->watch.ballot) < node_epoch(node);
    bool stays = leader_keeps_seat(node, node->peers.current.membership);
    election_withdraw(node);
    window_clear_open(&node->window);
    if (!node->cluster)
        node->cluster = node->state.membership->cluster;
    peers_enter_epoch(node);
    if (node->halted)
        return;
    if (outdated)
        node->watch.open = false;
    if (outdated && !stays)
        watch_lose(node);
    else if (led)
        election_insist(node, false);
}

void learner_apply(struct node *node, struct entry entry, bool stored) {
    if (node->effects.learned)
        node->effects.learned(node->effects.context, &entry);
    /* A commit vouches for the leader's own proposals, so it must not cover this slot. */
    election_yield_to(node, entry.ballot);
    bool effective = log_state_admits(&node->state, entry.batch);
    struct blob *batch = effective ? blob_retain(entry.batch) : batch_no_op(node->state.index + 1);
    uint64_t epoch = node_epoch(node);
    if (!batch || !log_state_apply(&node->state, batch, node->options.limits.sessions)) {
        blob_release(batch);
        node_halt(node, "out of memory, or a chosen batch does not follow on from the log");
        return;
    }
    entry.batch = batch;
    window_choose(&node->window, entry.ballot, batch);
    journal_note_chosen(node, entry, stored && effective);
    leader_note_chosen(node, batch);
    client_note_chosen(node, batch);
    blob_release(batch);
    if (node_epoch(node) != epoch) {
        phase2_commit_now(node);
        enter_epoch(node);
    }
}

void learner_jump(struct node *node, struct log_state *state) {
    election_withdraw(node);
    uint64_t epoch = node_epoch(node);
    log_state_clear(&node->state);
    node->state = *state;
    window_jump(&node->window, state->slot);
    client_note_jump(node);
    if (node_epoch(node) != epoch)
        enter_epoch(node);
}

void learner_reset(struct node *node) {
    window_clear_open(&node->window);
    learner_jump(node,
                 &(struct log_state){.membership = membership_retain(node->options.membership)});
}
