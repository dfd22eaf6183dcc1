#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

#define GIVE_UP_AFTER (3 * SECOND)
enum { MAX_DOUBLINGS = 8 };

static void prepare(struct proposer *proposer, int id) {
    struct phase1 *phase1 = &proposer->phase1;
    struct message message = {MESSAGE_PREPARE,
                              .prepare = {proposer->ballot, phase1->next_slot[id]}};
    context_send(proposer->context, proposer->peers->current.acceptors[id]->link, &message);
}

static struct acceptor_set whom_to_ask(struct proposer *proposer) {
    /* Which Q2s were announced is not known before the answers come. */
    if (log_announces(proposer->log) || membership_needs_every_vote(log_membership(proposer->log)))
        return log_acceptors(proposer->log);
    struct acceptor_set picked =
        peers_pick(proposer->peers, &proposer->context->options.picker, PHASE_1,
                   set_union(peers_unsuspected(proposer->peers, proposer->phase1.willing),
                             proposer->phase1.seated),
                   proposer->phase1.seated, proposer->context->options.group[PHASE_1]);
    return set_is_empty(picked) ? log_acceptors(proposer->log) : picked;
}

static void ask(struct proposer *proposer) {
    struct phase1 *phase1 = &proposer->phase1;
    struct acceptor_set fresh = set_minus(whom_to_ask(proposer), phase1->asked);
    phase1->asked = set_union(phase1->asked, fresh);
    phase1->asked_at = proposer->context->now;
    FOR_EACH_ACCEPTOR (id, fresh)
        prepare(proposer, id);
}

/* Phase 1a. */
void phase1_start(struct proposer *proposer, struct acceptor_set willing) {
    uint64_t slowest = peers_slowest_us(proposer->peers);
    uint64_t doublings = min_u64(proposer->slow_campaigns, MAX_DOUBLINGS);
    proposer->phase1 = (struct phase1){.willing = willing,
                                       .started_at = proposer->context->now,
                                       .moved_at = proposer->context->now,
                                       .timeout = max_u64(3 * slowest, MIN_TIMEOUT),
                                       .longest_wait = (GIVE_UP_AFTER + 4 * slowest) << doublings};
    FOR_EACH_ACCEPTOR (id, log_acceptors(proposer->log)) {
        proposer->phase1.next_slot[id] = log_chosen(proposer->log) + 1;
        proposer->phase1.incarnations[id] =
            proposer->peers->current.acceptors[id]->status.incarnation;
    }
    context_log(proposer->context, LEVEL_DEBUG, "stands for leader under ballot " BALLOT,
                BALLOT_PARTS(proposer->ballot));
    ask(proposer);
}

static bool is_sound(const struct proposer *proposer, const struct message *message) {
    for (size_t i = 0; i < message->entries.count; i++) {
        const struct entry *vote = &message->entries.items[i];
        if (vote->slot <= message->promise.chosen ||
            vote->slot - message->promise.chosen > proposer->log->window.capacity / 2 ||
            !batch_is_sound(vote->batch, false))
            return false;
    }
    return message->promise.chosen <= INT64_MAX;
}

static bool is_complete(const struct proposer *proposer) {
    const struct phase1 *phase1 = &proposer->phase1;
    const struct membership *membership = log_membership(proposer->log);
    /* Safety: the registry knows every Q2 that was used, and one member speaks for each. */
    if (log_announces(proposer->log))
        return quorum_is_majority(phase1->seated, membership->registry) &&
               announcements_met(&phase1->announcements, phase1->seated,
                                 log_acceptors(proposer->log));
    /* Safety: where an acceptor may vote without its memory, all the others must hold the promise.
     */
    if (membership_needs_every_vote(membership) &&
        !set_covers(phase1->promised, log_acceptors(proposer->log)))
        return false;
    /* Safety: a Q1 intersects every Q2, so it has seen whatever was chosen (paper, section 3). */
    return quorum_reached(membership->quorums, PHASE_1, phase1->seated);
}

