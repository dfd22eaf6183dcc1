#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

#include <stdlib.h>

/* A large batch gets longer, as if it travelled at this many bytes a microsecond. */
enum { SLOW_BYTES_PER_US = 50 };

static struct proposal *proposal_at(const struct proposer *proposer, uint64_t slot) {
    return &proposer->phase2.ring[slot % proposer->context->options.pipeline_slots];
}

/* `proposer-timeout`, unless every quorum takes longer than that. A leader that waited for slower
 * acceptors would count as stuck before it had asked the faster ones. */
static uint64_t longest_timeout(const struct proposer *proposer) {
    return max_u64(proposer->context->options.max_retry_us,
                   3 * peers_fastest_quorums_us(proposer->peers));
}

bool phase2_start(struct proposer *proposer, uint64_t first_slot) {
    proposer->phase2 = (struct phase2){
        .ring = calloc(proposer->context->options.pipeline_slots, sizeof(struct proposal)),
        .first_slot = first_slot,
        .next_slot = first_slot,
        .names_incarnations = membership_needs_every_vote(log_membership(proposer->log)),
        .latency_us = peers_slowest_us(proposer->peers),
        .longest_timeout = longest_timeout(proposer),
        .batches = proposer->phase2.batches,
        .widenings = proposer->phase2.widenings};
    return proposer->phase2.ring != NULL;
}

void phase2_stop(struct proposer *proposer) {
    struct phase2 *phase2 = &proposer->phase2;
    for (; phase2->first_slot < phase2->next_slot; phase2->first_slot++)
        blob_release(proposal_at(proposer, phase2->first_slot)->batch);
    free(phase2->ring);
    phase2->ring = NULL;
}

uint64_t phase2_timeout(const struct proposer *proposer) {
    return min_u64(max_u64(3 * proposer->phase2.latency_us, MIN_TIMEOUT),
                   proposer->phase2.longest_timeout);
}

bool phase2_has_room(const struct proposer *proposer) {
    const struct phase2 *phase2 = &proposer->phase2;
    return phase2->next_slot - phase2->first_slot < proposer->context->options.pipeline_slots &&
           phase2->bytes < proposer->context->options.limits.in_flight_bytes &&
           (!log_announces(proposer->log) || !set_is_empty(proposer->announcer.current));
}

static struct acceptor_set voters_of(const struct proposer *proposer, uint64_t number) {
    const struct slot *slot = window_at(&proposer->log->window, number);
    return slot->tally_ballot == proposer->ballot ? slot->voters : NO_ACCEPTORS;
}

struct acceptor_set phase2_pick(struct proposer *proposer, struct acceptor_set counted_on) {
    if (log_announces(proposer->log))
        return proposer->announcer.current;
    struct acceptor_set picked =
        peers_pick(proposer->peers, &proposer->context->options.picker, PHASE_2,
                   set_union(proposer->followers.usable, counted_on), counted_on,
                   proposer->context->options.group[PHASE_2]);
    return set_is_empty(picked) ? log_acceptors(proposer->log) : picked;
}

/* 1 stands for a store of release 1.0.0, whose promise did not name it. */
static uint64_t incarnation_for(const struct proposer *proposer, int id) {
    return proposer->phase2.names_incarnations ? proposer->phase1.incarnations[id] | 1 : 0;
}

static struct message accept_for(const struct proposer *proposer, uint64_t slot, int id) {
    return (struct message){MESSAGE_ACCEPT,
                            .accept = {.ballot = proposer->ballot,
                                       .slot = slot,
                                       .commit = log_chosen(proposer->log),
                                       .announced = proposer->announcer.current,
                                       .incarnation = incarnation_for(proposer, id)},
                            .blob = proposal_at(proposer, slot)->batch};
}

/* A leader whose own acceptor is a Q2 would send every copy itself. Once links queue, that costs
 * more than a hop, so it also asks the picker's next choice, to pass the batch on. Not a large one:
 * its commit would come long before it, and the learners would fetch it as well. */
