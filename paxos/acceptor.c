#include "paxos/core.h"

bool acceptor_is_seated(const struct node *node) {
    const struct membership *membership = node->state.membership;
    if (!journal_is_ready(node) || node->options.id >= membership->acceptor_count)
        return false;
    if (!membership->epoch)
        return !node->acceptor.record.never_founds && !node->options.join;
    if (membership->vacant)
        return node->acceptor.record.restored &&
               node->peers.newest.membership->epoch == membership->epoch;
    return membership->incarnations[node->options.id] == node->acceptor.record.incarnation;
}

bool acceptors_remember_for_each_other(const struct node *node) {
    const struct membership *membership = node->state.membership;
    if (node_is_founding(node) || membership->announce || membership->acceptor_count == 1)
        return false;
    FOR_EACH_ACCEPTOR (id, node_everyone(node))
        if (quorum_reached(membership->quorums, PHASE_2,
                           set_minus(node_everyone(node), set_of(id))))
            return false;
    return true;
}

bool acceptor_accepts(const struct node *node) {
    if (acceptor_is_seated(node))
        return true;
    /* It joins no epoch that is over, but may have to help choose the end of its own again. */
    bool takes_part = node->peers.newest.membership->epoch == node_epoch(node) ||
                      ballot_epoch(node->acceptor.record.promised) == node_epoch(node);
    return takes_part && journal_is_ready(node) && peers_list_own_acceptor(node) &&
           acceptors_remember_for_each_other(node);
}

/* Promises the ballot if it may. If not, its status tells the proposer why. */
static bool promise(struct node *node, link_id link, uint64_t ballot) {
    struct acceptor_record *record = &node->acceptor.record;
    if (!node->options.acceptor)
        return false;
    if (!acceptor_accepts(node) || ballot_epoch(ballot) != node_epoch(node) ||
        ballot < record->promised) {
        survey_answer(node, link, 0, NULL);
        return false;
    }
    if (ballot > record->promised) {
        record->promised = ballot;
        journal_record_changed(node);
        watch_expect(node, link, ballot);
    }
    return true;
}

static bool list_votes(struct node *node, struct message *reply) {
    const struct window *window = &node->window;
    for (uint64_t number = max_u64(reply->promise.first_slot, window->chosen + 1);
         number <= window->last; number++) {
        const struct slot *slot = window_at(window, number);
        if (!slot->vote)
            continue;
        if (reply->entries.count == MAX_MESSAGE_ENTRIES ||
            reply->entries.bytes >= node->options.limits.page_bytes) {
            reply->promise.next_slot = number;
            break;
        }
        if (!entry_list_add(&reply->entries, (struct entry){number, slot->vote_ballot, slot->vote}))
            return false;
    }
    return true;
}

static bool list_announcements(struct node *node, struct message *reply) {
    if (!node_announces(node))
        return true;
    struct encoder encoder = {0};
    announcements_encode(&node->acceptor.record.announcements, &encoder);
    reply->blob = encoder_finish(&encoder);
    return reply->blob != NULL;
}

/* Announcements speak of one epoch's seats, and a later epoch has no need of them. */
static void drop_old_announcements(struct node *node) {
    if (announcements_retire(&node->acceptor.record.announcements,
                             ballot_make(node_epoch(node), 0, 0), 0, 0))
        journal_record_changed(node);
}

void acceptor_on_prepare(struct node *node, link_id link, const struct message *message) {
    const struct prepare *prepare = &message->prepare;
    if (!promise(node, link, prepare->ballot))
        return;
    drop_old_announcements(node);
    struct message reply = {MESSAGE_PROMISE,
                            .promise = {prepare->ballot, prepare->first_slot, 0, node->state.slot,
                                        acceptor_is_seated(node)}};
    if (list_votes(node, &reply) && list_announcements(node, &reply))
        journal_reply_when_durable(node, link, &reply);
    message_clear(&reply);
}

