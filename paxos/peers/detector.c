#include "paxos/peers/detector.h"

enum { MAX_SILENCE_DOUBLINGS = 6 };

static void follow(struct detector *detector, link_id link, uint64_t ballot) {
    if (ballot != detector->ballot)
        detector->clock_at_start = detector->flags = 0;
    detector->ballot = ballot;
    detector->heard_at = detector->context->now;
    detector->link = link;
    detector->asked_at = 0;
}

static void note_clock(struct detector *detector, uint64_t clock) {
    uint64_t age = detector->context->now - detector->context->started_at;
    age += age / 1024; /* clocks drift */
    if (clock)
        detector->clock_at_start = max_u64(detector->clock_at_start, clock > age ? clock - age : 1);
}

/* One false alarm may be a hiccup. If they keep coming, healthy members take longer than the limit.
 */
static void adapt(struct detector *detector, uint64_t ballot) {
    struct context *context = detector->context;
    unsigned *doublings = &detector->peers->silence_doublings;
    uint64_t silence = peers_silence_limit(detector->peers);
    if (ballot == detector->timed_out_ballot) {
        uint64_t span = 16 * silence + 2 * (context->now - detector->lost_at);
        *doublings +=
            *doublings < MAX_SILENCE_DOUBLINGS && is_recent(context, detector->misjudged_at, span);
        detector->misjudged_at = context->now;
        detector->timed_out_ballot = 0;
    } else if (*doublings && ballot == detector->ballot && !detector->must_ask &&
               !is_recent(context, detector->heard_at, silence / 2)) {
        detector->misjudged_at = context->now; /* half the limit would not have done */
    } else if (*doublings && !is_recent(context, detector->misjudged_at, 16 * silence)) {
        --*doublings;
        detector->misjudged_at = context->now;
    }
}

enum leader_news detector_on_heartbeat(struct detector *detector, link_id link,
                                       const struct heartbeat *heartbeat) {
    adapt(detector, heartbeat->ballot);
    if (heartbeat->flags & HEARTBEAT_CANDIDATE) {
        if (heartbeat->ballot == detector->ballot)
            follow(detector, link, heartbeat->ballot);
        return LEADER_STALE;
    }
    if (ballot_epoch(heartbeat->ballot) < log_epoch(detector->log) ||
        heartbeat->ballot < detector->ballot)
        return LEADER_STALE;
    if (!(heartbeat->flags & HEARTBEAT_HAS_Q2))
        return heartbeat->ballot == detector->ballot ? LEADER_GIVES_UP : LEADER_STALE;
    follow(detector, link, heartbeat->ballot);
    detector->leader = ballot_proposer(heartbeat->ballot);
    detector->serving = heartbeat->flags & HEARTBEAT_SERVING;
    detector->timeout_us = min_u64(max_u64(heartbeat->timeout_us, MIN_TIMEOUT), SECOND);
    detector->announced = heartbeat->announced;
    detector->placement = heartbeat->placement;
    detector->crowded = heartbeat->flags & HEARTBEAT_CROWDED;
    note_clock(detector, heartbeat->clock);
    bool gets_stuck = heartbeat->flags & ~detector->flags & HEARTBEAT_STUCK;
    detector->flags = heartbeat->flags;
    return gets_stuck ? LEADER_GETS_STUCK : LEADER_WORKS;
}

void detector_expect(struct detector *detector, link_id link, uint64_t ballot) {
    if (ballot <= detector->ballot)
        return;
    follow(detector, link, ballot);
    detector->serving = false;
}

void detector_stop_serving(struct detector *detector) {
    detector->serving = false;
}

void detector_expect_heartbeats(struct detector *detector, bool unasked) {
    if (unasked && detector->must_ask)
        detector->heard_at = detector->asked_at ? detector->asked_at : detector->context->now;
    detector->must_ask = !unasked;
}

void detector_note_asked(struct detector *detector) {
    if (!detector->asked_at)
        detector->asked_at = detector->context->now;
}

bool detector_is_overdue(struct detector *detector) {
    struct context *context = detector->context;
    uint64_t since = detector->must_ask ? detector->asked_at : detector->heard_at;
    if (!detector->ballot || !since)
        return false;
    const struct peer *leader = peers_owner(detector->peers, detector->ballot);
    uint64_t silence = peers_silence_limit(detector->peers);
    /* Heartbeats may meet the queues that this node's pings have met. */
    if (leader && leader->best_round_trip_us && leader->round_trip_us > leader->best_round_trip_us)
        silence += 2 * (leader->round_trip_us - leader->best_round_trip_us);
    if (leader && detector->must_ask)
        silence += leader->round_trip_us;
    if (!is_due(context, since + silence))
        return false;
    /* Release 1.0.0 queues them behind large values. */
    if (context_is_receiving(context, detector->link, silence)) {
        wake_by(context, context->now + HEARTBEAT_INTERVAL);
        return false;
    }
    detector->timed_out_ballot = detector->ballot;
    return true;
}

void detector_lose(struct detector *detector) {
    detector->ballot = detector->flags = 0;
    detector->link = NO_LINK;
    detector->leader = -1;
    detector->serving = false;
    detector->lost_at = detector->context->now;
}

uint64_t detector_retry_us(const struct detector *detector, unsigned retries) {
    uint64_t first = max_u64(4 * detector->timeout_us, 100 * MILLISECOND);
    return min_u64(first << min_u64(retries, 8),
                   max_u64(first, detector->context->options.max_retry_us));
}

void detector_report(struct detector *detector) {
    struct context *context = detector->context;
    if (detector->leader == detector->reported)
        return;
    detector->reported = detector->leader;
    enum log_level level = context_is_member(context) ? LEVEL_INFO : LEVEL_DEBUG;
    if (detector->leader < 0)
        context_log(context, level, "lost the leader");
    else
        context_log(context, level, "proposer %d leads", detector->leader);
    context->effects.leader_changed(context->effects.context, detector->leader);
}

struct peer *detector_server(const struct detector *detector) {
    if (!detector->serving || log_is_founding(detector->log))
        return NULL;
    return peers_owner(detector->peers, detector->ballot);
}