static struct acceptor_set add_relays(struct proposer *proposer, struct acceptor_set picked,
                                      const struct blob *batch) {
    proposer->phase2.relay_us = 0;
    struct acceptor_set others = set_minus(proposer->followers.usable, picked);
    if (!set_equals(picked, set_of(proposer->context->options.id)) || set_size(others) < 3 ||
        batch->size > proposer->context->options.limits.batch_bytes / 4 ||
        !peers_list_own_acceptor(proposer->peers) || log_announces(proposer->log) ||
        peers_longest_queue_us(proposer->peers, others) <= FAR_AWAY)
        return picked;
    struct acceptor_set relays = peers_pick(proposer->peers, &proposer->context->options.picker,
                                            PHASE_2, others, NO_ACCEPTORS, 0);
    FOR_EACH_ACCEPTOR (id, relays)
        proposer->phase2.relay_us = max_u64(proposer->phase2.relay_us,
                                            proposer->peers->current.acceptors[id]->round_trip_us);
    return set_union(picked, relays);
}

/* The picked acceptors pass the batch on to the other learners, so that the leader's own link
 * carries only as many copies as a Q2 has members. */
static void send_with_relays(struct proposer *proposer, uint64_t slot, struct acceptor_set picked) {
    struct acceptor_set own = peers_list_own_acceptor(proposer->peers)
                                  ? set_of(proposer->context->options.id)
                                  : NO_ACCEPTORS;
    struct acceptor_set others = set_minus(proposer->followers.live, set_union(picked, own));
    struct acceptor_set relays = set_minus(set_common(picked, proposer->followers.accepting), own);
    if (set_is_empty(relays))
        relays = set_common(picked, own);
    uint64_t shares = (uint64_t)set_size(relays), share = 0;
    FOR_EACH_ACCEPTOR (id, picked) {
        struct message message = accept_for(proposer, slot, id);
        if (set_has(relays, id)) {
            message.accept.share = share++;
            message.accept.shares = shares;
            uint64_t turn = slot;
            FOR_EACH_ACCEPTOR (other, others)
                if (turn++ % shares == message.accept.share)
                    set_add(&message.accept.relay_to, other);
        }
        context_send(proposer->context, proposer->peers->current.acceptors[id]->link, &message);
    }
}

/* Phase 2a. */
void phase2_propose(struct proposer *proposer, struct blob *batch) {
    struct phase2 *phase2 = &proposer->phase2;
    /* Only after phase 1, in the ballot's own epoch, and never in a slot known to be chosen. */
    INVARIANT(proposer_leads(proposer) && phase2_has_room(proposer));
    INVARIANT(ballot_epoch(proposer->ballot) == log_epoch(proposer->log));
    INVARIANT(phase2->next_slot > max_u64(log_chosen(proposer->log), proposer->recovery.floor));
    if (phase2->first_slot == phase2->next_slot)
        phase2->waiting_since = proposer->context->now;
    uint64_t number = phase2->next_slot++;
    /* The next epoch starts sooner if every acceptor has its membership at first hand. */
    struct acceptor_set picked = batch_open(batch).flags & BATCH_MEMBERSHIP
                                     ? log_acceptors(proposer->log)
                                     : phase2_pick(proposer, NO_ACCEPTORS);
    *proposal_at(proposer, number) =
        (struct proposal){blob_retain(batch), picked, proposer->context->now};
    phase2->bytes += batch->size;
    phase2->batches++;
    learner_note_proposal(proposer->learner, (struct entry){number, proposer->ballot, batch});
    send_with_relays(proposer, number, add_relays(proposer, picked, batch));
    subscribers_send_outlines(proposer->subscribers, (struct position){proposer->ballot, number},
                              batch);
}

