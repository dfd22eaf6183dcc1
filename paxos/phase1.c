#include "paxos/core.h"

#include <stdlib.h>

#define GIVE_UP_AFTER (3 * SECOND)

static struct entry *vote_at(const struct node *node, const struct recovery *recovery,
                             uint64_t slot) {
    return &recovery->votes[slot & (node->window.capacity - 1)];
}

struct blob *recovery_batch(const struct node *node, const struct recovery *recovery,
                            uint64_t slot) {
    const struct entry *vote = recovery->votes ? vote_at(node, recovery, slot) : NULL;
    return vote && vote->slot == slot ? vote->batch : NULL;
}

void recovery_clear(const struct node *node, struct recovery *recovery) {
    for (uint64_t i = 0; recovery->votes && i < node->window.capacity; i++)
        blob_release(recovery->votes[i].batch);
    free(recovery->votes);
    recovery->votes = NULL;
}

static void prepare(struct node *node, int id) {
    struct phase1 *phase1 = &node->phase1;
    struct message message = {MESSAGE_PREPARE, .prepare = {phase1->ballot, phase1->next_slot[id]}};
    node_send(node, node->peers.current.acceptors[id]->link, &message);
}

static struct acceptor_set whom_to_ask(struct node *node) {
    /* Which Q2s were announced is not known before the answers come. */
    if (node_announces(node) || acceptors_remember_for_each_other(node))
        return node_everyone(node);
    struct acceptor_set picked =
        peers_pick(node, &node->options.picker, PHASE_1,
                   set_union(peers_unsuspected(node, node->phase1.willing), node->phase1.seated),
                   node->phase1.seated, node->options.group[PHASE_1]);
    return set_is_empty(picked) ? node_everyone(node) : picked;
}

static void ask(struct node *node) {
    struct phase1 *phase1 = &node->phase1;
    phase1->asked = set_minus(whom_to_ask(node), phase1->promised);
    phase1->asked_at = node->now;
    FOR_EACH_ACCEPTOR (id, phase1->asked)
        prepare(node, id);
}

void phase1_start(struct node *node, uint64_t ballot, struct acceptor_set willing) {
    struct entry *votes = calloc(node->window.capacity, sizeof *votes);
    if (!votes)
        return;
    node->phase1 = (struct phase1){.ballot = ballot,
                                   .willing = willing,
                                   .started_at = node->now,
                                   .moved_at = node->now,
                                   .timeout = max_u64(3 * peers_slowest_us(node), MIN_TIMEOUT),
                                   .recovery = {node->state.slot, 0, votes}};
    FOR_EACH_ACCEPTOR (id, node_everyone(node))
        node->phase1.next_slot[id] = node->state.slot + 1;
    node_log(node, LEVEL_DEBUG, "stands for leader in round %u", (unsigned)ballot_round(ballot));
    ask(node);
}

void phase1_stop(struct node *node) {
    recovery_clear(node, &node->phase1.recovery);
    node->phase1.ballot = 0;
}

static bool is_sound(const struct node *node, const struct message *message) {
    for (size_t i = 0; i < message->entries.count; i++) {
        const struct entry *vote = &message->entries.items[i];
        if (vote->slot <= message->promise.chosen ||
            vote->slot - message->promise.chosen > node->window.capacity / 2 ||
            !batch_is_sound(vote->batch, false))
            return false;
    }
    return message->promise.chosen <= INT64_MAX;
}

/* Every vote is within half a window of its acceptor's prefix, and so of the floor. Where two meet
 * in the ring, the lower slot is therefore below the floor. */
static void keep_highest(struct node *node, struct entry vote) {
    struct recovery *recovery = &node->phase1.recovery;
    struct entry *kept = vote_at(node, recovery, vote.slot);
    if (vote.slot < kept->slot || (vote.slot == kept->slot && vote.ballot <= kept->ballot))
        return;
    blob_retain(vote.batch);
    blob_release(kept->batch);
    *kept = vote;
    recovery->last_slot = max_u64(recovery->last_slot, vote.slot);
}

