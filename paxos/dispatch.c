/* Checks whom a message is from, and hands it to the parts that it is for. */
#include "paxos/core.h"
#include "paxos/peers/pace.h"

#include <stdio.h>

static struct message status_for(const struct node *node, uint64_t stamp, uint64_t their_chosen) {
    struct message answer = {MESSAGE_STATUS, .status = view_own_status(node)};
    answer.status.stamp = stamp;
    fork_check_testify(&node->fork_check, their_chosen, &answer.status);
    return answer;
}

static void answer_without_cluster(struct node *node, link_id link, const struct ping *ping) {
    struct message answer = status_for(node, ping->stamp, 0);
    uint64_t cluster = node->context.cluster;
    node->context.cluster = 0;
    context_send(&node->context, link, &answer);
    node->context.cluster = cluster;
}

/* The status tells the sender why. */
static void refuse(struct node *node, link_id link) {
    struct message answer = status_for(node, 0, 0);
    context_send(&node->context, link, &answer);
}

static void on_commit(struct node *node, struct position commit) {
    if (learner_on_commit(&node->learner, commit))
        catch_up_note_commit(&node->catch_up, commit);
}

static void on_ping(struct node *node, link_id link, const struct message *message) {
    if (!context_is_member(&node->context))
        return;
    pings_tell_members(&node->pings, link, message->ping.newest_epoch);
    if (link != SELF_LINK) {
        subscribers_on_ping(&node->subscribers, link, message);
        heartbeats_greet(&node->proposer, link);
    }
    struct message answer = status_for(node, message->ping.stamp, message->ping.chosen);
    proposal_queue_report(&node->proposer, message->ping.session, &answer.status);
    if (message->ping.wants_round_trips)
        answer.blob = peers_encode_round_trips(&node->peers);
    context_send(&node->context, link, &answer);
    blob_release(answer.blob);
    demand_on_ping(&node->proposer, message);
}

static void on_status(struct node *node, link_id link, const struct message *message) {
    const struct status *status = &message->status;
    struct peer *peer = peers_find(&node->peers, link);
    if (!peer)
        return;
    pings_on_status(&node->pings, peer, message);
    if (message->cluster == node->context.cluster)
        fork_check_on_status(&node->fork_check, peer);
    if (!node->journal.stores_hash && peers_are_upgraded(&node->peers))
        journal_allow_hash(&node->journal);
    if (!(peer->status.flags & STATUS_DIVERGED)) {
        catch_up_note(&node->catch_up, peer, status->chosen);
        journal_allow_trim(&node->journal, status->trim_index);
    }
    client_on_status(&node->client, peer);
    pings_tell_members(&node->pings, link, status->newest_epoch);
    delivery_note_status(&node->delivery);
    proposer_note_status(&node->proposer, peer);
}

static void follow(struct node *node, link_id link, const struct heartbeat *heartbeat) {
    enum leader_news news = detector_on_heartbeat(&node->detector, link, heartbeat);
    if (heartbeat->flags & HEARTBEAT_CANDIDATE)
        return;
    if (news == LEADER_WORKS || news == LEADER_GETS_STUCK)
        proposer_note_leader(&node->proposer, heartbeat->ballot);
    if (news == LEADER_GETS_STUCK)
        proposer_schedule(&node->proposer, ballot_proposer(heartbeat->ballot));
    if (news == LEADER_GIVES_UP)
        node_lose_leader(node);
    apply_heartbeat(node, heartbeat);
    on_commit(node, (struct position){heartbeat->ballot, heartbeat->commit});
    acceptor_retire(&node->acceptor, heartbeat);
    journal_allow_trim(&node->journal, heartbeat->trim_index);
}

static void on_heartbeat(struct node *node, link_id link, const struct heartbeat *heartbeat) {
    if (!node->fork_check.diverged)
        follow(node, link, heartbeat);
    if (!heartbeat->stamp || !context_is_member(&node->context))
        return;
    struct message answer = status_for(node, heartbeat->stamp, heartbeat->commit);
    answer.status.heartbeat_ballot = heartbeat->ballot;
    answer.status.heartbeat_number = heartbeat->number;
    context_send(&node->context, link, &answer);
}

static void on_accept(struct node *node, link_id link, const struct message *message) {
    const struct accept *accept = &message->accept;
    acceptor_count_accept(&node->acceptor);
    if (!batch_is_sound(message->blob, false))
        return;
    on_commit(node, (struct position){accept->ballot, accept->commit});
    apply_chosen(node); /* the leader counts on the room that its commit frees */
    if (node->context.options.acceptor && !node->context.halted &&
        !acceptor_on_accept(&node->acceptor, link, accept, message->blob))
        refuse(node, link);
}

static void on_page(struct node *node, const struct message *message) {
    const struct node_effects *effects = &node->context.effects;
    bool taken = message->type == MESSAGE_CHUNK
                     ? snapshots_on_chunk(&node->snapshots, message)
                     : catch_up_on_entries(&node->catch_up, message) ||
                           fetcher_on_page(&node->delivery.fetcher, message);
    if (!taken && effects->answered)
        effects->answered(effects->context, message);
}