bool phase1_on_promise(struct proposer *proposer, link_id link, const struct message *message) {
    struct phase1 *phase1 = &proposer->phase1;
    const struct promise *promise = &message->promise;
    int id = message->from;
    if (promise->ballot != proposer->ballot ||
        id >= log_membership(proposer->log)->acceptor_count || set_has(phase1->promised, id) ||
        promise->first_slot != phase1->next_slot[id] || !is_sound(proposer, message))
        return false;
    /* Safety: a store without a seat counts only if the pre-vote saw it. Or every store that gave a
     * promise may have been replaced since, and their successors have chosen under a lower ballot.
     */
    if (!promise->seated && promise->incarnation &&
        promise->incarnation != phase1->incarnations[id])
        return false;
    if (log_announces(proposer->log)) {
        struct decoder list = message->blob ? decoder_of(message->blob) : (struct decoder){0};
        if (!announcements_merge(&phase1->announcements, &list))
            return false;
    }
    for (size_t i = 0; i < message->entries.count; i++)
        recovery_note_vote(proposer, message->entries.items[i]);
    recovery_raise_floor(proposer, promise->chosen);
    phase1->moved_at = proposer->context->now;
    struct peer *peer = peers_find(proposer->peers, link);
    if (peer)
        catch_up_note(proposer->catch_up, peer, promise->chosen);
    if (promise->next_slot) {
        phase1->next_slot[id] = promise->next_slot;
        set_add(&phase1->asked, id);
        set_remove(&phase1->retries.probed, id);
        phase1->asked_at = proposer->context->now;
        prepare(proposer, id);
        return false;
    }
    set_add(&phase1->asked, id);
    set_add(&phase1->promised, id);
    phase1->incarnations[id] = promise->incarnation;
    if (promise->seated)
        set_add(&phase1->seated, id);
    return is_complete(proposer);
}

bool phase1_admits(const struct proposer *proposer, int id, const struct status *status) {
    return status->promised <= proposer->ballot &&
           (status->flags & STATUS_SEATED || !(status->flags & STATUS_ACCEPTS) ||
            !status->version || status->incarnation == proposer->phase1.incarnations[id]);
}

static bool is_outbid(const struct proposer *proposer) {
    FOR_EACH_ACCEPTOR (id, proposer->phase1.asked) {
        const struct status *status = &proposer->peers->current.acceptors[id]->status;
        if (status->epoch == log_epoch(proposer->log) && !phase1_admits(proposer, id, status))
            return true;
    }
    return false;
}

/* A pre-vote cannot know which Q2s were announced, so only phase 1 can name one that is down. */
static void explain_failure(struct proposer *proposer) {
    const struct announcements *list = &proposer->phase1.announcements;
    for (size_t i = 0; i < list->count; i++) {
        struct acceptor_set q2 = list->items[i].q2;
        if (!set_is_empty(q2) && set_is_empty(set_common(q2, proposer->phase1.seated)) &&
            pre_vote_may_explain(proposer))
            context_log(proposer->context, LEVEL_INFO,
                        "no leader: waiting for one of the announced acceptors %s",
                        list_ids(q2).text);
    }
}

/* Its heartbeats keep the acceptors from helping another, so it must not wait in vain. */
static bool reaches_quorum(const struct proposer *proposer) {
    const struct peers *peers = proposer->peers;
    struct acceptor_set heard = peers_heard(peers, 0, peers_status_span(peers));
    return membership_can_elect(log_membership(proposer->log), log_announces(proposer->log), heard,
                                heard);
}

static void ask_again(struct proposer *proposer) {
    struct phase1 *phase1 = &proposer->phase1;
    struct context *context = proposer->context;
    struct acceptor_set silent = set_minus(phase1->asked, phase1->promised);
    FOR_EACH_ACCEPTOR (id, silent)
        if (retries_in_transit(proposer, id))
            phase1->moved_at = context->now;
    peers_suspect(proposer->peers, silent);
    phase1->asked = set_minus(phase1->asked, retries_find_lost(proposer, &phase1->retries, silent));
    phase1->timeout = min_u64(2 * phase1->timeout, context->options.max_retry_us);
    ask(proposer);
    wake_by(context, context->now + phase1->timeout);
}

static bool give_up(struct proposer *proposer, const char *reason) {
    context_log(proposer->context, LEVEL_DEBUG, "gives up ballot " BALLOT ": %s",
                BALLOT_PARTS(proposer->ballot), reason);
    return false;
}

bool phase1_step(struct proposer *proposer) {
    struct phase1 *phase1 = &proposer->phase1;
    if (is_outbid(proposer))
        return give_up(proposer, "an acceptor has promised a higher one, or has a new store");
    if (!reaches_quorum(proposer))
        return give_up(proposer, "too few acceptors answer");
    if (is_due(proposer->context, phase1->asked_at + phase1->timeout))
        ask_again(proposer);
    if (is_due(proposer->context, phase1->moved_at + phase1->longest_wait)) {
        /* Longer next time, unless it waits for acceptors that are down. */
        struct acceptor_set live =
            peers_heard(proposer->peers, STATUS_REPLYING, peers_status_span(proposer->peers));
        proposer->slow_campaigns += !set_covers(phase1->promised, live);
        explain_failure(proposer);
        pre_vote_give_way(proposer);
        return give_up(proposer, "the promises take too long");
    }
    return true;
}
