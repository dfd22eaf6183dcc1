#include "paxos/quorum/analysis.h"

#include "paxos/quorum/diagram.h"

#include <stdlib.h>

enum {
    MAX_SEARCH_STEPS = 1 << 22, /* for all the diagrams of one search */
    MAX_PERMUTED = 8,           /* up to this many acceptors, every order of them is tried */
    RISK_SAMPLES = 100000,
    LOAD_SAMPLES = 20000,
    SEARCH_ROUNDS = 4000,
    SAMPLED_GATES = 64, /* a larger rule gets fewer samples, in proportion */
};

static int samples_for(const struct gate *rule, int most) {
    return rule->span > SAMPLED_GATES ? most * SAMPLED_GATES / (int)rule->span : most;
}

static bool terms_are_disjoint(const struct gate *gate) {
    struct acceptor_set seen = gate->members;
    FOR_EACH_CHILD (child, gate) {
        struct acceptor_set named = gate_acceptors(child);
        if (!set_is_empty(set_common(seen, named)))
            return false;
        seen = set_union(seen, named);
    }
    return true;
}

/* Lets a few others replace members of the best quorum so far, again and again. */
static struct acceptor_set search_small(const struct gate *gate, int rounds) {
    struct random random = {0};
    struct acceptor_set named = gate_acceptors(gate), best = named;
    for (int round = 0; round < rounds; round++) {
        struct order others, order;
        order_by_id(&others, set_minus(named, best));
        order_shuffle(&others, &random);
        int newcomers = round % 2 ? others.count : 2;
        struct acceptor_set candidates = best;
        for (int i = 0; i < newcomers && i < others.count; i++)
            set_add(&candidates, others.ids[i]);
        order_by_id(&order, candidates);
        order_shuffle(&order, &random);
        struct acceptor_set found = gate_complete(gate, NO_ACCEPTORS, &order);
        if (set_size(found) <= set_size(best))
            best = found;
    }
    return best;
}

struct search {
    int64_t steps_left;
    int rounds;
    bool exact, failed;
};

static struct acceptor_set smallest(struct search *search, const struct gate *gate);

static struct acceptor_set smallest_of_any(struct search *search, const struct gate *gate) {
    if (!set_is_empty(gate->members))
        return set_of(set_next(gate->members, 0));
    struct acceptor_set best = NO_ACCEPTORS;
    FOR_EACH_CHILD (child, gate) {
        struct acceptor_set found = smallest(search, child);
        if (set_is_empty(best) || set_size(found) < set_size(best))
            best = found;
    }
    return best;
}

/* The most weight that so many acceptors can bring. */
struct knapsack {
    uint32_t weight[MAX_ACCEPTORS + 1];
    struct acceptor_set set[MAX_ACCEPTORS + 1];
};

static void offer(struct knapsack *best, struct acceptor_set set, uint32_t weight) {
    for (int size = MAX_ACCEPTORS, cost = set_size(set); size >= cost; size--) {
        if (best->weight[size - cost] + weight > best->weight[size]) {
            best->weight[size] = best->weight[size - cost] + weight;
            best->set[size] = set_union(best->set[size - cost], set);
        }
    }
}

static struct acceptor_set smallest_of_disjoint(struct search *search, const struct gate *gate) {
    struct knapsack best = {0};
    FOR_EACH_ACCEPTOR (id, gate->members)
        offer(&best, set_of(id), 1);
    FOR_EACH_CHILD (child, gate)
        offer(&best, smallest(search, child), child->weight);
    int size = 1;
    while (size < MAX_ACCEPTORS && best.weight[size] < gate->threshold)
        size++;
    return best.set[size];
}

static struct acceptor_set smallest(struct search *search, const struct gate *gate) {
    if (gate_needs_any(gate))
        return smallest_of_any(search, gate);
    if (terms_are_disjoint(gate))
        return smallest_of_disjoint(search, gate);
    struct diagram diagram;
    enum diagram_result result =
        search->steps_left > 0 ? diagram_build(&diagram, gate, NULL) : DIAGRAM_TOO_COSTLY;
    if (result == DIAGRAM_TOO_COSTLY) {
        search->steps_left = 0;
        search->exact = false;
        return search_small(gate, search->rounds);
    }
    struct acceptor_set found = gate_acceptors(gate);
    search->steps_left -= diagram.steps;
    search->failed |= result == DIAGRAM_NO_MEMORY || !diagram_fewest(&diagram, &found);
    free(diagram.decisions);
    return found;
}

