/* The built-in pickers differ only in the order in which they want the acceptors. */
#include "paxos/quorum/picker.h"

#include "paxos/quorum/rule.h"

#include <strings.h>

/* Latencies within a sixteenth of each other count as equal. */
enum { NOISE_DIVISOR = 16 };
/* For `balanced`, so do those that a busy scheduler could explain. */
enum { JITTER_US = 500 };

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

/* A quorum is as slow as its slowest member, so the shortest prefix by cost holds the best. Sorts
 * the order, and returns that member's cost. */
static uint64_t cost_of_best(const struct pick *pick, struct order *order, const uint64_t *cost) {
    sort_by_cost(order, cost);
    int length = gate_shortest_prefix(quorum_rule(pick->system, pick->phase), pick->asked, order);
    return length ? cost[order->ids[length - 1]] : 0;
}

static uint32_t latency_of(const struct pick *pick, int id) {
    uint32_t measured = pick->latency_us ? pick->latency_us[id] : 0;
    return measured ? measured : UINT32_MAX;
}

/* An acceptor that is passed over still gets the batch, and must write it before its next vote. So
 * while nothing queues, one pick serves for a whole turn. */
static void shuffle_for_turn(struct order *order, const struct pick *pick) {
    if (!pick->turn || pick->queue_us > JITTER_US) {
        order_shuffle(order, pick->random);
        return;
    }
    uint64_t rank[MAX_ACCEPTORS];
    for (int i = 0; i < order->count; i++)
        rank[order->ids[i]] = random_next(&(struct random){pick->turn + order->ids[i]});
    sort_by_cost(order, rank);
}

static struct acceptor_set choose_balanced(const struct pick *pick, void *context) {
    (void)context;
    struct order order;
    uint64_t cost[MAX_ACCEPTORS];
    order_by_id(&order, set_minus(pick->usable, pick->asked));
    for (int i = 0; i < order.count; i++)
        cost[order.ids[i]] = latency_of(pick, order.ids[i]);
    uint64_t best = cost_of_best(pick, &order, cost);
    /* Picks make queues, which show only later. So while there are any, it spreads more widely, or
     * all the load would chase whichever member last looked best. */
    uint64_t slack =
        best / NOISE_DIVISOR + JITTER_US + (pick->queue_us < best ? pick->queue_us : best);
    int all = order.count, quick = 0;
    while (quick < all && cost[order.ids[quick]] <= best + slack)
        quick++;
    order.count = quick;
    shuffle_for_turn(&order, pick);
    order.count = all; /* the slower ones may fill up a group */
    /* Asking its own acceptor spares the leader's link a copy. */
    for (int i = 1; i < quick; i++) {
        if (order.ids[i] == pick->own) {
            order.ids[i] = order.ids[0];
            order.ids[0] = (uint8_t)pick->own;
        }
    }
    return fill_in_order(pick, pick->asked, &order);
}
static struct acceptor_set choose_fastest(const struct pick *pick, void *context) {
    (void)context;
    struct order order;
    uint64_t cost[MAX_ACCEPTORS];
    order_by_id(&order, set_minus(pick->usable, pick->asked));
    for (int i = 0; i < order.count; i++)
        cost[order.ids[i]] = order.ids[i] == pick->own ? 0 : latency_of(pick, order.ids[i]);

    /* Those about as slow as the best quorum go by id, so that noise does not change the pick. */
    uint64_t slowest = cost_of_best(pick, &order, cost), noise = slowest / NOISE_DIVISOR;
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
    } builtins[] = {{"balanced", {choose_balanced, NULL}},
                    {"random", {choose_random, NULL}},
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
