/* Checks whom a message is from, and hands it to the part that it is for. */
#include "paxos/core.h"

#include <inttypes.h>
#include <stdio.h>

static void on_entries(struct node *node, link_id link, const struct message *message) {
    uint64_t id = message->fetched.id;
    if (message->entries.count)
        node_time_fetch(node, id == node->catch_up.id   ? node->catch_up.asked_at
                              : id == node->delivery.id ? node->delivery.asked_at
                                                        : 0);
    catch_up_on_entries(node, message);
    delivery_on_entries(node, link, message);
}

static void on_trim(struct node *node, link_id link, const struct message *message) {
    (void)link;
    if (node->cluster) /* or it may speak of another cluster's log */
        journal_allow_trim(node, message->trim.index);
}

static const struct {
    void (*handle)(struct node *node, link_id link, const struct message *message);
    bool own_ballot; /* its first field is a ballot of the sender's */
} routes[MESSAGE_TYPES] = {
    [MESSAGE_PING] = {survey_on_ping, false},
    [MESSAGE_STATUS] = {survey_on_status, false},
    [MESSAGE_MEMBERS] = {peers_on_members, false},
    [MESSAGE_HEARTBEAT] = {watch_on_heartbeat, true},
    [MESSAGE_PREPARE] = {acceptor_on_prepare, true},
    [MESSAGE_PROMISE] = {phase1_on_promise, false},
    [MESSAGE_ACCEPT] = {acceptor_on_accept, true},
    [MESSAGE_VOTE] = {learner_on_vote, false},
    [MESSAGE_VALUE] = {learner_on_value, false},
    [MESSAGE_COMMIT] = {learner_on_commit, true},
    [MESSAGE_ANNOUNCE] = {acceptor_on_announce, true},
    [MESSAGE_ANNOUNCED] = {announcer_on_announced, false},
    [MESSAGE_SUBMIT] = {intake_on_submit, false},
    [MESSAGE_FETCH] = {log_server_on_fetch, false},
    [MESSAGE_ENTRIES] = {on_entries, false},
    [MESSAGE_FETCH_CHUNK] = {log_server_on_fetch_chunk, false},
    [MESSAGE_CHUNK] = {snapshots_on_chunk, false},
    [MESSAGE_READ] = {read_rounds_on_read, false},
    [MESSAGE_READ_POINT] = {barrier_on_read_point, false},
    [MESSAGE_TRIM] = {on_trim, false},
    [MESSAGE_RECONFIGURE] = {steward_on_reconfigure, false},
    [MESSAGE_TRANSFER] = {steward_on_transfer, false},
    [MESSAGE_PROGRESS] = {command_on_progress, false},
    [MESSAGE_TAKE_OVER] = {election_on_take_over, true},
};

static void log_foreigner(struct node *node, link_id link, const struct message *message) {
    if (node_within(node, node->foreign_logged_at, 5 * SECOND))
        return;
    node->foreign_logged_at = node->now;
    const struct peer *peer = peers_find(node, link);
    char where[MAX_HOST + 32] = "";
    if (peer)
        snprintf(where, sizeof where, " at %s port %u", peer->address.host, peer->address.port);
    node_log(node, LEVEL_ERROR,
             "refused a node%s: it belongs to another cluster (id %08" PRIx64
             "; this one is %08" PRIx64 ") with the same cluster-name",
             where, message->cluster, node->cluster);
}

static bool is_from_own_cluster(struct node *node, link_id link, const struct message *message,
                                bool from_member) {
    if (!node->cluster && from_member)
        node->cluster = message->cluster;
    if (!node->cluster || message->cluster == node->cluster)
        return true;
    /* A node that has no cluster yet may ask and say how it is, but not found another. */
    if (!message->cluster && (!from_member || message->type == MESSAGE_STATUS))
        return true;
    if (message->cluster)
        log_foreigner(node, link, message);
    if (message->type == MESSAGE_PING || message->type == MESSAGE_HEARTBEAT ||
        message->type == MESSAGE_PREPARE)
        survey_answer(node, link, 0, NULL);
    return false;
}

void dispatch_message(struct node *node, link_id link, const struct message *message) {
    if ((unsigned)message->type >= MESSAGE_TYPES || message->from < 0)
        return;
    bool from_member = message_kind(message->type)->privilege >= PRIVILEGE_MEMBER;
    if ((from_member && message->from >= MAX_ACCEPTORS) ||
        (routes[message->type].own_ballot &&
         (!message->fields[0] || ballot_proposer(message->fields[0]) != message->from)))
        return;
    if (link == SELF_LINK || is_from_own_cluster(node, link, message, from_member))
        routes[message->type].handle(node, link, message);
}
