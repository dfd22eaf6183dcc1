#include "paxos/peers/pings.h"

#include "paxos/peers/pace.h"

#include <utlist.h>

#define FIRST_INTERVAL (2 * MILLISECOND)
#define MIN_GAP (10 * MILLISECOND)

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

static uint64_t wanted_flags(const struct pings *pings) {
    uint64_t flags;
    if (context_follows_outlines(pings->context))
        flags = PING_WANTS_OUTLINES;
    else if (!peers_list_own_acceptor(pings->peers))
        flags = PING_WANTS_VALUES;
    else if (is_recent(pings->context, pings->busy_at, 2 * SECOND))
        flags = PING_WAITING;
    else
        return 0;
    const struct peer *leader = peers_owner(pings->peers, pings->detector->ballot);
    if (!leader)
        return flags | (pings->flags & PING_WANTS_VOTES);
    return flags | (leader->best_round_trip_us > FAR_AWAY ? PING_WANTS_VOTES : 0);
}

void pings_send(struct pings *pings, struct peer *peer) {
    struct message ping = {MESSAGE_PING,
                           .ping = {pings_stamp(pings), pings->flags, pings->context->session,
                                    peers_newest_epoch(pings->peers), log_chosen(pings->peers->log)}};
    if (!peer->unanswered_since)
        peer->unanswered_since = pings->context->now;
    context_send(pings->context, peer->link, &ping);
}

void pings_on_link_up(struct pings *pings, struct peer *peer) {
    peer->best_round_trip_us = 0;
    pings_send(pings, peer);
}

static void ping_all(struct pings *pings) {
    struct peer *peer;
    LL_FOREACH (&pings->peers->self, peer)
        if (peer->link != SELF_LINK || context_is_member(pings->context))
            pings_send(pings, peer);
    pings->sent_at = pings->context->now;
    pings->requested = false;
}

void pings_soon(struct pings *pings) {
    pings->requested = true;
    step_again(pings->context);
}

void pings_hurry(struct pings *pings) {
    pings->interval = FIRST_INTERVAL;
    ping_all(pings);
}

void pings_step(struct pings *pings, bool leading, bool pre_voting) {
    struct context *context = pings->context;
    uint64_t flags = leading ? 0 : wanted_flags(pings);
    bool subscribes = (flags & ~pings->flags) != 0;
    pings->flags = flags;
    if (subscribes || !pings->sent_at ||
        (pings->requested && is_due(context, pings->sent_at + MIN_GAP)))
        ping_all(pings);
    uint64_t gossip = peers_gossip_interval(pings->peers);
    if (context_is_member(context) && is_due(context, pings->sent_at + gossip)) {
        ping_all(pings);
        wake_by(context, context->now + gossip);
    }
uint64_t longest = peers_ping_interval(pings->peers);
    bool seeks_leader = !pings->detector->ballot || pre_voting;
    if (!seeks_leader)
        pings->interval = longest;
    /* Leaves the network to the first candidate, so that a large cluster is not swamped. */
    uint64_t quiet_since =
        flags || pre_voting ? pings->sent_at : max_u64(pings->sent_at, pings->detector->lost_at);
    if ((flags || seeks_leader) && is_due(context, quiet_since + pings->interval)) {
        ping_all(pings);
        pings->interval = min_u64(pings->interval + pings->interval / 2, longest);
        wake_by(context, context->now + pings->interval);
    }
}

void pings_tell_members(struct pings *pings, link_id link, uint64_t their_epoch) {
    const struct membership *newest = pings->peers->newest.membership;
    if (their_epoch >= newest->epoch || !context_is_member(pings->context))
        return;
    struct message members = {MESSAGE_MEMBERS, .blob = membership_encode(newest)};
    if (members.blob)
        context_send(pings->context, link, &members);
    blob_release(members.blob);
}

void pings_on_status(struct pings *pings, struct peer *peer, const struct message *message) {
    const struct status *status = &message->status;
    uint64_t chosen = log_chosen(pings->peers->log);
    peer->id = message->from;
    peer->status = *status;
    peer->heard_at = pings->context->now;
    peer->unreachable = false;
peer->unanswered_since = 0;
    peer->slots_behind = chosen - min_u64(status->chosen, chosen);
    uint64_t asked_at = pings_time_of(pings, status->stamp);
    if (asked_at)
        peers_measure(pings->peers, peer, asked_at);
    /* A name may have led to another member, which the connection would outlive. */
    if (peers_is_impostor(pings->peers, peer))
        context_reconnect(pings->context, peer->link, "another member answers there");
}