static bool is_complete(const struct node *node) {
    const struct phase1 *phase1 = &node->phase1;
    const struct membership *membership = node->state.membership;
    if (node_announces(node))
        return quorum_is_majority(phase1->seated, membership->registry) &&
               announcements_met(&phase1->announcements, phase1->seated, node_everyone(node));
    if (acceptors_remember_for_each_other(node) &&
        !set_covers(phase1->promised, node_everyone(node)))
        return false;
    return quorum_reached(membership->quorums, PHASE_1, phase1->seated);
}

static void complete(struct node *node) {
    struct phase1 *phase1 = &node->phase1;
    struct recovery recovery = phase1->recovery;
    recovery.floor = max_u64(recovery.floor, phase1->announcements.retired_slot);
    recovery.last_slot = max_u64(recovery.last_slot, recovery.floor);
    uint64_t ballot = phase1->ballot;
    phase1->recovery.votes = NULL;
    phase1->ballot = 0;
    leader_start(node, ballot, recovery);
}

void phase1_on_promise(struct node *node, link_id link, const struct message *message) {
    struct phase1 *phase1 = &node->phase1;
    const struct promise *promise = &message->promise;
    int id = message->from;
    if (!phase1->ballot || promise->ballot != phase1->ballot ||
        id >= node->state.membership->acceptor_count || set_has(phase1->promised, id) ||
        promise->first_slot != phase1->next_slot[id] || !is_sound(node, message))
        return;
    if (node_announces(node)) {
        struct decoder list = message->blob ? decoder_of(message->blob) : (struct decoder){0};
        if (!announcements_merge(&phase1->announcements, &list))
            return;
    }
    for (size_t i = 0; i < message->entries.count; i++)
        keep_highest(node, message->entries.items[i]);
    phase1->recovery.floor = max_u64(phase1->recovery.floor, promise->chosen);
    phase1->moved_at = node->now;
    struct peer *peer = peers_find(node, link);
    if (peer)
        catch_up_note(node, peer, promise->chosen);
    if (promise->next_slot) {
        phase1->next_slot[id] = promise->next_slot;
        phase1->asked_at = node->now;
        prepare(node, id);
        return;
    }
    set_add(&phase1->promised, id);
    if (promise->seated)
        set_add(&phase1->seated, id);
    if (is_complete(node))
        complete(node);
}

static bool is_outbid(const struct node *node) {
    FOR_EACH_ACCEPTOR (id, node->phase1.asked) {
        const struct status *status = &node->peers.current.acceptors[id]->status;
        if (status->epoch == node_epoch(node) && status->promised > node->phase1.ballot)
            return true;
    }
    return false;
}

/* The poll cannot know which Q2s were announced, so only phase 1 can name the one that is down. */
static void explain_failure(struct node *node) {
    const struct announcements *list = &node->phase1.announcements;
    for (size_t i = 0; i < list->count; i++) {
        struct acceptor_set q2 = list->items[i].q2;
        if (!set_is_empty(q2) && set_is_empty(set_common(q2, node->phase1.seated)) &&
            election_may_explain(node))
            node_log(node, LEVEL_INFO, "no leader: waiting for one of the announced acceptors %s",
                     node_list_ids(q2).text);
    }
}

void phase1_step(struct node *node) {
    struct phase1 *phase1 = &node->phase1;
    if (!phase1->ballot)
        return;
    if (is_outbid(node)) {
        election_withdraw(node);
    } else if (node_due(node, phase1->moved_at + GIVE_UP_AFTER)) {
        explain_failure(node);
        election_withdraw(node);
    } else if (node_due(node, phase1->asked_at + phase1->timeout)) {
        peers_suspect(node, set_minus(phase1->asked, phase1->promised));
        phase1->timeout = min_u64(2 * phase1->timeout, node->options.max_retry_us);
        ask(node);
        node_due(node, node->now + phase1->timeout);
    }
}