static void widen(struct proposer *proposer, uint64_t number) {
    struct proposal *proposal = proposal_at(proposer, number);
    struct acceptor_set targets =
        phase2_pick(proposer, set_union(voters_of(proposer, number),
                                        set_common(proposal->asked, proposer->followers.usable)));
    targets = set_minus(targets, proposal->asked);
    /* Votes for an earlier announcement must be cast again to name the new one. */
    if (!log_announces(proposer->log))
        targets = set_minus(targets, voters_of(proposer, number));
    proposer->phase2.widenings += !set_is_empty(targets);
    FOR_EACH_ACCEPTOR (id, targets) {
        struct message message = accept_for(proposer, number, id);
        link_id link = proposer->peers->current.acceptors[id]->link;
        if (!context_congested(proposer->context, link)) {
            context_send(proposer->context, link, &message);
            set_add(&proposal->asked, id);
        }
    }
}

void phase2_ask_again(struct proposer *proposer, struct acceptor_set lost) {
    for (uint64_t number = proposer->phase2.first_slot; number < proposer->phase2.next_slot;
         number++) {
        struct proposal *proposal = proposal_at(proposer, number);
        proposal->asked = set_minus(proposal->asked, lost);
        if (!window_at(&proposer->log->window, number)->decided_ballot)
            widen(proposer, number);
    }
}

void phase2_note_joined(struct proposer *proposer, struct acceptor_set joined) {
    FOR_EACH_ACCEPTOR (id, joined)
        if (proposer->peers->current.acceptors[id]->status.flags & STATUS_REPLYING ||
            retries_in_transit(proposer, id))
            set_remove(&joined, id);
    phase2_ask_again(proposer, joined);
}

void phase2_note_chosen(struct proposer *proposer) {
    struct phase2 *phase2 = &proposer->phase2;
    if (log_chosen(proposer->log) < phase2->first_slot)
        return;
    if (phase2->first_slot++ == phase2->next_slot) {
        phase2->next_slot++;
        return;
    }
    struct proposal *proposal = proposal_at(proposer, log_chosen(proposer->log));
    uint64_t latency_us = proposer->context->now - proposal->proposed_at;
    if (proposer->context->effects.committed)
        proposer->context->effects.committed(proposer->context->effects.context, latency_us);
    /* An outage says nothing about the next round trip. */
    phase2->latency_us =
        (7 * phase2->latency_us + min_u64(latency_us, phase2_timeout(proposer))) / 8;
    phase2->bytes -= proposal->batch->size;
    blob_release(proposal->batch);
    phase2->waiting_since = proposer->context->now;
    phase2->timeouts = 0;
    phase2->retries.probed = NO_ACCEPTORS;
}

static struct message commit(const struct proposer *proposer) {
    return (struct message){MESSAGE_COMMIT,
                            .position = {proposer->ballot, log_chosen(proposer->log)}};
}

static void commit_to_waiting(struct proposer *proposer) {
    struct message message = commit(proposer);
    peers_send_each(proposer->peers,
                    set_common(proposer->subscribers->waiting, proposer->followers.live), &message);
    subscribers_commit_to_waiting(proposer->subscribers, message.position);
    proposer->phase2.told_promptly = log_chosen(proposer->log);
}

static void commit_to_rest(struct proposer *proposer) {
    struct message message = commit(proposer);
    struct acceptor_set rest = set_minus(proposer->followers.live, proposer->subscribers->waiting);
    if (peers_list_own_acceptor(proposer->peers))
        set_remove(&rest, proposer->context->options.id);
    peers_send_each(proposer->peers, rest, &message);
    subscribers_commit_to_rest(proposer->subscribers, message.position);
    proposer->phase2.told_all = log_chosen(proposer->log);
    proposer->phase2.told_all_at = proposer->context->now;
}

void phase2_commit_now(struct proposer *proposer) {
    if (!proposer_leads(proposer))
        return;
    commit_to_waiting(proposer);
    commit_to_rest(proposer);
}

static uint64_t retry_at(const struct proposer *proposer) {
    const struct phase2 *phase2 = &proposer->phase2;
    uint64_t wait =
        min_u64(phase2_timeout(proposer) << min_u64(phase2->timeouts, 16), phase2->longest_timeout);
    return phase2->waiting_since + wait +
           proposal_at(proposer, phase2->first_slot)->batch->size / SLOW_BYTES_PER_US;
}

