#include "paxos/core.h"

#include <stdlib.h>

/* A large batch gets longer, as if it travelled at this many bytes a microsecond. */
enum { SLOW_BYTES_PER_US = 50 };

static struct proposal *proposal_at(const struct node *node, uint64_t slot) {
    return &node->phase2.ring[slot % node->options.pipeline_slots];
}

bool phase2_start(struct node *node, uint64_t first_slot) {
    node->phase2 =
        (struct phase2){.ring = calloc(node->options.pipeline_slots, sizeof(struct proposal)),
                        .first_slot = first_slot,
                        .next_slot = first_slot,
                        .latency_us = peers_slowest_us(node),
                        .batches = node->phase2.batches,
                        .widenings = node->phase2.widenings};
    return node->phase2.ring != NULL;
}

void phase2_stop(struct node *node) {
    struct phase2 *phase2 = &node->phase2;
    for (; phase2->first_slot < phase2->next_slot; phase2->first_slot++)
        blob_release(proposal_at(node, phase2->first_slot)->batch);
    free(phase2->ring);
    phase2->ring = NULL;
}

uint64_t phase2_timeout(const struct node *node) {
    return min_u64(max_u64(3 * node->phase2.latency_us, MIN_TIMEOUT), node->options.max_retry_us);
}

bool phase2_has_room(const struct node *node) {
    const struct phase2 *phase2 = &node->phase2;
    return phase2->next_slot - phase2->first_slot < node->options.pipeline_slots &&
           phase2->bytes < node->options.limits.in_flight_bytes &&
           (!node_announces(node) || !set_is_empty(node->announcer.current));
}

static struct acceptor_set voters_of(const struct node *node, uint64_t number) {
    const struct slot *slot = window_at(&node->window, number);
    return slot->tally_ballot == node->leader.ballot ? slot->voters : NO_ACCEPTORS;
}

struct acceptor_set phase2_pick(struct node *node, struct acceptor_set counted_on) {
    if (node_announces(node))
        return node->announcer.current;
    struct acceptor_set picked =
        peers_pick(node, &node->options.picker, PHASE_2, set_union(node->leader.usable, counted_on),
                   counted_on, node->options.group[PHASE_2]);
    return set_is_empty(picked) ? node_everyone(node) : picked;
}

static struct message accept_for(const struct node *node, uint64_t slot) {
    return (struct message){MESSAGE_ACCEPT,
                            .accept = {.ballot = node->leader.ballot,
                                       .slot = slot,
                                       .commit = node->state.slot,
                                       .announced = node->announcer.current},
                            .blob = proposal_at(node, slot)->batch};
}

/* The picked acceptors pass the batch on to the other learners, so that the leader's own link
 * carries only as many copies as a Q2 has members. */
static void send_with_relays(struct node *node, uint64_t slot, struct acceptor_set picked) {
    struct acceptor_set own =
        peers_list_own_acceptor(node) ? set_of(node->options.id) : NO_ACCEPTORS;
    struct acceptor_set others = set_minus(node->leader.live, set_union(picked, own));
    struct acceptor_set relays = set_minus(set_common(picked, node->leader.accepting), own);
    if (set_is_empty(relays))
        relays = set_common(picked, own);
    uint64_t shares = (uint64_t)set_size(relays), share = 0;
    FOR_EACH_ACCEPTOR (id, picked) {
        struct message message = accept_for(node, slot);
        if (set_has(relays, id)) {
            message.accept.share = share++;
            message.accept.shares = shares;
            uint64_t turn = slot;
            FOR_EACH_ACCEPTOR (other, others)
                if (turn++ % shares == message.accept.share)
                    set_add(&message.accept.relay_to, other);
        }
        node_send(node, node->peers.current.acceptors[id]->link, &message);
    }
}

static void send_outlines(struct node *node, uint64_t slot, const struct blob *batch) {
    FOR_EACH_SUBSCRIBER (subscriber, node) {
        if (!(subscriber->flags & PING_WANTS_OUTLINES))
            continue;
        struct message value = {MESSAGE_VALUE, .position = {node->leader.ballot, slot},
                                .blob = batch_outline(batch, subscriber->session)};
        if (!value.blob)
            continue;
        bool awaited = batch_has_session(value.blob, subscriber->session);
        if (awaited)
            subscriber->awaited_slot = slot;
        if (awaited && subscriber->flags & PING_WANTS_VOTES)
            node_send(node, subscriber->link, &value);
        else
            node_send_unhurried(node, subscriber->link, &value);
        blob_release(value.blob);
    }
}

void phase2_propose(struct node *node, struct blob *batch) {
    struct phase2 *phase2 = &node->phase2;
    if (phase2->first_slot == phase2->next_slot)
        phase2->waiting_since = node->now;
    uint64_t number = phase2->next_slot++;
    /* The next epoch starts sooner if every acceptor has its membership at first hand. */
    struct acceptor_set picked = batch_open(batch).flags & BATCH_MEMBERSHIP
                                     ? node_everyone(node)
                                     : phase2_pick(node, NO_ACCEPTORS);
    *proposal_at(node, number) = (struct proposal){blob_retain(batch), picked, node->now};
    phase2->bytes += batch->size;
    phase2->batches++;
    struct slot *slot = window_open(&node->window, number);
    INVARIANT(slot);
    window_offer(&node->window, slot, node->leader.ballot, batch);
    send_with_relays(node, number, picked);
    send_outlines(node, number, batch);
}

