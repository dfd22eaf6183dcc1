#include "paxos/learner/learner.h"

void learner_on_value(struct learner *learner, const struct message *message) {
    const struct position *position = &message->position;
    struct slot *slot =
        log_room(learner->log, learner->context, position->ballot, position->slot, message->blob);
    if (slot && batch_is_sound(message->blob, context_follows_outlines(learner->context)))
        window_offer(&learner->log->window, slot, position->ballot, message->blob);
}

void learner_note_proposal(struct learner *learner, struct entry proposal) {
    struct slot *slot = window_pending(&learner->log->window, proposal.slot);
    INVARIANT(slot);
    window_offer(&learner->log->window, slot, proposal.ballot, proposal.batch);
}

/* Safety: a value is chosen once a Q2 has voted for it under one ballot (paper, section 3). The
 * rule is that of the slot's epoch, whatever the config file says. */
static bool is_q2(const struct log *log, struct acceptor_set voters, const struct vote *vote) {
    if (log_announces(log))
        return !set_is_empty(vote->announced) && set_covers(voters, vote->announced);
    return quorum_reached(log_membership(log)->quorums, PHASE_2, voters);
}

void learner_on_vote(struct learner *learner, const struct message *message) {
    const struct vote *vote = &message->vote;
    struct slot *slot = log_room(learner->log, learner->context, vote->ballot, vote->slot, NULL);
    if (!slot || vote->ballot < slot->tally_ballot ||
        message->from >= log_membership(learner->log)->acceptor_count)
        return;
    /* Safety: votes under different ballots may be for different values, and never add up. */
    if (vote->ballot > slot->tally_ballot)
        slot->voters = NO_ACCEPTORS;
    slot->tally_ballot = vote->ballot;
    set_add(&slot->voters, message->from);
    if (!slot->decided_ballot && is_q2(learner->log, slot->voters, vote))
        slot->decided_ballot = vote->ballot;
}

bool learner_on_commit(struct learner *learner, struct position commit) {
    if (commit.ballot < learner->commit.ballot ||
        (commit.ballot == learner->commit.ballot && commit.slot < learner->commit.slot))
        return false;
    learner->commit = commit;
    return true;
}

static bool holds_chosen_batch(const struct learner *learner, const struct slot *slot) {
    uint64_t cluster = learner->context->cluster;
    if (!slot->batch)
        return false;
    /* Safety: a founding may be decided just after this node has heard of an older cluster. */
    if (log_is_founding(learner->log) && cluster != log_membership(learner->log)->cluster &&
        !batch_founds(slot->batch, cluster))
        return false;
    /* Safety: any later proposal repeats a decided one (paper, Theorem 2). */
    if (slot->decided_ballot && slot->ballot >= slot->decided_ballot)
        return true;
    /* Safety: a commit vouches only for its own ballot's proposals. An earlier one may differ. */
    return slot->ballot == learner->commit.ballot &&
           log_chosen(learner->log) < learner->commit.slot;
}

bool learner_can_apply(struct learner *learner) {
    struct window *window = &learner->log->window;
    struct journal *journal = learner->journal;
    /* What the store has not written yet is nowhere else. */
    uint64_t limit = journal_is_open(journal) ? journal->written : window->chosen;
    window_evict(window, limit, learner->context->options.limits.cache_bytes);
    if (window_cache_is_full(window) || journal_is_full(journal)) {
        journal_note_blocking(journal);
        return false;
    }
    return !learner->context->halted;
}

bool learner_next_chosen(struct learner *learner, struct entry *entry, bool *stored) {
    uint64_t number = log_chosen(learner->log) + 1;
    const struct slot *slot = window_at(&learner->log->window, number);
    if (!holds_chosen_batch(learner, slot) || !learner_can_apply(learner))
        return false;
    *entry = (struct entry){number, slot->ballot, slot->batch};
    *stored = slot->vote_ballot == slot->ballot;
    return true;
}

void learner_note_time(struct learner *learner) {
    timeline_note(&learner->log->timeline, learner->log->state.index, learner->context->now);
}

const struct blob *learner_apply(struct learner *learner, struct entry entry, bool stored) {
    struct log_state *state = &learner->log->state;
    /* The chosen prefix only grows, by one slot at a time, so a chosen slot never changes. */
    INVARIANT(entry.slot == state->slot + 1 && state->slot == learner->log->window.chosen);
    bool effective = log_state_admits(state, entry.batch);
    struct blob *batch = effective ? blob_retain(entry.batch) : batch_no_op(state->index + 1);
    if (!batch || !log_state_apply(state, batch, learner->context->options.limits.sessions)) {
        blob_release(batch);
        context_halt(learner->context,
                     "out of memory, or a chosen batch does not follow on from the log");
        return NULL;
    }
    entry.batch = batch;
    if (context_is_member(learner->context)) {
        state->hash.sum += log_hash_of(batch, entry.slot);
        hash_history_add(&learner->log->hashes, entry.slot, state->hash.sum);
    }
    window_choose(&learner->log->window, entry.ballot, batch);
    journal_note_chosen(learner->journal, entry, stored && effective);
    blob_release(batch);
    return window_at(&learner->log->window, entry.slot)->batch;
}

void learner_jump(struct learner *learner, const struct log_state *state) {
    struct log *log = learner->log;
    /* An acceptor reports its prefix in place of the votes in it, so that must not shrink. */
    INVARIANT(state->slot > log_chosen(log) || !journal_is_open(learner->journal));
    log_state_clear(&log->state);
    log->state = *state;
    window_jump(&log->window, state->slot);
    if (!context_is_member(learner->context))
        return;
    if (!state->hash.first_slot)
        log->state.hash = (struct log_hash){.first_slot = state->slot + 1};
    log->hashes.last_slot = state->slot;
    hash_history_add(&log->hashes, state->slot, log->state.hash.sum);
}

void learner_extend_hash(struct learner *learner, uint64_t first_slot, uint64_t sum) {
    struct log *log = learner->log;
    log->state.hash = (struct log_hash){first_slot, log->state.hash.sum + sum};
    for (uint64_t slot = log_chosen(log); hash_history_has(&log->hashes, slot); slot--)
        log->hashes.sums[slot % HASH_HISTORY_SLOTS] += sum;
}

void learner_drop_pending(struct learner *learner) {
    window_clear_pending(&learner->log->window);
}
