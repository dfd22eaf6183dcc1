#include "paxos/core.h"

#include <utlist.h>

#define FIRST_INTERVAL (2 * MILLISECOND)
#define MIN_GAP (10 * MILLISECOND)
/* From this round trip on, the hop saved by direct votes is worth their messages. */
#define FAR_AWAY (2 * MILLISECOND)

/* Longer in a large cluster, where all may be pinging all. */
static uint64_t longest_interval(const struct node *node) {
    return (300 + 4 * (uint64_t)node->state.membership->acceptor_count) * MILLISECOND;
}

uint64_t survey_span(const struct node *node) {
    return longest_interval(node) + SILENCE_LIMIT;
}

void survey_init(struct node *node) {
    node->survey.stamp_offset = random_next(&node->random) >> 2;
    node->survey.interval = longest_interval(node);
}

uint64_t survey_stamp(const struct node *node) {
    return node->now + node->survey.stamp_offset;
}

static uint64_t wanted_flags(const struct node *node) {
    uint64_t flags;
    if (node->leader.ballot)
        return 0;
    if (node_follows_outlines(node))
        flags = PING_WANTS_OUTLINES;
    else if (!peers_list_own_acceptor(node))
        flags = PING_WANTS_VALUES;
    else if (node_within(node, node->survey.busy_at, 2 * SECOND))
        flags = PING_WAITING;
    else
        return 0;
    const struct peer *leader = peers_owner(node, node->watch.ballot);
    if (!leader)
        return flags | (node->survey.flags & PING_WANTS_VOTES);
    return flags | (leader->best_round_trip_us > FAR_AWAY ? PING_WANTS_VOTES : 0);
}

void survey_ping(struct node *node, struct peer *peer) {
    struct message ping = {MESSAGE_PING,
                           .ping = {survey_stamp(node), node->survey.flags, node->client.session,
                                    node->peers.newest.membership->epoch}};
    node_send(node, peer->link, &ping);
}

static void ping_all(struct node *node) {
    struct peer *peer;
    LL_FOREACH (&node->peers.self, peer)
        if (peer->link != SELF_LINK || node_is_member(node))
            survey_ping(node, peer);
    node->survey.pinged_at = node->now;
    node->survey.requested = false;
}

void survey_soon(struct node *node) {
    node->survey.requested = true;
    node->again = true;
}

void survey_hurry(struct node *node) {
    node->survey.interval = FIRST_INTERVAL;
    ping_all(node);
}

void survey_step(struct node *node) {
    struct survey *survey = &node->survey;
    uint64_t flags = wanted_flags(node);
    bool subscribes = (flags & ~survey->flags) != 0;
    survey->flags = flags;
    if (subscribes || !survey->pinged_at ||
        (survey->requested && node_due(node, survey->pinged_at + MIN_GAP)))
        ping_all(node);
    bool seeks_leader = !node->watch.ballot || node->election.polling_since;
    if (!seeks_leader)
        survey->interval = longest_interval(node);
    /* Leaves the network to the first candidate, so that a large cluster is not swamped. */
    uint64_t quiet_since = flags || node->election.polling_since
                               ? survey->pinged_at
                               : max_u64(survey->pinged_at, node->watch.lost_at);
    if ((flags || seeks_leader) && node_due(node, quiet_since + survey->interval)) {
        ping_all(node);
        survey->interval = min_u64(survey->interval + survey->interval / 2, longest_interval(node));
        node_due(node, node->now + survey->interval);
    }
}

