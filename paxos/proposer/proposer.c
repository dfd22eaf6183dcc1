#include "paxos/proposer/proposer.h"

#include "paxos/proposer/chain.h"

static void become(struct proposer *proposer, enum proposer_state next) {
    static const unsigned follows[] = {
        [PROPOSER_FOLLOWER] = ~0u,
        [PROPOSER_PRE_CANDIDATE] = 1u << PROPOSER_FOLLOWER,
        [PROPOSER_CANDIDATE] = 1u << PROPOSER_FOLLOWER, /* by way of which it drops an old ballot */
        [PROPOSER_RECOVERING] = 1u << PROPOSER_CANDIDATE,
        [PROPOSER_SERVING] = 1u << PROPOSER_RECOVERING,
        [PROPOSER_CLOSING] = 1u << PROPOSER_SERVING,
    };
    INVARIANT(follows[next] >> proposer->state & 1);
    INVARIANT((proposer->ballot != 0) == (next >= PROPOSER_CANDIDATE));
    proposer->state = next;
}

static void start_pre_vote(struct proposer *proposer) {
    if (!proposer_leads(proposer))
        become(proposer, PROPOSER_PRE_CANDIDATE);
    pre_vote_start(proposer);
}

static void stop_pre_vote(struct proposer *proposer) {
    if (proposer->state == PROPOSER_PRE_CANDIDATE)
        become(proposer, PROPOSER_FOLLOWER);
    proposer->pre_vote.started_at = 0;
}

static void drop_leadership(struct proposer *proposer) {
    if (proposer->detector->ballot == proposer->ballot)
        detector_stop_serving(proposer->detector);
    phase2_stop(proposer);
    proposal_queue_stop(proposer);
    reads_stop(proposer);
    reconfiguration_stop(proposer);
    proposer->announcer = (struct announcer){0};
    proposer->followers = (struct followers){0};
}

void proposer_step_down(struct proposer *proposer) {
    /* Rivals whose phase 1 takes many pages give each other more time at every try. */
    if (proposer->state == PROPOSER_CANDIDATE)
        pre_vote_rest(proposer, 2 * (proposer->phase1.moved_at - proposer->phase1.started_at));
    if (proposer->ballot)
        pre_vote_schedule(proposer, proposer->context->options.id);
    if (proposer_leads(proposer))
        drop_leadership(proposer);
    recovery_drop_votes(proposer);
    proposer->ballot = 0;
    become(proposer, PROPOSER_FOLLOWER);
    stop_pre_vote(proposer);
    step_again(proposer->context);
}

static void become_candidate(struct proposer *proposer, uint64_t ballot,
                             struct acceptor_set willing) {
    /* No two proposers share a ballot (section 2), and none leaves its epoch. */
    INVARIANT(ballot_proposer(ballot) == proposer->context->options.id &&
              ballot_epoch(ballot) == log_epoch(proposer->log));
    proposer_step_down(proposer);
    pre_vote_won(proposer, ballot);
    proposer->elections++;
    if (!recovery_start(proposer))
        return;
    proposer->ballot = ballot;
    become(proposer, PROPOSER_CANDIDATE);
    proposer->heartbeats = (struct heartbeats){.sent_at = proposer->context->now};
    phase1_start(proposer, willing);
}

static void become_leader(struct proposer *proposer) {
    struct recovery *recovery = &proposer->recovery;
    become(proposer, PROPOSER_RECOVERING);
    /* Safety: a retirement says that its slots are chosen, and their Q2s were not heard. */
    recovery_raise_floor(proposer, proposer->phase1.announcements.retired_slot);
    recovery->last_slot = max_u64(recovery->last_slot, recovery->floor);
    recovery->moved_at = proposer->context->now;
    proposer->slow_campaigns = 0;
    proposer->followers = (struct followers){.news = true, .moved_at = proposer->context->now};
    proposer->heartbeats = (struct heartbeats){.chosen = {recovery->floor, recovery->floor}};
    step_again(proposer->context);
    if (!phase2_start(proposer, max_u64(recovery->floor, log_chosen(proposer->log)) + 1))
        proposer_step_down(proposer);
}

static void start_serving(struct proposer *proposer) {
    /* New values are numbered from the log, so all that came before must be applied. */
    INVARIANT(log_chosen(proposer->log) >= proposer->recovery.last_slot);
    become(proposer, PROPOSER_SERVING);
    recovery_drop_votes(proposer);
    proposer->recovery.last_slot = log_chosen(proposer->log);
    proposer->inherited_index = proposer->log->state.index;
    proposer->next_index = proposer->log->state.index + 1;
    placement_start(proposer);
    heartbeats_soon(proposer);
}

void proposer_close_epoch(struct proposer *proposer, struct blob *batch) {
    /* Safety: the next slot belongs to the new epoch, in which this ballot counts for nothing. */
    if (chain_extend(proposer, batch))
        become(proposer, PROPOSER_CLOSING);
}

/* Events */

bool proposer_may_lead(const struct proposer *proposer) {
    return proposer->ballot || pre_vote_insists(proposer);
}