bool analyze_smallest(const struct gate *rule, struct acceptor_set *quorum, bool *exact) {
    struct search search = {MAX_SEARCH_STEPS, samples_for(rule, SEARCH_ROUNDS), .exact = true};
    *quorum = smallest(&search, rule);
    *exact = search.exact;
    return !search.failed;
}

bool analyze_blocking(const struct gate *rule, struct acceptor_set *failures, bool *exact) {
    struct rule dual = {.unbounded = true};
    rule_add_dual(&dual, rule);
    bool found = !dual.failure && analyze_smallest(dual.gates, failures, exact);
    rule_release(&dual);
    return found;
}

static double sample_risk(const struct gate *rule, double failure) {
    struct random random = {0};
    struct order named;
    order_by_id(&named, gate_acceptors(rule));
    int samples = samples_for(rule, RISK_SAMPLES), stopped = 0;
    for (int sample = 0; sample < samples; sample++) {
        struct acceptor_set up = set_of_first(MAX_ACCEPTORS);
        for (int i = 0; i < named.count; i++)
            if ((double)(random_next(&random) >> 11) * 0x1p-53 < failure)
                set_remove(&up, named.ids[i]);
        stopped += !gate_reached(rule, up);
    }
    return (double)stopped / samples;
}

bool analyze_risk(const struct gate *rule, double failure, double *risk, bool *exact) {
    struct diagram diagram;
    enum diagram_result result = diagram_build(&diagram, rule, NULL);
    *exact = result == DIAGRAM_BUILT;
    if (result == DIAGRAM_TOO_COSTLY) {
        *risk = sample_risk(rule, failure);
        return true;
    }
    bool found = result == DIAGRAM_BUILT && diagram_risk(&diagram, failure, risk);
    free(diagram.decisions);
    return found;
}

static bool same_shape(const struct gate *a, const struct gate *b) {
    for (uint32_t i = 0; i < a->span; i++)
        if (a[i].span != b[i].span || a[i].threshold != b[i].threshold ||
            a[i].weight != b[i].weight || set_size(a[i].members) != set_size(b[i].members))
            return false;
    return true;
}

/* Then all its acceptors play the same part, and all its minimal quorums have one size. */
static bool is_symmetric(const struct gate *gate) {
    FOR_EACH_CHILD (child, gate)
        if (!set_is_empty(gate->members) || !same_shape(child, gate + 1) || !is_symmetric(child))
            return false;
    return terms_are_disjoint(gate);
}

static int factorial(int number) {
    return number > 1 ? number * factorial(number - 1) : 1;
}

/* Turns `order` into the one with this number, of all the orders of its acceptors. */
static void permute(struct order *order, int number) {
    for (int count = order->count; count > 1; number /= count--) {
        uint8_t id = order->ids[number % count];
        order->ids[number % count] = order->ids[count - 1];
        order->ids[count - 1] = id;
    }
}

void analyze_load(const struct gate *rule, int acceptors, int group, double *shares, bool *exact) {
    struct acceptor_set named = gate_acceptors(rule);
    struct order everyone;
    order_by_id(&everyone, set_of_first(acceptors));
    int size = set_size(gate_gather(rule, NO_ACCEPTORS, &everyone, group));
    if (is_symmetric(rule) && (size > group || set_size(named) == acceptors)) {
        for (int id = 0; id < acceptors; id++)
            shares[id] = set_has(named, id) ? (double)size / set_size(named) : 0;
        *exact = true;
        return;
    }
    *exact = acceptors <= MAX_PERMUTED;
    int picks = *exact ? factorial(acceptors) : samples_for(rule, LOAD_SAMPLES);
    int counts[MAX_ACCEPTORS] = {0};
    struct random random = {0};
    for (int pick = 0; pick < picks; pick++) {
        struct order order = everyone;
        if (*exact)
            permute(&order, pick);
        else
            order_shuffle(&order, &random);
        struct acceptor_set picked = gate_gather(rule, NO_ACCEPTORS, &order, group);
        FOR_EACH_ACCEPTOR (id, picked)
            counts[id]++;
    }
    for (int id = 0; id < acceptors; id++)
        shares[id] = (double)counts[id] / picks;
}