/* Another announcement sends all that is under way again. That is worth a try now and then, since
 * one link may be thin, but not for a value that is slow on any link. */
static bool keeps_announced_q2(const struct proposer *proposer) {
    const struct phase2 *phase2 = &proposer->phase2;
    const struct context *context = proposer->context;
    return log_announces(proposer->log) &&
           (proposal_at(proposer, phase2->first_slot)->batch->size >
                2 * context->options.limits.batch_bytes ||
            is_recent(context, proposer->announcer.changed_at, SECOND + 4 * phase2->latency_us));
}

/* Over a thin link votes keep coming, so that no timer expires, but each is late. Where all links
 * are thin another Q2 is no better, so the tries get rarer. */
static void leave_lagging_q2(struct proposer *proposer) {
    const struct phase2 *phase2 = &proposer->phase2;
    struct announcer *announcer = &proposer->announcer;
    struct context *context = proposer->context;
    if (!log_announces(proposer->log) || phase2->first_slot == phase2->next_slot)
        return;
    const struct proposal *oldest = proposal_at(proposer, phase2->first_slot);
    if (is_recent(context, oldest->proposed_at, SECOND)) {
        if (!is_recent(context, announcer->tried_at, SECOND))
            announcer->tries = 0;
        return;
    }
    if (keeps_announced_q2(proposer) ||
        is_recent(context, announcer->tried_at, 2 * SECOND << announcer->tries) ||
        is_recent(context, oldest->proposed_at, 4 * peers_slowest_us(proposer->peers)))
        return;
    announcer->tried_at = context->now;
    announcer->tries = (unsigned)min_u64(announcer->tries + 2, 8);
    peers_suspect(proposer->peers,
                  set_minus(announcer->current, voters_of(proposer, phase2->first_slot)));
    proposer->followers.news = true;
    step_again(context);
}

/* Only the oldest slot has a timer, so that a long queue on a slow link is not taken for silence.
 */
static void retry_if_silent(struct proposer *proposer) {
    struct phase2 *phase2 = &proposer->phase2;
    if (phase2->first_slot == phase2->next_slot ||
        window_at(&proposer->log->window, phase2->first_slot)->decided_ballot ||
        !is_due(proposer->context, retry_at(proposer)))
        return;
    struct acceptor_set asked = proposal_at(proposer, phase2->first_slot)->asked;
    struct acceptor_set silent = set_minus(asked, voters_of(proposer, phase2->first_slot));
    /* Others are asked as well, since their links may be faster. */
    struct acceptor_set slow = silent;
    FOR_EACH_ACCEPTOR (id, silent)
        if (keeps_announced_q2(proposer) && retries_in_transit(proposer, id))
            set_remove(&slow, id);
    peers_suspect(proposer->peers, slow);
    proposer->followers.usable = set_minus(proposer->followers.usable, slow);
    proposer->followers.news = true;
    step_again(proposer->context);
    phase2->waiting_since = proposer->context->now;
    phase2->timeouts++;
    phase2->longest_timeout = longest_timeout(proposer);
    phase2_ask_again(proposer, set_is_empty(silent)
                                   ? asked
                                   : retries_find_lost(proposer, &phase2->retries, silent));
}

void phase2_step(struct proposer *proposer) {
    struct phase2 *phase2 = &proposer->phase2;
    if (phase2->told_promptly != log_chosen(proposer->log))
        commit_to_waiting(proposer);
    /* Those who wait for nothing hear at once when it is quiet, and in bulk under load. */
    if (phase2->told_all != log_chosen(proposer->log) &&
        is_due(proposer->context,
               phase2->told_all_at + max_u64(phase2->latency_us / 2, MILLISECOND)))
        commit_to_rest(proposer);
    retry_if_silent(proposer);
    leave_lagging_q2(proposer);
}
