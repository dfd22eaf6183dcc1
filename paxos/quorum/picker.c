/* The built-in pickers differ only in the order in which they want the acceptors. */
#include "paxos/quorum/picker.h"

#include "paxos/quorum/rule.h"

#include <strings.h>

/* Latencies within a sixteenth of each other count as equal. */
enum { NOISE_DIVISOR = 16 };

static struct acceptor_set fill_in_order(const struct pick *pick, struct acceptor_set have,
                                         const struct order *order) {
    return gate_gather(quorum_rule(pick->system, pick->phase), have, order, pick->group);
}

static struct acceptor_set fill_at_random(const struct pick *pick, struct acceptor_set have) {
    struct order order;
    order_by_id(&order, set_minus(pick->usable, have));
    order_shuffle(&order, pick->random);
    return fill_in_order(pick, have, &order);
}

static struct acceptor_set choose_random(const struct pick *pick, void *context) {
    (void)context;
    return fill_at_random(pick, pick->asked);
}

static struct acceptor_set choose_fixed(const struct pick *pick, void *context) {
    (void)context;
    struct order order;
    order_by_id(&order, set_minus(pick->usable, pick->asked));
    return fill_in_order(pick, pick->asked, &order);
}

static struct acceptor_set choose_all(const struct pick *pick, void *context) {
    (void)context;
    return pick->usable;
}

static void sort_by_cost(struct order *order, const uint64_t *cost) {
    for (int i = 1; i < order->count; i++) {
        uint8_t id = order->ids[i];
        int at = i;
        for (; at; at--) {
            uint8_t other = order->ids[at - 1];
            if (cost[other] < cost[id] || (cost[other] == cost[id] && other < id))
                break;
            order->ids[at] = other;
        }
        order->ids[at] = id;
    }
}

/* A quorum is as slow as its slowest member, so the shortest prefix by latency holds the best. */
static struct acceptor_set choose_fastest(const struct pick *pick, void *context) {
    (void)context;
    struct order order;
    uint64_t cost[MAX_ACCEPTORS];
    order_by_id(&order, set_minus(pick->usable, pick->asked));
    for (int i = 0; i < order.count; i++) {
        int id = order.ids[i];
        uint32_t measured = pick->latency_us ? pick->latency_us[id] : 0;
        cost[id] = id == pick->own ? 0 : measured ? measured : UINT32_MAX;
    }
    sort_by_cost(&order, cost);

    /* Those about as slow as that member go by id, so that noise does not change the pick. */
    int length = gate_shortest_prefix(quorum_rule(pick->system, pick->phase), pick->asked, &order);
    uint64_t slowest = length ? cost[order.ids[length - 1]] : 0, noise = slowest / NOISE_DIVISOR;
    for (int i = 0; i < order.count; i++)
        if (cost[order.ids[i]] + noise >= slowest && cost[order.ids[i]] <= slowest + noise)
            cost[order.ids[i]] = slowest;
    sort_by_cost(&order, cost);
    return fill_in_order(pick, pick->asked, &order);
}

const struct picker *picker_builtin(const char *name) {
    static const struct {
        const char *name;
        struct picker picker;
    } builtins[] = {{"random", {choose_random, NULL}},
                    {"fastest", {choose_fastest, NULL}},
                    {"fixed", {choose_fixed, NULL}},
                    {"all", {choose_all, NULL}}};
    for (size_t i = 0; i < sizeof builtins / sizeof *builtins; i++)
        if (!strcasecmp(name, builtins[i].name))
            return &builtins[i].picker;
    return NULL;
}

struct acceptor_set picker_pick(const struct picker *picker, const struct pick *pick) {
    struct pick clean = *pick;
    clean.usable = set_common(pick->usable, set_of_first(pick->system->acceptors));
    clean.asked = set_common(pick->asked, clean.usable);
    if (!quorum_reached(clean.system, clean.phase, clean.usable))
        return NO_ACCEPTORS;
    struct acceptor_set picked = picker->choose(&clean, picker->context);
    picked = set_union(set_common(picked, clean.usable), clean.asked);
    if (set_size(picked) >= clean.group && quorum_reached(clean.system, clean.phase, picked))
        return picked;
    return fill_at_random(&clean, picked);
}