struct status survey_own_status(const struct node *node) {
    struct status status = {.epoch = node_epoch(node),
                            .newest_epoch = node->peers.newest.membership->epoch,
                            .leader = node->watch.ballot,
                            .chosen = node->state.slot,
                            .trim_index = node->journal.trim_index,
                            .index = node->state.index,
                            .delivered = node->options.delivers ? node->delivery.delivered
                                                                : node->state.index,
                            .accept_requests = node->acceptor.accept_requests};
    status.flags = (node->options.acceptor ? STATUS_ACCEPTOR : 0) |
                   (node->options.proposer ? STATUS_PROPOSER : 0);
    if (!journal_is_ready(node))
        return status;
    status.flags |= STATUS_HOLDS_LOG | (acceptor_is_seated(node) ? STATUS_SEATED : 0) |
                    (acceptor_accepts(node) ? STATUS_ACCEPTS : 0) |
                    (journal_is_stalled(node) ? STATUS_STALLED : 0) |
                    (snapshots_are_lacking(node) ? STATUS_RESTORING : 0);
    status.promised = node->acceptor.record.promised;
    status.incarnation = node->acceptor.record.incarnation;
    status.durable = node->journal.durable;
    status.write_us = node->journal.sync_us;
    return status;
}

void survey_answer(struct node *node, link_id link, uint64_t stamp,
                   const struct heartbeat *heartbeat) {
    struct message answer = {MESSAGE_STATUS, .status = survey_own_status(node)};
    answer.status.stamp = stamp;
    if (heartbeat) {
        answer.status.heartbeat_ballot = heartbeat->ballot;
        answer.status.heartbeat_round = heartbeat->round;
    }
    node_send(node, link, &answer);
}

static void tell_members(struct node *node, link_id link, uint64_t their_epoch) {
    const struct membership *newest = node->peers.newest.membership;
    if (their_epoch >= newest->epoch || !node_is_member(node))
        return;
    struct message members = {MESSAGE_MEMBERS, .blob = membership_encode(newest)};
    if (members.blob)
        node_send(node, link, &members);
    blob_release(members.blob);
}

void survey_on_ping(struct node *node, link_id link, const struct message *message) {
    if (!node_is_member(node))
        return;
    tell_members(node, link, message->ping.newest_epoch);
    if (link != SELF_LINK) {
        subscribers_update(node, link, message);
        leader_greet(node, link);
    }
    survey_answer(node, link, message->ping.stamp, NULL);
}

static void measure(struct node *node, struct peer *peer, uint64_t stamp) {
    uint64_t asked_at = stamp - node->survey.stamp_offset;
    if (!stamp || asked_at > node->now || asked_at < peer->asked_at)
        return;
    uint64_t sample = min_u64(node->now - asked_at + 1, SECOND);
    peer->asked_at = asked_at;
    /* Quick to fall: a first sample includes connecting, and a slow one may be a passing stall. */
    if (!peer->round_trip_us || sample < peer->round_trip_us / 2)
        peer->round_trip_us = sample;
    else
        peer->round_trip_us = (3 * peer->round_trip_us + sample) / 4;
    if (peer->best_round_trip_us && sample >= peer->best_round_trip_us)
        return;
    peer->best_round_trip_us = sample;
    node->survey.far = false;
    LL_FOREACH (node->peers.self.next, peer)
        node->survey.far |= peer->best_round_trip_us > FAR_AWAY;
}

static bool has_no_history(const struct node *node) {
    const struct roster *roster = &node->peers.current;
    struct acceptor_set empty = roster_heard(node, roster, 0, survey_span(node));
    return !node->cluster && election_is_possible(roster->membership, false, empty, empty);
}

void survey_on_status(struct node *node, link_id link, const struct message *message) {
    const struct status *status = &message->status;
    struct peer *peer = peers_find(node, link);
    if (!peer)
        return;
    peer->id = message->from;
    peer->status = *status;
    peer->heard_at = node->now;
    peer->unreachable = false;
    peer->slots_behind = node->state.slot - min_u64(status->chosen, node->state.slot);
    measure(node, peer, status->stamp);
    catch_up_note(node, peer, status->chosen);
    journal_allow_trim(node, status->trim_index);
    tell_members(node, link, status->newest_epoch);
    if (node->delivery.skips_history && has_no_history(node))
        node->delivery.skips_history = false;
    node->election.news = true;
    leader_on_status(node, peer);
}
