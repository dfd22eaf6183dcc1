/* What each rule gives with each leader, on the path that docs/protocol.md gives a value. Only
 * the network counts: a synced write adds about the same to every plan. */
#include "plan.h"
#include "program.h"

#include <math.h>
#include <string.h>

enum {
    FAR_US = 2000,      /* a client that is further from the leader also gets the votes */
    NOISE_DIVISOR = 16, /* to the fastest picker, latencies within a sixteenth are equal */
};

struct order {
    int count;
    int ids[MAX_PLANNED];
};

/* The leader comes first, and those of equal cost go by id. */
static struct order order_by_cost(const struct sites *sites, const int64_t *cost, int leader,
                                  int lost) {
    struct order order = {1, {leader}};
    for (int id = 0; id < sites->count; id++) {
        if (id == leader || id == lost)
            continue;
        int place = order.count++;
        for (; place > 1 && cost[order.ids[place - 1]] > cost[id]; place--)
            order.ids[place] = order.ids[place - 1];
        order.ids[place] = id;
    }
    return order;
}

/* Fills `set` from the start of the order until it meets the need. Returns its size, or 0. */
static int gather(const struct rule *rule, enum fpaxos_need need, const struct order *order,
                  bool *set) {
    memset(set, false, FPAXOS_MAX_ACCEPTORS);
    for (int place = 0; place < order->count; place++) {
        set[order->ids[place]] = true;
        if (fpaxos_quorums_is_met(rule->quorums, need, set))
            return place + 1;
    }
    return 0;
}

/* As the fastest picker does: the nearest quorum, less the members that it can do without. */
static bool pick(const struct sites *sites, const struct rule *rule, enum fpaxos_need need,
                 int leader, int lost, bool *set) {
    int64_t cost[MAX_PLANNED];
    memcpy(cost, sites->round_trip_us[leader], sizeof cost);
    struct order order = order_by_cost(sites, cost, leader, lost);
    int size = gather(rule, need, &order, set);
    if (!size)
        return false;
    int64_t slowest = cost[order.ids[size - 1]];
    for (int id = 0; id < sites->count; id++)
        if (llabs(cost[id] - slowest) <= slowest / NOISE_DIVISOR)
            cost[id] = slowest;
    order = order_by_cost(sites, cost, leader, lost);
    for (int place = gather(rule, need, &order, set) - 1; place >= 0; place--) {
        set[order.ids[place]] = false;
        set[order.ids[place]] = !fpaxos_quorums_is_met(rule->quorums, need, set);
    }
    return true;
}

/* Relays are for other learners: the client hears from the leader and the Q2 themselves. */
static double client_latency(const struct sites *sites, const struct placement *placement,
                             int client) {
    const int64_t *from_leader = sites->round_trip_us[placement->leader];
    double hop = (double)from_leader[client] / 2, commit = 0;
    double votes = hop; /* they mean nothing until the leader's outline has come */
    for (int id = 0; id < sites->count; id++) {
        if (placement->q2[id]) {
            commit = fmax(commit, (double)from_leader[id] + hop);
            votes = fmax(votes, (double)(from_leader[id] + sites->round_trip_us[id][client]) / 2);
        }
    }
    return hop + (from_leader[client] > FAR_US ? fmin(votes, commit) : commit);
}

static struct placement place(const struct sites *sites, const struct rule *rule, int leader,
                              int lost) {
    struct placement placement = {leader};
    if (!pick(sites, rule, FPAXOS_NEED_Q2, leader, lost, placement.q2) &&
        !(rule->announce && pick(sites, rule, FPAXOS_NEED_Q1, leader, lost, placement.q2)))
        return (struct placement){NOBODY, .mean_us = INFINITY};
    int clients = 0;
    for (int id = 0; id < sites->count; id++) {
        placement.client_us[id] = client_latency(sites, &placement, id);
        placement.mean_us += sites->clients[id] * placement.client_us[id];
        clients += sites->clients[id];
    }
    placement.mean_us /= clients;
    return placement;
}

static bool can_elect(const struct sites *sites, const struct plan *plan, const bool *up) {
    const struct fpaxos_quorums *quorums = plan->rule->quorums;
    if (!plan->rule->announce)
        return fpaxos_quorums_is_met(quorums, FPAXOS_NEED_FAILOVER, up);
    bool meets_announced = false;
    for (int id = 0; id < sites->count; id++)
        meets_announced |= up[id] && plan->first.q2[id];
    return meets_announced && fpaxos_quorums_is_met(quorums, FPAXOS_NEED_REGISTRY, up) &&
           (fpaxos_quorums_is_met(quorums, FPAXOS_NEED_Q2, up) ||
            fpaxos_quorums_is_met(quorums, FPAXOS_NEED_Q1, up));
}

static void find_successor(const struct sites *sites, struct plan *plan) {
    int lost = plan->first.leader;
    struct placement best = plan->next = (struct placement){NOBODY, .mean_us = INFINITY};
    for (int leader = 0; leader < sites->proposers; leader++) {
        if (leader == lost)
            continue;
        struct placement next = place(sites, plan->rule, leader, lost);
        if (next.mean_us < best.mean_us)
            best = next;
    }
    if (best.leader == NOBODY)
        return;
    const int64_t *cost = sites->round_trip_us[best.leader];
    struct order order = order_by_cost(sites, cost, best.leader, lost);
    bool up[FPAXOS_MAX_ACCEPTORS] = {false};
    for (int i = 0; i < order.count && plan->next.leader == NOBODY; i++) {
        up[order.ids[i]] = true;
        if (can_elect(sites, plan, up)) {
            plan->next = best;
            plan->election_us = cost[order.ids[i]];
        }
    }
}

/* The faster first, then the sturdier, then the simpler. */
static int compare_plans(const void *left, const void *right) {
    const struct plan *one = left, *other = right;
    const double keys[][2] = {
        {one->first.mean_us, other->first.mean_us},
        {other->rule->failures, one->rule->failures},
        {other->rule->lost_disks, one->rule->lost_disks},
        {other->rule->survives_zone, one->rule->survives_zone},
        {one->next.mean_us, other->next.mean_us},
        {one->rule->announce, other->rule->announce},
        {one->rule->kind, other->rule->kind},
        {(double)(one->rule - other->rule), 0},
        {one->first.leader, other->first.leader},
    };
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        if (keys[i][0] != keys[i][1])
            return keys[i][0] < keys[i][1] ? -1 : 1;
    return 0;
}

void rank_plans(struct ranking *ranking) {
    const struct sites *sites = &ranking->sites;
    ranking->plan_count = ranking->rule_count * sites->proposers;
    ranking->plans = or_exit(calloc((size_t)ranking->plan_count, sizeof(struct plan)));
    for (int i = 0; i < ranking->plan_count; i++) {
        struct plan *plan = &ranking->plans[i];
        plan->rule = &ranking->rules[i / sites->proposers];
        plan->first = place(sites, plan->rule, i % sites->proposers, NOBODY);
        find_successor(sites, plan);
    }
    qsort(ranking->plans, (size_t)ranking->plan_count, sizeof(struct plan), compare_plans);
    for (int i = ranking->plan_count - 1; i >= 0; i--) {
        const struct plan *plan = &ranking->plans[i];
        bool survives = plan->rule->failures >= ranking->survive;
        if (survives)
            ranking->best = plan;
        if (survives && plan->rule->survives_zone)
            ranking->best_for_zones = plan;
        if (plan->rule->kind == RULE_MAJORITIES)
            ranking->majorities = plan;
    }
}
