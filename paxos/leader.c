#include "paxos/core.h"

void leader_start(struct node *node, uint64_t ballot, struct recovery recovery) {
    node->leader = (struct leader){.ballot = ballot,
                                   .recovery = recovery,
                                   .moved_at = node->now,
                                   .news = true,
                                   .chosen_at_heartbeat = {recovery.floor, recovery.floor}};
    node->again = true;
    if (!phase2_start(node, max_u64(recovery.floor, node->state.slot) + 1))
        election_withdraw(node);
}

void leader_stop(struct node *node) {
    if (!node->leader.ballot)
        return;
    if (node->watch.ballot == node->leader.ballot)
        node->watch.open = false;
    recovery_clear(node, &node->leader.recovery);
    phase2_stop(node);
    intake_stop(node);
    read_rounds_stop(node);
    steward_stop(node);
    node->announcer = (struct announcer){0};
    node->leader = (struct leader){0};
}

bool leader_is_q2(const struct node *node, struct acceptor_set set) {
    if (node_announces(node))
        return !set_is_empty(node->announcer.current) && set_covers(set, node->announcer.current);
    return quorum_reached(node->state.membership->quorums, PHASE_2, set);
}

static void review_acceptors(struct node *node) {
    struct leader *leader = &node->leader;
    const struct roster *roster = &node->peers.current;
    struct acceptor_set before = leader->accepting, current = NO_ACCEPTORS;
    bool outbid = false;
    leader->news = false;
    leader->live = roster_heard(node, roster, 0, SILENCE_LIMIT);
    leader->accepting = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, leader->live) {
        const struct peer *peer = roster->acceptors[id];
        if (peer->status.promised > leader->ballot)
            outbid = true;
        else if ((peer->status.flags & (STATUS_ACCEPTS | STATUS_STALLED)) == STATUS_ACCEPTS)
            set_add(&leader->accepting, id);
        if (peer->slots_behind <= node->window.capacity / 4)
            set_add(&current, id);
    }
    leader->usable = peers_unsuspected(node, set_common(leader->accepting, current));
    if (!outbid)
        leader->outbid_since = 0;
    else if (!leader->outbid_since)
        leader->outbid_since = node->now;

    /* A slow disk is no reason for an election: another leader would wait for it too. */
    struct acceptor_set loyal = roster_heard(node, roster, STATUS_ACCEPTS, SILENCE_LIMIT);
    FOR_EACH_ACCEPTOR (id, loyal)
        if (roster->acceptors[id]->status.promised > leader->ballot)
            set_remove(&loyal, id);
    bool has_q2 =
        leader_is_q2(node, loyal) ||
        (node_announces(node) && election_is_possible(roster->membership, true, loyal, loyal));
    if (has_q2 != leader->has_q2)
        leader->heartbeat_at = 0;
    if (leader->has_q2 && !has_q2 && !outbid)
        node_log(node, LEVEL_INFO, "cannot replicate: acceptors %s are no Q2",
                 node_list_ids(loyal).text);
    leader->has_q2 = has_q2;
    node->steward.news = true;
    announcer_review(node);
    if (!set_equals(before, leader->accepting))
        phase2_ask_again(node, set_minus(set_union(before, leader->accepting),
                                         set_common(before, leader->accepting)));
}

void leader_on_status(struct node *node, const struct peer *peer) {
    if (!node->leader.ballot)
        return;
    node->leader.news = true;
    read_rounds_on_status(node, peer);
}

static struct message heartbeat(const struct node *node, uint64_t stamp) {
    const struct leader *leader = &node->leader;
    uint64_t flags = (leader->has_q2 ? HEARTBEAT_HAS_Q2 : 0) | (leader->open ? HEARTBEAT_OPEN : 0);
    return (struct message){
        MESSAGE_HEARTBEAT,
        .heartbeat = {leader->ballot, stamp, flags, leader->round, node->state.slot,
                      phase2_timeout(node), node->journal.trim_index, node->announcer.current,
                      node->announcer.retired_number, node->announcer.retired_slot}};
}

void leader_greet(struct node *node, link_id link) {
    if (!node->leader.has_q2)
        return;
    struct message message = heartbeat(node, 0);
    node_send(node, link, &message);
}