static void relay(struct node *node, const struct accept *accept, struct blob *batch) {
    struct message value = {MESSAGE_VALUE, .position = {accept->ballot, accept->slot},
                            .blob = batch};
    struct acceptor_set targets = set_common(accept->relay_to, node_everyone(node));
    FOR_EACH_ACCEPTOR (id, targets) {
        link_id link = node->peers.current.acceptors[id]->link;
        if (set_has(node->subscribers.waiting, id))
            node_send(node, link, &value);
        else
            node_send_unhurried(node, link, &value);
    }
    if (!accept->shares)
        return;
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (subscriber->flags & PING_WANTS_VALUES &&
            (subscriber->session / 2 + accept->slot) % accept->shares == accept->share)
            node_send(node, subscriber->link, &value);
}

void acceptor_on_accept(struct node *node, link_id link, const struct message *message) {
    const struct accept *accept = &message->accept;
    node->acceptor.accept_requests++;
    if (!batch_is_sound(message->blob, false))
        return;
    learner_note_commit(node, accept->ballot, accept->commit);
    learner_step(node); /* the leader counts on the room that its commit frees */
    if (node->halted || !promise(node, link, accept->ballot))
        return;
    struct slot *slot = learner_room(node, accept->ballot, accept->slot, message->blob);
    if (!slot || journal_is_full(node)) {
        survey_answer(node, link, 0, NULL);
        return;
    }
    if (slot->vote_ballot != accept->ballot) {
        relay(node, accept, message->blob);
        window_vote(&node->window, slot, accept->ballot, message->blob);
        journal_put(node, (struct entry){accept->slot, accept->ballot, slot->vote});
    }
    struct message vote = {MESSAGE_VOTE, .vote = {accept->ballot, accept->slot, accept->announced}};
    journal_reply_when_durable(node, link, &vote);
}

void acceptor_on_announce(struct node *node, link_id link, const struct message *message) {
    if (!node_announces(node) || !promise(node, link, message->announce.ballot))
        return;
    drop_old_announcements(node);
    announcements_add(&node->acceptor.record.announcements, message->announce);
    journal_record_changed(node);
    struct message reply = {MESSAGE_ANNOUNCED, .announce = message->announce};
    journal_reply_when_durable(node, link, &reply);
}

void acceptor_retire(struct node *node, const struct heartbeat *heartbeat) {
    if (heartbeat->retired_number && acceptor_is_seated(node) &&
        ballot_epoch(heartbeat->ballot) == node_epoch(node) &&
        announcements_retire(&node->acceptor.record.announcements, heartbeat->ballot,
                             heartbeat->retired_number, heartbeat->retired_slot))
        journal_record_changed(node);
}

void acceptor_release(struct node *node, link_id link, struct message *reply) {
    node_send(node, link, reply);
    if (reply->type != MESSAGE_VOTE)
        return;
    FOR_EACH_SUBSCRIBER (subscriber, node)
        if (subscriber->flags & PING_WANTS_VOTES)
            node_send(node, subscriber->link, reply);
}

void acceptor_step(struct node *node) {
    if (!journal_is_ready(node) || node_is_founding(node) ||
        node_epoch(node) != node->peers.newest.membership->epoch)
        return;
    enum standing standing = acceptor_is_seated(node)        ? STANDING_VOTES
                             : peers_list_own_acceptor(node) ? STANDING_ABSTAINS
                                                             : STANDING_OUTSIDE;
    if (standing == node->acceptor.reported)
        return;
    node->acceptor.reported = standing;
    static const char *const meanings[] = {
        [STANDING_VOTES] = "votes",
        [STANDING_ABSTAINS] = "abstains: its store is new or was lost. It will vote once a leader "
                              "has brought it up to date, which takes a quorum of the others",
        [STANDING_OUTSIDE] = "is not a member and does not vote: it was removed, or waits to be "
                             "added by `paxosctl reconfigure`"};
    node_log(node, LEVEL_INFO, "acceptor %d %s", node->options.id, meanings[standing]);
}
