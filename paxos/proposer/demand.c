/* Works out what each proposer would cost today's clients, from everyone's round trips. */
#include "paxos/proposer/proposer.h"

/* A move must save a tenth, and a millisecond for each value. */
enum { LEAST_GAIN_DIVISOR = 10, LEAST_GAIN_US = 1000, MOST_VALUES_IN_A_REPORT = 1 << 20 };
#define OUT_OF_REACH (10 * SECOND)

void demand_reset(struct proposer *proposer) {
    const struct membership *membership = log_membership(proposer->log);
    proposer->placement.demand = (struct demand){
        .since = proposer->context->now, .candidates = set_of_first(membership->proposer_count)};
}

static uint64_t write_us(const struct proposer *proposer, int id) {
    return min_u64(proposer->peers->current.acceptors[id]->status.write_us, OUT_OF_REACH);
}

/* The Q2 that would answer that proposer first; empty if it reaches none. */
static struct acceptor_set nearest_q2(struct proposer *proposer, const struct round_trips *trips) {
    const struct membership *membership = log_membership(proposer->log);
    uint32_t latency_us[MAX_ACCEPTORS] = {0};
    struct pick pick = {.system = membership->quorums,
                        .phase = PHASE_2,
                        .acceptors = membership->acceptor_count,
                        .own = -1,
                        .latency_us = latency_us,
                        .random = &proposer->context->random};
    FOR_EACH_ACCEPTOR (id, proposer->followers.accepting) {
        latency_us[id] =
            (uint32_t)(min_u64(trips->acceptors[id], OUT_OF_REACH) + write_us(proposer, id));
        if (trips->acceptors[id])
            set_add(&pick.usable, id);
    }
    return picker_pick(picker_builtin("fastest"), &pick);
}

/* To the leader, to the last of its Q2, and back: directly, or through the leader. */
static uint64_t commit_latency(const struct proposer *proposer, const struct round_trips *client,
                               int leader, const struct round_trips *from_leader,
                               struct acceptor_set q2) {
    uint64_t to_leader = client->proposers[leader], longest = 0;
    if (!to_leader)
        return OUT_OF_REACH;
    FOR_EACH_ACCEPTOR (id, q2) {
        uint64_t out = from_leader->acceptors[id];
        bool direct = client->acceptors[id] && !proposer->heartbeats.crowded;
        uint64_t back = direct ? client->acceptors[id] : out + to_leader;
        longest = max_u64(longest, (to_leader + out + back) / 2 + write_us(proposer, id));
    }
    return min_u64(longest, OUT_OF_REACH);
}

void demand_on_ping(struct proposer *proposer, const struct message *ping) {
    struct demand *demand = &proposer->placement.demand;
    const struct roster *roster = &proposer->peers->current;
    uint64_t values = min_u64(ping->ping.values, MOST_VALUES_IN_A_REPORT);
    struct round_trips client, from_leader;
    if (!values || proposer->state != PROPOSER_SERVING ||
        !round_trips_decode(&client, ping->blob, roster->membership))
        return;
    demand->values += values;
    struct acceptor_set candidates = demand->candidates;
    FOR_EACH_ACCEPTOR (id, candidates) {
        struct acceptor_set q2 = NO_ACCEPTORS;
        if (round_trips_decode(&from_leader, roster->proposers[id]->round_trips,
                               roster->membership))
            q2 = nearest_q2(proposer, &from_leader);
        if (set_is_empty(q2))
            set_remove(&demand->candidates, id);
        else
            demand->waited_us[id] +=
                values * commit_latency(proposer, &client, id, &from_leader, q2);
    }
}

int demand_nearest(const struct proposer *proposer, struct acceptor_set eligible) {
    const struct demand *demand = &proposer->placement.demand;
    int own = proposer->context->options.id, best = own;
    if (!set_has(demand->candidates, own))
        return own;
    FOR_EACH_ACCEPTOR (id, set_common(eligible, demand->candidates))
        if (demand->waited_us[id] < demand->waited_us[best])
            best = id;
    uint64_t gain = demand->waited_us[own] - demand->waited_us[best];
    bool clear = gain >= demand->waited_us[best] / LEAST_GAIN_DIVISOR &&
                 gain >= demand->values * LEAST_GAIN_US;
    return clear ? best : own;
}