void leader_confirm(struct node *node, struct acceptor_set set) {
    node->leader.round++;
    struct message message = heartbeat(node, survey_stamp(node));
    peers_send_each(node, set, &message);
}

static void send_heartbeats(struct node *node) {
    struct leader *leader = &node->leader;
    const struct roster *roster = &node->peers.current;
    leader_confirm(node, node_everyone(node));
    struct message message = heartbeat(node, survey_stamp(node));
    for (int id = 0; id < roster->membership->proposer_count; id++)
        if (id >= roster->membership->acceptor_count ||
            roster->proposers[id] != roster->acceptors[id])
            node_send(node, roster->proposers[id]->link, &message);
    message.heartbeat.stamp = 0;
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (!(subscriber->flags & PING_WAITING))
            node_send(node, subscriber->link, &message);
    leader->heartbeat_at = node->now;
    leader->chosen_at_heartbeat[1] = leader->chosen_at_heartbeat[0];
    leader->chosen_at_heartbeat[0] = node->state.slot;
}

void leader_note_chosen(struct node *node, const struct blob *batch) {
    if (!node->leader.ballot)
        return;
    node->leader.moved_at = node->now;
    phase2_note_chosen(node);
    intake_note_chosen(node, batch);
}

bool leader_can_extend(const struct node *node) {
    return node->leader.open && !node->leader.changing && phase2_has_room(node);
}

static bool chain_is_empty(const struct node *node) {
    return node->phase2.next_slot == node->leader.recovery.last_slot + 1;
}

struct batch leader_next_header(const struct node *node, uint64_t count) {
    return (struct batch){.flags = chain_is_empty(node) ? BATCH_STARTS_CHAIN : 0,
                          .creator = node->leader.ballot,
                          .first_index = node->leader.next_index,
                          .count = count};
}

void leader_extend(struct node *node, struct blob *blob) {
    if (!blob) {
        node_halt(node, "out of memory");
        return;
    }
    struct batch batch = batch_open(blob);
    node->leader.next_index += batch.count;
    node->leader.changing = batch.flags & BATCH_MEMBERSHIP;
    phase2_propose(node, blob);
    blob_release(blob);
}

bool leader_is_established(const struct node *node) {
    return node->leader.open && node->state.slot > node->leader.recovery.last_slot;
}

static void propose_again(struct node *node) {
    struct recovery *recovery = &node->leader.recovery;
    while (node->phase2.next_slot <= recovery->last_slot && phase2_has_room(node)) {
        struct blob *batch = blob_retain(recovery_batch(node, recovery, node->phase2.next_slot));
        if (!batch)
            batch = batch_no_op(0);
        if (!batch) {
            node_halt(node, "out of memory");
            return;
        }
        phase2_propose(node, batch);
        blob_release(batch);
    }
}

static void recover(struct node *node) {
    struct leader *leader = &node->leader;
    if (node->state.slot < leader->recovery.floor) {
        /* Whoever had those slots is gone. Another phase 1 will find them as votes. */
        if (node_due(node, leader->moved_at + 2 * SILENCE_LIMIT))
            election_withdraw(node);
        return;
    }
    propose_again(node);
    if (node->state.slot < leader->recovery.last_slot || !phase2_has_room(node))
        return;
    recovery_clear(node, &leader->recovery);
    leader->recovery.last_slot = node->state.slot;
    leader->next_index = node->state.index + 1;
    leader->open = true;
    leader->heartbeat_at = 0;
}

void leader_step(struct node *node) {
    struct leader *leader = &node->leader;
    if (leader->ballot && !node_epoch(node) && !steward_may_found(node)) {
        node->election.rests_until = node->now + 2 * SECOND;
        election_withdraw(node);
    }
    if (!leader->ballot)
        return;
    if (leader->news || node->now >= leader->heartbeat_at + HEARTBEAT_INTERVAL)
        review_acceptors(node);
    announcer_step(node);
    if (!leader->open)
        recover(node);
    if (!leader->ballot)
        return;
    steward_step(node);
    if (!node_is_founding(node))
        intake_step(node, chain_is_empty(node));
    phase2_step(node);
    if (!leader->heartbeat_at || node_due(node, leader->heartbeat_at + HEARTBEAT_INTERVAL)) {
        send_heartbeats(node);
        node_due(node, node->now + HEARTBEAT_INTERVAL);
    }
    read_rounds_step(node);
}
