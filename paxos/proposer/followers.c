#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

enum { MAX_STUCK_DOUBLINGS = 6 };

bool followers_are_q2(const struct proposer *proposer, struct acceptor_set set) {
    /* Safety: under announcements a candidate hears from the announced Q2, and from no other. */
    struct acceptor_set announced = proposer->announcer.current;
    if (log_announces(proposer->log))
        return !set_is_empty(announced) && set_covers(set, announced);
    return quorum_reached(log_membership(proposer->log)->quorums, PHASE_2, set);
}

bool followers_proposer_is_up(const struct proposer *proposer, const struct roster *roster,
                              int id) {
    const struct peer *peer = roster->proposers[id];
    return peer_is_heard(proposer->peers, peer, peers_silence_limit(proposer->peers)) &&
           peer->id == id &&
           (peer->status.flags & (STATUS_PROPOSER | STATUS_DIVERGED)) == STATUS_PROPOSER &&
           peer->status.epoch == log_epoch(proposer->log);
}

bool followers_keeps_up(const struct proposer *proposer, const struct peer *peer) {
    const uint64_t *chosen = proposer->heartbeats.chosen;
    uint64_t per_heartbeat = chosen[0] - min_u64(chosen[0], chosen[1]);
    uint64_t under_way = 3 * peer->round_trip_us / HEARTBEAT_INTERVAL * per_heartbeat;
    return peer->status.chosen + under_way >= chosen[1] ||
           peer->slots_behind <= 2 * proposer->context->options.pipeline_slots;
}

static bool has_work(const struct proposer *proposer) {
    return log_is_founding(proposer->log) || proposer->state == PROPOSER_RECOVERING ||
           proposer->queue.first || proposer->phase2.first_slot != proposer->phase2.next_slot;
}

/* A leader is healthy only while it commits. Saying so costs little: the others unseat it only if
 * a pre-vote finds a quorum of working disks. */
static bool is_stuck(struct proposer *proposer) {
    struct followers *followers = &proposer->followers;
    struct context *context = proposer->context;
    if (!has_work(proposer))
        followers->moved_at = context->now;
    uint64_t least = 2 * peers_silence_limit(proposer->peers);
    /* It looks at the links well before the limit, so that a copy which ends just then counts. */
    if (is_recent(context, followers->moved_at, least / 2))
        return false;
    if (followers->stuck)
        return true;
    uint64_t limit = (least + 6 * peers_fastest_quorums_us(proposer->peers))
                     << proposer->stuck_doublings;
    FOR_EACH_ACCEPTOR (id, followers->live)
        if (retries_in_transit(proposer, id))
            followers->moved_at = context->now;
    return !is_recent(context, followers->moved_at, limit);
}

static bool review_progress(struct proposer *proposer) {
    struct context *context = proposer->context;
    bool was_stuck = proposer->followers.stuck;
    proposer->followers.stuck = is_stuck(proposer);
    if (proposer->followers.stuck && !was_stuck) {
        context_log(context, LEVEL_INFO, "gets nothing chosen, and would let another leader try");
        proposer->stuck_doublings += proposer->stuck_doublings < MAX_STUCK_DOUBLINGS &&
                                     is_recent(context, proposer->stuck_at, 60 * SECOND);
        proposer->stuck_at = context->now;
    } else if (proposer->stuck_doublings && !is_recent(context, proposer->stuck_at, 60 * SECOND)) {
        proposer->stuck_doublings--;
        proposer->stuck_at = context->now;
    }
    return proposer->followers.stuck != was_stuck;
}

static void sort_acceptors(struct proposer *proposer) {
    struct followers *followers = &proposer->followers;
    struct acceptor_set current = NO_ACCEPTORS;
    bool outbid = false;
    followers->live = peers_heard(proposer->peers, 0, peers_silence_limit(proposer->peers));
    followers->accepting = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, followers->live) {
        const struct peer *peer = proposer->peers->current.acceptors[id];
        if (!phase1_admits(proposer, id, &peer->status))
            outbid = true;
        else if ((peer->status.flags & (STATUS_ACCEPTS | STATUS_STALLED)) == STATUS_ACCEPTS)
            set_add(&followers->accepting, id);
        if (peer->slots_behind <= proposer->log->window.capacity / 4)
            set_add(&current, id);
    }
    followers->current = set_common(followers->accepting, current);
    followers->usable = peers_unsuspected(proposer->peers, followers->current);
    if (!outbid)
        followers->outbid_since = 0;
    else if (!followers->outbid_since)
        followers->outbid_since = proposer->context->now;
}

bool followers_review(struct proposer *proposer) {
    struct followers *followers = &proposer->followers;
    const struct roster *roster = &proposer->peers->current;
    followers->news = false;
    sort_acceptors(proposer);
    /* A stalled disk still counts here, since another leader may have to wait for it too. */
    struct acceptor_set loyal =
        peers_heard(proposer->peers, STATUS_ACCEPTS, peers_silence_limit(proposer->peers));
    FOR_EACH_ACCEPTOR (id, loyal)
        if (!phase1_admits(proposer, id, &roster->acceptors[id]->status))
            set_remove(&loyal, id);
    bool had_q2 = followers->has_q2;
    followers->has_q2 = followers_are_q2(proposer, loyal) ||
                        (log_announces(proposer->log) &&
                         membership_can_elect(roster->membership, true, loyal, loyal));
    if (had_q2 && !followers->has_q2 && !followers->outbid_since)
        context_log(proposer->context, LEVEL_INFO, "cannot replicate: acceptors %s are no Q2",
                    list_ids(loyal).text);
    return review_progress(proposer) || followers->has_q2 != had_q2;
}