void proposer_schedule(struct proposer *proposer, int failed) {
    pre_vote_schedule(proposer, failed);
    stop_pre_vote(proposer);
}

void proposer_insist(struct proposer *proposer, bool invited) {
    pre_vote_insist(proposer, invited);
    stop_pre_vote(proposer);
    step_again(proposer->context);
}

void proposer_yield_to(struct proposer *proposer, uint64_t ballot) {
    if (!proposer->ballot || ballot <= proposer->ballot)
        return;
    context_log(proposer->context, LEVEL_DEBUG, "gives up ballot " BALLOT " for " BALLOT,
                BALLOT_PARTS(proposer->ballot), BALLOT_PARTS(ballot));
    proposer_step_down(proposer);
}

void proposer_note_leader(struct proposer *proposer, uint64_t ballot) {
    proposer->slow_campaigns = 0;
    if (ballot_proposer(ballot) != proposer->context->options.id && ballot > proposer->ballot)
        placement_note_rival(proposer, ballot);
    proposer_yield_to(proposer, ballot);
}

void proposer_on_take_over(struct proposer *proposer, const struct message *message) {
    if (message->take_over.ballot != proposer->detector->ballot || proposer_may_lead(proposer))
        return;
    placement_on_take_over(proposer, &message->take_over);
    proposer->inviter = message->from;
    proposer->invited_at = proposer->context->now;
    proposer_insist(proposer, true);
}

void proposer_on_promise(struct proposer *proposer, link_id link, const struct message *message) {
    if (proposer->state == PROPOSER_CANDIDATE && phase1_on_promise(proposer, link, message))
        become_leader(proposer);
}

void proposer_note_status(struct proposer *proposer, const struct peer *peer) {
    proposer->pre_vote.news = true;
    if (!proposer_leads(proposer))
        return;
    proposer->followers.news = true;
    reads_on_status(proposer, peer);
}

void proposer_note_link_down(struct proposer *proposer) {
    proposer->followers.news = true;
}

void proposer_note_chosen(struct proposer *proposer, const struct blob *batch) {
    if (!proposer_leads(proposer))
        return;
    proposer->recovery.moved_at = proposer->followers.moved_at = proposer->context->now;
    phase2_note_chosen(proposer);
    proposal_queue_note_chosen(proposer, batch);
}

/* Steps */

static void campaign(struct proposer *proposer) {
    if (proposer->ballot && !peers_list_own_proposer(proposer->peers))
        proposer_step_down(proposer);
    if (!pre_vote_is_due(proposer)) {
        stop_pre_vote(proposer);
        return;
    }
    if (!proposer->pre_vote.started_at)
        start_pre_vote(proposer);
    struct acceptor_set willing = NO_ACCEPTORS;
    uint64_t ballot = pre_vote_count(proposer, &willing);
    if (ballot)
        become_candidate(proposer, ballot, willing);
}

static void review_followers(struct proposer *proposer) {
    struct acceptor_set before = proposer->followers.accepting;
    if (followers_review(proposer))
        heartbeats_soon(proposer);
    proposer->seats_may_be_due = true;
    announcer_review(proposer);
    if (!set_equals(before, proposer->followers.accepting))
        phase2_note_joined(proposer, set_minus(proposer->followers.accepting, before));
}

static void recover(struct proposer *proposer) {
    enum recovery_verdict verdict = recovery_step(proposer);
    if (verdict == RECOVERY_DONE) {
        start_serving(proposer);
    } else if (verdict == RECOVERY_STUCK) {
        pre_vote_give_way(proposer);
        proposer_step_down(proposer);
    }
}

static void lead(struct proposer *proposer) {
    if (log_is_founding(proposer->log) && !bootstrap_may_found(proposer)) {
        pre_vote_rest(proposer, 2 * SECOND);
        proposer_step_down(proposer);
        return;
    }
    if (proposer->followers.news ||
        proposer->context->now >= proposer->heartbeats.sent_at + HEARTBEAT_INTERVAL)
        review_followers(proposer);
    announcer_step(proposer);
    if (proposer->state == PROPOSER_RECOVERING)
        recover(proposer);
    if (!proposer_leads(proposer))
        return;
    reconfiguration_step(proposer);
    bootstrap_step(proposer);
    placement_step(proposer);
    if (!log_is_founding(proposer->log))
        proposal_queue_step(proposer);
    phase2_step(proposer);
    heartbeats_step(proposer);
    reads_step(proposer);
}

void proposer_step(struct proposer *proposer) {
    campaign(proposer);
    if (proposer->state == PROPOSER_CANDIDATE && !phase1_step(proposer))
        proposer_step_down(proposer);
    if (proposer->state == PROPOSER_CANDIDATE)
        heartbeats_step_as_candidate(proposer);
    if (proposer_leads(proposer))
        lead(proposer);
}

void proposer_free(struct proposer *proposer) {
    /* The links are the host's to close. */
    membership_release(proposer->reconfiguration.target.membership);
    proposer->reconfiguration.target.membership = NULL;
    if (proposer_leads(proposer))
        drop_leadership(proposer);
    recovery_drop_votes(proposer);
}
