#include "paxos/core.h"

void node_lose_leader(struct node *node) {
    if (!node->detector.ballot)
        return;
    proposer_schedule(&node->proposer, ballot_proposer(node->detector.ballot));
    detector_lose(&node->detector);
}

static bool leader_keeps_seat(const struct node *node, const struct membership *before) {
    const struct membership *after = log_membership(&node->log);
    int id = ballot_proposer(node->detector.ballot);
    return id < before->proposer_count && id < after->proposer_count &&
           address_equals(peers_address(&node->peers, before, true, id),
                          peers_address(&node->peers, after, true, id));
}

void node_note_new_members(struct node *node) {
    pings_soon(&node->pings);
    if (!node->subscribers.listeners.count)
        return;
    /* Resting clients must introduce themselves to those, since one of them may lead next. */
    struct message members = {MESSAGE_MEMBERS,
                              .blob = membership_encode(node->peers.newest.membership)};
    if (members.blob)
        subscribers_tell_listeners(&node->subscribers, &members);
    blob_release(members.blob);
}

static void enter_epoch(struct node *node) {
    bool led = proposer_leads(&node->proposer);
    bool outdated = ballot_epoch(node->detector.ballot) < log_epoch(&node->log);
    bool stays = leader_keeps_seat(node, node->peers.current.membership);
    /* Safety: the new epoch governs every later slot, so what the old one proposed or decided
     * there is void, and each epoch has a phase 1 of its own. */
    proposer_step_down(&node->proposer);
    learner_drop_pending(&node->learner);
    if (cluster_precedes(node->context.cluster, log_membership(&node->log)->cluster))
        node->context.cluster = log_membership(&node->log)->cluster;
    if (peers_enter_epoch(&node->peers))
        node_note_new_members(node);
    if (node->context.halted)
        return;
    if (outdated)
        detector_stop_serving(&node->detector);
    if (outdated && !stays)
        node_lose_leader(node);
    else if (led)
        proposer_insist(&node->proposer, false);
}

bool apply_entry(struct node *node, struct entry entry, bool stored) {
    if (!log_state_fits(&node->log.state, entry.batch)) {
        /* A plain client has only taken its position from a member that forked. */
        if (context_follows_outlines(&node->context))
            apply_empty_log(node);
        else
            fork_check_note_misfit(&node->fork_check, entry.slot);
        return false;
    }
    const struct node_effects *effects = &node->context.effects;
    if (effects->learned)
        effects->learned(effects->context, &entry);
    /* Safety: a commit vouches for the leader's own proposals, so it must not cover a slot that a
     * higher ballot filled. */
    proposer_yield_to(&node->proposer, entry.ballot);
    uint64_t epoch = log_epoch(&node->log);
    const struct blob *batch = learner_apply(&node->learner, entry, stored);
    if (!batch)
        return false;
    proposer_note_chosen(&node->proposer, batch);
    client_note_chosen(&node->client, batch);
    if (log_epoch(&node->log) != epoch) {
        phase2_commit_now(&node->proposer);
        enter_epoch(node);
    }
    return true;
}

void apply_chosen(struct node *node) {
    struct entry entry;
    for (bool stored;
         !node->fork_check.diverged && learner_next_chosen(&node->learner, &entry, &stored);) {
        learner_note_time(&node->learner);
        apply_entry(node, entry, stored);
    }
}

void apply_state(struct node *node, const struct log_state *state) {
    /* Safety: a leader cannot tell whether the slots that it skips hold its own proposals. */
    proposer_step_down(&node->proposer);
    uint64_t epoch = log_epoch(&node->log);
    learner_jump(&node->learner, state);
    client_note_jump(&node->client);
    if (log_epoch(&node->log) != epoch)
        enter_epoch(node);
}

void apply_empty_log(struct node *node) {
    struct membership *from_file = membership_retain(node->context.options.membership);
    learner_drop_pending(&node->learner);
    apply_state(node, &(struct log_state){.membership = from_file});
}

/* A plain client needs only the position and the membership, which it has heard of by then. */
static void skip(struct node *node, uint64_t ballot, struct log_state state) {
    struct membership *newest = node->peers.newest.membership;
    if (state.slot <= log_chosen(&node->log) || state.slot > INT64_MAX ||
        ballot_epoch(ballot) != newest->epoch || membership_awaits_founding(newest))
        return;
    state.membership = membership_retain(newest);
    apply_state(node, &state);
}

void apply_heartbeat(struct node *node, const struct heartbeat *heartbeat) {
    /* Safety: a value in flight may be in any of those slots. Release 1.0.0 sends no index. */
    if (!context_follows_outlines(&node->context) || client_is_waiting(&node->client) ||
        !heartbeat->clock)
        return;
    skip(node, heartbeat->ballot,
         (struct log_state){
             .slot = heartbeat->commit, .index = heartbeat->index, .chain = heartbeat->chain});
}

void apply_receipt(struct node *node, const struct receipt *receipt) {
    if (!context_follows_outlines(&node->context))
        return;
    if (!client_check_receipt(&node->client, receipt)) {
        if (node->client.in_doubt)
            catch_up_note_commit(&node->catch_up,
                                 (struct position){receipt->ballot, receipt->slot});
        return;
    }
    /* Safety: its batches are chosen in order, so no earlier slot holds one that it waits for. */
    skip(node, receipt->ballot,
         (struct log_state){.slot = receipt->slot - 1,
                            .index = receipt->first_index - 1,
                            .chain = receipt->ballot});
    client_on_receipt(&node->client, receipt);
}

static void apply_checkpoint(struct node *node, const struct message *page) {
    struct log_state state;
    if (!log_state_decode(&state, page->blob))
        return;
    state.hash = page->fetched.hash;
    if (state.slot > log_chosen(&node->log) && journal_rebase(&node->journal, &state))
        apply_state(node, &state);
    else
        log_state_clear(&state);
}

/* False if the rest must wait for the store. */
static bool apply_page(struct node *node, const struct entry_list *entries) {
    bool outlines = context_follows_outlines(&node->context);
    for (size_t i = 0; i < entries->count; i++) {
        struct entry entry = entries->items[i];
        if (entry.slot <= log_chosen(&node->log))
            continue;
        if (!learner_can_apply(&node->learner))
            return false;
        if (entry.slot != log_chosen(&node->log) + 1 || !batch_is_sound(entry.batch, outlines) ||
            !apply_entry(node, entry, false))
            break;
    }
    return true;
}

void apply_fetched(struct node *node) {
    for (const struct message *page;
         !node->fork_check.diverged && (page = catch_up_page(&node->catch_up));) {
        if (page->blob)
            apply_checkpoint(node, page);
        else if (!apply_page(node, &page->entries))
            return;
        catch_up_page_done(&node->catch_up);
    }
}
