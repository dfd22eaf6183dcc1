#include "paxos/peers/pings.h"

#include "paxos/peers/pace.h"

#include <utlist.h>

#define FIRST_INTERVAL (2 * MILLISECOND)
#define MIN_GAP (10 * MILLISECOND)
/* For a client that is idle, or one of many. */
#define RESTFUL_INTERVAL (3 * SECOND)
/* A node counts as busy this long after its last submit or read. */
#define BUSY_SPAN (2 * SECOND)
/* A member that stayed up this long is forgiven its earlier absences. */
#define FORGIVING_SPAN (600 * SECOND)
enum { MAX_ABSENCES = 7 };

void pings_start(struct pings *pings) {
    pings->stamp_offset = random_next(&pings->context->random) >> 2;
    pings->interval = peers_ping_interval(pings->peers);
}

uint64_t pings_stamp(const struct pings *pings) {
    return pings->context->now + pings->stamp_offset;
}

uint64_t pings_time_of(const struct pings *pings, uint64_t stamp) {
    uint64_t time = stamp - pings->stamp_offset;
    return stamp && time <= pings->context->now ? time : 0;
}

void pings_note_busy(struct pings *pings) {
    pings->busy_at = pings->context->now;
}

void pings_note_reading(struct pings *pings) {
    pings->busy_at = pings->read_at = pings->context->now;
}

void pings_note_state(struct pings *pings, bool has_state) {
    pings->has_state = has_state;
}

void pings_note_values(struct pings *pings, uint64_t count) {
    if (pings->detector->flags & HEARTBEAT_WANTS_DEMAND)
        pings->values += count;
}

/* Subscriptions */

static bool is_busy(const struct pings *pings) {
    return is_recent(pings->context, pings->busy_at, BUSY_SPAN);
}

static bool is_far_from_leader(const struct pings *pings) {
    const struct peer *leader = peers_owner(pings->peers, pings->detector->ballot);
    return leader ? leader->best_round_trip_us > FAR_AWAY : pings->flags & PING_WANTS_VOTES;
}

/* Following the log costs the leader a message for each batch, so a client makes do with receipts.
 * It follows only to read, or to save a hop by counting votes while few others do. */
static bool needs_outlines(const struct pings *pings) {
    return pings->peers->has_old_members || is_recent(pings->context, pings->read_at, BUSY_SPAN) ||
           (is_busy(pings) && is_far_from_leader(pings) && !pings->detector->crowded);
}

bool pings_want_receipt(const struct pings *pings) {
    return context_follows_outlines(pings->context) &&
           !(pings->flags & PING_WANTS_OUTLINES && needs_outlines(pings));
}

void pings_keep_outlines(struct pings *pings, bool keep) {
    pings->keeps_outlines = keep;
}

static uint64_t wanted_flags(const struct pings *pings) {
    uint64_t flags;
    if (context_follows_outlines(pings->context) && !needs_outlines(pings) &&
        !pings->keeps_outlines)
        return PING_WANTS_LEADER;
    if (context_follows_outlines(pings->context))
        flags = PING_WANTS_LEADER | PING_WANTS_OUTLINES;
    else if (!peers_list_own_acceptor(pings->peers))
        flags = PING_WANTS_VALUES;
    else if (is_busy(pings))
        flags = PING_WAITING;
    else
        return 0;
    return flags | (is_far_from_leader(pings) ? PING_WANTS_VOTES : 0);
}

/* Pinging */

/* A name may have led to a node that says nothing at all, as one does while its store opens. */
static void redial_if_mute(struct pings *pings, struct peer *peer) {
    struct context *context = pings->context;
    uint64_t span = peer_allowance(peer, 16 * peers_silence_limit(pings->peers));
    if (peer->link == SELF_LINK || !peer->unanswered_since ||
        is_recent(context, max_u64(peer->unanswered_since, peer->dialled_at), span))
        return;
    peer->dialled_at = context->now;
    if (!context_is_receiving(context, peer->link, span) &&
        !context_is_sending(context, peer->link, span))
        context_reconnect(context, peer->link, "the node there does not answer");
}

void pings_send(struct pings *pings, struct peer *peer) {
    struct context *context = pings->context;
    bool to_leader = peer == peers_owner(pings->peers, pings->detector->ballot);
    struct message ping = {MESSAGE_PING, .ping = {.stamp = pings_stamp(pings),
                                                  .flags = pings->flags,
                                                  .session = context->session,
                                                  .newest_epoch = peers_newest_epoch(pings->peers),
                                                  .chosen = log_chosen(pings->peers->log),
                                                  .wants_round_trips = pings->wants_round_trips,
                                                  .has_state = pings->has_state}};
    if (to_leader && pings->values) {
        ping.ping.values = pings->values;
        ping.blob = peers_encode_round_trips(pings->peers);
        pings->values = 0;
    }
    if (to_leader)
        detector_note_asked(pings->detector);
    redial_if_mute(pings, peer);
    if (!peer->unanswered_since)
        peer->unanswered_since = context->now;
    context_send(context, peer->link, &ping);
    blob_release(ping.blob);
}

