#include "paxos/peers/pace.h"

#include <utlist.h>

#define SUSPICION_SPAN SECOND
#define LONGEST_SAMPLE (60 * SECOND)
#define TURN_SPAN (20 * MILLISECOND)

void peers_measure(struct peers *peers, struct peer *peer, uint64_t asked_at) {
    uint64_t now = peers->context->now;
    if (asked_at > now || asked_at < peer->asked_at)
        return;
    uint64_t sample = min_u64(now - asked_at + 1, LONGEST_SAMPLE);
    peer->asked_at = asked_at;
    if (!peer->path_us || sample < peer->path_us)
        peer->path_us = sample;
    else
        peer->path_us += min_u64(sample - peer->path_us, peer->path_us) / 16;
    /* Quick to fall: a first sample includes connecting, and a slow one may be a passing stall. */
    if (!peer->round_trip_us || sample < peer->round_trip_us / 2)
        peer->round_trip_us = sample;
    else
        peer->round_trip_us = (3 * peer->round_trip_us + sample) / 4;
    if (peer->best_round_trip_us && sample >= peer->best_round_trip_us)
        return;
    peer->best_round_trip_us = sample;
    peers->far = false;
    LL_FOREACH (peers->self.next, peer)
        peers->far |= peer->best_round_trip_us > FAR_AWAY;
}

static uint32_t path_to(const struct peer *peer) {
    return peer->link == SELF_LINK ? 1 : peer->unreachable ? 0 : (uint32_t)peer->path_us;
}

struct blob *peers_encode_round_trips(const struct peers *peers) {
    const struct roster *roster = &peers->newest;
    struct round_trips trips;
    for (int id = 0; id < roster->membership->acceptor_count; id++)
        trips.acceptors[id] = path_to(roster->acceptors[id]);
    for (int id = 0; id < roster->membership->proposer_count; id++)
        trips.proposers[id] = path_to(roster->proposers[id]);
    return round_trips_encode(&trips, roster->membership);
}

static uint32_t latency_of(const struct peers *peers, int id) {
    const struct peer *peer = peers->current.acceptors[id];
    return (uint32_t)(peer->round_trip_us + min_u64(peer->status.write_us, LONGEST_SAMPLE));
}

uint64_t peers_longest_queue_us(const struct peers *peers, struct acceptor_set set) {
    uint64_t longest = 0;
    FOR_EACH_ACCEPTOR (id, set) {
        const struct peer *peer = peers->current.acceptors[id];
        if (peer->best_round_trip_us && peer->round_trip_us > peer->best_round_trip_us)
            longest = max_u64(longest, peer->round_trip_us - peer->best_round_trip_us);
    }
    return longest;
}

struct acceptor_set peers_pick(struct peers *peers, const struct picker *picker, enum phase phase,
                               struct acceptor_set usable, struct acceptor_set asked, int group) {
    const struct membership *membership = log_membership(peers->log);
    uint32_t latency_us[MAX_ACCEPTORS];
    for (int id = 0; id < membership->acceptor_count; id++)
        latency_us[id] = latency_of(peers, id);
    struct pick pick = {.system = membership->quorums,
                        .phase = phase,
                        .acceptors = membership->acceptor_count,
                        .usable = usable,
                        .asked = set_common(asked, usable),
                        .own = peers_list_own_acceptor(peers) ? peers->context->options.id : -1,
                        .group = group,
                        .latency_us = latency_us,
                        .queue_us = peers_longest_queue_us(
                            peers, set_common(usable, set_of_first(membership->acceptor_count))),
                        .turn = random_next(&(struct random){peers->context->now / TURN_SPAN}),
                        .random = &peers->context->random};
    return picker_pick(picker, &pick);
}

uint64_t peers_slowest_us(const struct peers *peers) {
    struct acceptor_set live = peers_heard(peers, 0, peers_status_span(peers));
    live = set_minus(live, peers_heard(peers, STATUS_STALLED, peers_status_span(peers)));
    uint64_t slowest = 0;
    FOR_EACH_ACCEPTOR (id, live)
        slowest = max_u64(slowest, latency_of(peers, id));
    return slowest;
}

uint64_t peers_fastest_quorums_us(const struct peers *peers) {
    struct acceptor_set live = peers_heard(peers, STATUS_ACCEPTS, peers_status_span(peers));
    uint64_t fastest = peers_slowest_us(peers);
    FOR_EACH_ACCEPTOR (id, live) {
        uint64_t latency = latency_of(peers, id);
        struct acceptor_set as_fast = NO_ACCEPTORS;
        FOR_EACH_ACCEPTOR (other, live)
            if (latency_of(peers, other) <= latency)
                set_add(&as_fast, other);
        /* A Q1 stands in only for a Q2 that is down, not for one that is slow. */
        if (latency < fastest &&
            quorum_reached(log_membership(peers->log)->quorums, PHASE_2, as_fast) &&
            membership_can_elect(log_membership(peers->log), log_announces(peers->log), as_fast,
                                 as_fast))
            fastest = latency;
    }
    return fastest;
}

void peers_suspect(struct peers *peers, struct acceptor_set set) {
    FOR_EACH_ACCEPTOR (id, set)
        peers->current.acceptors[id]->suspected_at = peers->context->now;
}

struct acceptor_set peers_unsuspected(const struct peers *peers, struct acceptor_set set) {
    FOR_EACH_ACCEPTOR (id, set)
        if (is_recent(peers->context, peers->current.acceptors[id]->suspected_at, SUSPICION_SPAN))
            set_remove(&set, id);
    return set;
}