static void route(struct node *node, link_id link, const struct message *message) {
    bool accepts = node->context.options.acceptor;
    switch (message->type) {
    case MESSAGE_PING:
        on_ping(node, link, message);
        break;
    case MESSAGE_STATUS:
        on_status(node, link, message);
        break;
    case MESSAGE_MEMBERS:
        if (peers_on_members(&node->peers, message))
            node_note_new_members(node);
        break;
    case MESSAGE_HEARTBEAT:
        on_heartbeat(node, link, &message->heartbeat);
        break;
    case MESSAGE_PREPARE:
        if (accepts && !acceptor_on_prepare(&node->acceptor, link, &message->prepare))
            refuse(node, link);
        break;
    case MESSAGE_PROMISE:
        proposer_on_promise(&node->proposer, link, message);
        break;
    case MESSAGE_ACCEPT:
        on_accept(node, link, message);
        break;
    case MESSAGE_VOTE:
        learner_on_vote(&node->learner, message);
        break;
    case MESSAGE_VALUE:
        learner_on_value(&node->learner, message);
        break;
    case MESSAGE_COMMIT:
        on_commit(node, message->position);
        break;
    case MESSAGE_ANNOUNCE:
        if (accepts && log_announces(&node->log) &&
            !acceptor_on_announce(&node->acceptor, link, &message->announce))
            refuse(node, link);
        break;
    case MESSAGE_ANNOUNCED:
        announcer_on_announced(&node->proposer, message);
        break;
    case MESSAGE_SUBMIT:
        proposal_queue_on_submit(&node->proposer, link, message);
        break;
    case MESSAGE_FETCH:
        log_server_on_fetch(&node->log_server, link, message);
        break;
    case MESSAGE_ENTRIES:
    case MESSAGE_CHUNK:
        on_page(node, message);
        break;
    case MESSAGE_FETCH_CHUNK:
        log_server_on_fetch_chunk(&node->log_server, link, &message->chunk);
        break;

    case MESSAGE_READ:
        reads_on_read(&node->proposer, link, message);
        break;
    case MESSAGE_READ_POINT:
        barrier_on_read_point(&node->barrier, message);
        break;
    case MESSAGE_TRIM:
        /* Or it speaks of a log that may never be this node's. */
        if (node->context.cluster && !cluster_precedes(node->context.cluster, message->cluster))
            journal_allow_trim(&node->journal, message->trim.index);
        break;
    case MESSAGE_RECONFIGURE:
        reconfiguration_on_command(&node->proposer, link, message);
        break;
    case MESSAGE_TRANSFER:
        transfer_on_command(&node->proposer, link, message);
        break;
    case MESSAGE_PROGRESS:
        commands_on_progress(&node->commands, message);
        break;
    case MESSAGE_TAKE_OVER:
        proposer_on_take_over(&node->proposer, message);
        break;
    case MESSAGE_RECEIPT:
        apply_receipt(node, &message->receipt);
        break;
    case MESSAGE_TYPES:
        break;
    }
}

static void log_foreigner(struct node *node, link_id link, const struct message *message) {
    struct context *context = &node->context;
    if (is_recent(context, node->foreign_logged_at, 5 * SECOND))
        return;
    node->foreign_logged_at = context->now;
    const struct peer *peer = peers_find(&node->peers, link);
    char where[MAX_HOST + 32] = "";
    if (peer)
        snprintf(where, sizeof where, " at %s port %u", peer->address.host, peer->address.port);
    context_log(context, LEVEL_ERROR,
                "refused a node%s: it belongs to another cluster (id %08" PRIx64
                "; this one is %08" PRIx64 ") with the same cluster-name",
                where, message->cluster, context->cluster);
}

/* Safety: two clusters have logs of their own under the same slots, epochs and ballots. */
static bool is_from_own_cluster(struct node *node, link_id link, const struct message *message,
                                bool from_member) {
    struct context *context = &node->context;
    if (from_member && cluster_precedes(context->cluster, message->cluster))
        context->cluster = message->cluster;
    /* Release 1.0.0 keeps the first id that it hears, so its clients hear no provisional one. */
    if (cluster_is_provisional(context->cluster) && message->from == NO_ID && !message->cluster) {
        if (message->type == MESSAGE_PING)
            answer_without_cluster(node, link, &message->ping);
        return false;
    }
    if (message->cluster == context->cluster ||
        cluster_precedes(context->cluster, message->cluster))
        return true;
    /* A node that is not yet in this cluster may ask and say how it is, but not found another. */
    bool newcomer = cluster_precedes(message->cluster, context->cluster);
    if (newcomer && (!from_member || message->type == MESSAGE_STATUS))
        return true;
    if (!newcomer) {
        log_foreigner(node, link, message);
        if (peers_find(&node->peers, link))
            context_reconnect(context, link, "a node of another cluster answers there");
    }
    if (message->type == MESSAGE_PING || message->type == MESSAGE_HEARTBEAT ||
        message->type == MESSAGE_PREPARE)
        refuse(node, link);
    return false;
}

/* Safety: a node whose log has forked takes no part, and passes that log on to nobody. It still
 * says how it is, and lets an operator compare its store. */
static bool concerns_diverged(const struct message *message) {
    if (message->type == MESSAGE_FETCH)
        return message->fetch.flags & FETCH_CHECK;
    if (message->type == MESSAGE_FETCH_CHUNK)
        return message->chunk.flags & FETCH_CHECK;
    return message->type == MESSAGE_PING || message->type == MESSAGE_STATUS ||
           message->type == MESSAGE_MEMBERS || message->type == MESSAGE_HEARTBEAT;
}

void dispatch_message(struct node *node, link_id link, const struct message *message) {
    if ((unsigned)message->type >= MESSAGE_TYPES || message->from < 0)
        return;
    const struct message_kind *kind = message_kind(message->type);
    bool from_member = kind->privilege >= PRIVILEGE_MEMBER;
    if ((from_member && message->from >= MAX_ACCEPTORS) ||
        (kind->own_ballot &&
         (!message->fields[0] || ballot_proposer(message->fields[0]) != message->from)))
        return;
    if (node->fork_check.diverged && !concerns_diverged(message))
        return;
    if (link == SELF_LINK || is_from_own_cluster(node, link, message, from_member))
        route(node, link, message);
}