void pings_on_link_up(struct pings *pings, struct peer *peer) {
    peer->best_round_trip_us = 0;
    peer->dialled_at = pings->context->now;
    pings_send(pings, peer);
}

static void ping_all(struct pings *pings) {
    struct peer *peer;
    LL_FOREACH (&pings->peers->self, peer)
        if (peer->link != SELF_LINK || context_is_member(pings->context))
            pings_send(pings, peer);
    pings->sent_at = pings->context->now;
    pings->requested = pings->surveys = false;
}

void pings_soon(struct pings *pings) {
    pings->requested = true;
    step_again(pings->context);
}

void pings_survey(struct pings *pings) {
    pings->surveys = true;
    pings_soon(pings);
}

void pings_hurry(struct pings *pings) {
    pings->interval = FIRST_INTERVAL;
    ping_all(pings);
}

static bool may_rest(const struct pings *pings) {
    const struct detector *detector = pings->detector;
    return pings_take_receipts(pings) && !detector->asked_at && detector_server(detector) &&
           (!is_busy(pings) || detector->crowded);
}

static void ping_at_intervals(struct pings *pings, bool pre_voting) {
    struct context *context = pings->context;
    uint64_t longest = peers_ping_interval(pings->peers);
    bool seeks_leader = !pings->detector->ballot || pre_voting;
    if (!seeks_leader)
        pings->interval = longest;
    /* Leaves the network to the first candidate, so that a large cluster is not swamped. */
    uint64_t quiet_since = pings->flags || pre_voting
                               ? pings->sent_at
                               : max_u64(pings->sent_at, pings->detector->lost_at);
    uint64_t due = quiet_since + (may_rest(pings) ? RESTFUL_INTERVAL : pings->interval);
    if (!pings->flags && !seeks_leader)
        due = NEVER;
    if (context_is_member(context))
        due = min_u64(due, pings->sent_at + peers_gossip_interval(pings->peers));
    if (!is_due(context, due))
        return;
    ping_all(pings);
    pings->interval = min_u64(pings->interval + pings->interval / 2, longest);
    wake_by(context, context->now + pings->interval);
}

void pings_step(struct pings *pings, bool leading, bool pre_voting) {
    struct context *context = pings->context;
    uint64_t flags = leading ? 0 : wanted_flags(pings);
    bool changes = flags & ~pings->flags || pings->flags & ~flags & PING_WANTS_OUTLINES;
    pings->flags = flags;
    pings->wants_round_trips = pings->surveys || (leading && context->options.prefer.automatic);
    detector_expect_heartbeats(pings->detector, !pings_take_receipts(pings));
    if (changes || !pings->sent_at ||
        (pings->requested && is_due(context, pings->sent_at + MIN_GAP)))
        ping_all(pings);
    ping_at_intervals(pings, pre_voting);
}

/* Answers */

void pings_tell_members(struct pings *pings, link_id link, uint64_t their_epoch) {
    const struct membership *newest = pings->peers->newest.membership;
    if (their_epoch >= newest->epoch || !context_is_member(pings->context))
        return;
    struct message members = {MESSAGE_MEMBERS, .blob = membership_encode(newest)};
    if (members.blob)
        context_send(pings->context, link, &members);
    blob_release(members.blob);
}

static void note_presence(struct pings *pings, struct peer *peer) {
    if (peer_is_heard(pings->peers, peer, peers_gossip_span(pings->peers)))
        return;
    if (peer->heard_at - peer->up_since > FORGIVING_SPAN)
        peer->absences = 0;
    peer->absences += peer->heard_at && peer->absences < MAX_ABSENCES;
    peer->up_since = pings->context->now;
}

static void note_version(struct peers *peers) {
    const struct peer *peer;
    peers->has_old_members = false;
    LL_FOREACH (peers->self.next, peer)
        peers->has_old_members |= peer_is_old(peer) && !peer->unreachable;
}

void pings_on_status(struct pings *pings, struct peer *peer, const struct message *message) {
    const struct status *status = &message->status;
    uint64_t chosen = log_chosen(pings->peers->log);
    note_presence(pings, peer);
    peer->id = message->from;
    peer->status = *status;
    peer->heard_at = pings->context->now;
    peer->unreachable = false;
    peer->unanswered_since = 0;
    peer->slots_behind = chosen - min_u64(status->chosen, chosen);
    if (message->blob) {
        blob_release(peer->round_trips);
        peer->round_trips = blob_retain(message->blob);
    }
    if (!status->version || pings->peers->has_old_members)
        note_version(pings->peers);
    uint64_t asked_at = pings_time_of(pings, status->stamp);
    if (asked_at)
        peers_measure(pings->peers, peer, asked_at);
    /* A name may have led to another member, which the connection would outlive. */
    if (peers_is_impostor(pings->peers, peer))
        context_reconnect(pings->context, peer->link, "another member answers there");
}