static void widen(struct node *node, uint64_t number) {
    struct proposal *proposal = proposal_at(node, number);
    struct acceptor_set targets = phase2_pick(
        node, set_union(voters_of(node, number), set_common(proposal->asked, node->leader.usable)));
    targets = set_minus(targets, proposal->asked);
    /* Votes for an earlier announcement must be cast again to name the new one. */
    if (!node_announces(node))
        targets = set_minus(targets, voters_of(node, number));
    node->phase2.widenings += !set_is_empty(targets);
    struct message message = accept_for(node, number);
    FOR_EACH_ACCEPTOR (id, targets) {
        link_id link = node->peers.current.acceptors[id]->link;
        if (!node_congested(node, link)) {
            node_send(node, link, &message);
            set_add(&proposal->asked, id);
        }
    }
}

void phase2_ask_again(struct node *node, struct acceptor_set lost) {
    for (uint64_t number = node->phase2.first_slot; number < node->phase2.next_slot; number++) {
        struct proposal *proposal = proposal_at(node, number);
        proposal->asked = set_minus(proposal->asked, lost);
        if (!window_at(&node->window, number)->decided_ballot)
            widen(node, number);
    }
}

void phase2_note_chosen(struct node *node) {
    struct phase2 *phase2 = &node->phase2;
    if (node->state.slot < phase2->first_slot)
        return;
    if (phase2->first_slot++ == phase2->next_slot) {
        phase2->next_slot++;
        return;
    }
    struct proposal *proposal = proposal_at(node, node->state.slot);
    uint64_t latency_us = node->now - proposal->proposed_at;
    if (node->effects.committed)
        node->effects.committed(node->effects.context, latency_us);
    /* An outage says nothing about the next round trip. */
    phase2->latency_us = (7 * phase2->latency_us + min_u64(latency_us, phase2_timeout(node))) / 8;
    phase2->bytes -= proposal->batch->size;
    blob_release(proposal->batch);
    phase2->waiting_since = node->now;
    phase2->retries = 0;
}

static struct message commit(const struct node *node) {
    return (struct message){MESSAGE_COMMIT, .position = {node->leader.ballot, node->state.slot}};
}

static void tell(struct node *node, struct subscriber *subscriber) {
    struct message message = commit(node);
    subscriber->told_slot = node->state.slot;
    node_send(node, subscriber->link, &message);
}

static void commit_to_waiting(struct node *node) {
    struct message message = commit(node);
    peers_send_each(node, set_common(node->subscribers.waiting, node->leader.live), &message);
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (!(subscriber->flags & PING_WANTS_VOTES) &&
            (subscriber->flags & PING_WANTS_VALUES ||
             subscriber->awaited_slot > subscriber->told_slot))
            tell(node, subscriber);
    node->phase2.told_promptly = node->state.slot;
}

static void commit_to_rest(struct node *node) {
    struct message message = commit(node);
    struct acceptor_set rest = set_minus(node->leader.live, node->subscribers.waiting);
    if (peers_list_own_acceptor(node))
        set_remove(&rest, node->options.id);
    peers_send_each(node, rest, &message);
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (!(subscriber->flags & PING_WAITING) && subscriber->told_slot != node->state.slot)
            tell(node, subscriber);
    node->phase2.told_all = node->state.slot;
    node->phase2.told_all_at = node->now;
}

void phase2_commit_now(struct node *node) {
    if (!node->leader.ballot)
        return;
    commit_to_waiting(node);
    commit_to_rest(node);
}

static uint64_t retry_at(const struct node *node) {
    const struct phase2 *phase2 = &node->phase2;
    uint64_t wait =
        min_u64(phase2_timeout(node) << min_u64(phase2->retries, 16), node->options.max_retry_us);
    return phase2->waiting_since + wait +
           proposal_at(node, phase2->first_slot)->batch->size / SLOW_BYTES_PER_US;
}

/* Only the oldest slot has a timer, so that a long queue on a slow link is not taken for silence.
 */
static void retry_if_silent(struct node *node) {
    struct phase2 *phase2 = &node->phase2;
    if (phase2->first_slot == phase2->next_slot ||
        window_at(&node->window, phase2->first_slot)->decided_ballot ||
        !node_due(node, retry_at(node)))
        return;
    struct acceptor_set asked = proposal_at(node, phase2->first_slot)->asked;
    struct acceptor_set silent = set_minus(asked, voters_of(node, phase2->first_slot));
    peers_suspect(node, silent);
    node->leader.usable = set_minus(node->leader.usable, silent);
    node->leader.news = node->again = true;
    phase2->waiting_since = node->now;
    phase2->retries++;
    phase2_ask_again(node, set_is_empty(silent) ? asked : silent);
}

void phase2_step(struct node *node) {
    struct phase2 *phase2 = &node->phase2;
    if (phase2->told_promptly != node->state.slot)
        commit_to_waiting(node);
    /* Those who wait for nothing hear at once when it is quiet, and in bulk under load. */
    if (phase2->told_all != node->state.slot &&
        node_due(node, phase2->told_all_at + max_u64(phase2->latency_us / 2, MILLISECOND)))
        commit_to_rest(node);
    retry_if_silent(node);
}
