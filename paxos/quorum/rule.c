#include "paxos/quorum/rule.h"

#include <stdlib.h>
#include <string.h>

bool gate_reached(const struct gate *gate, struct acceptor_set set) {
    uint32_t have = (uint32_t)set_size(set_common(set, gate->members));
    uint32_t possible = have + gate->child_weight;
    FOR_EACH_CHILD (child, gate) {
        if (have >= gate->threshold || possible < gate->threshold)
            break;
        if (gate_reached(child, set))
            have += child->weight;
        else
            possible -= child->weight;
    }
    return have >= gate->threshold;
}

struct acceptor_set gate_acceptors(const struct gate *gate) {
    struct acceptor_set named = NO_ACCEPTORS;
    for (uint32_t i = 0; i < gate->span; i++)
        named = set_union(named, gate[i].members);
    return named;
}

int gate_compare(const struct gate *a, const struct gate *b) {
    for (uint32_t i = 0; i < a->span; i++) {
        const struct gate *x = a + i, *y = b + i;
        const uint64_t fields[][2] = {{x->span, y->span},
                                      {x->members.high, y->members.high},
                                      {x->members.low, y->members.low},
                                      {x->threshold, y->threshold},
                                      {x->weight, y->weight}};
        for (size_t field = 0; field < sizeof fields / sizeof *fields; field++)
            if (fields[field][0] != fields[field][1])
                return fields[field][0] < fields[field][1] ? -1 : 1;
    }
    return 0;
}

void order_by_id(struct order *order, struct acceptor_set set) {
    order->count = 0;
    for (uint64_t bits = set.low; bits; bits &= bits - 1)
        order->ids[order->count++] = (uint8_t)__builtin_ctzll(bits);
    for (uint64_t bits = set.high; bits; bits &= bits - 1)
        order->ids[order->count++] = (uint8_t)(64 + __builtin_ctzll(bits));
}

void order_shuffle(struct order *order, struct random *random) {
    for (int last = order->count - 1; last > 0; last--) {
        uint64_t drawn = random_below(random, (uint64_t)last + 1);
        uint8_t id = order->ids[drawn];
        order->ids[drawn] = order->ids[last];
        order->ids[last] = id;
    }
}

static struct acceptor_set with_range(struct acceptor_set set, const struct order *order, int from,
                                      int to) {
    for (int i = from; i < to; i++)
        set_add(&set, order->ids[i]);
    return set;
}

int gate_shortest_prefix(const struct gate *gate, struct acceptor_set have,
                         const struct order *order) {
    if (gate_reached(gate, have))
        return 0;
    int too_few = 0, enough = order->count;
    while (enough - too_few > 1) {
        int middle = (too_few + enough) / 2;
        struct acceptor_set tried = with_range(have, order, too_few, middle);
        if (gate_reached(gate, tried)) {
            enough = middle;
        } else {
            too_few = middle;
            have = tried;
        }
    }
    return enough;
}

/* Those of `set` that count towards a gate that it reaches. */
static struct acceptor_set contributors(const struct gate *gate, struct acceptor_set set) {
    struct acceptor_set found = set_common(set, gate->members);
    FOR_EACH_CHILD (child, gate)
        if (gate_reached(child, set))
            found = set_union(found, contributors(child, set));
    return found;
}

struct acceptor_set gate_complete(const struct gate *gate, struct acceptor_set have,
                                  const struct order *order) {
    int length = gate_shortest_prefix(gate, have, order);
    struct acceptor_set quorum =
        set_union(have, contributors(gate, with_range(have, order, 0, length)));
    for (int i = length - 2; i >= 0; i--) {
        struct acceptor_set fewer = set_minus(quorum, set_of(order->ids[i]));
        if (!set_equals(fewer, quorum) && gate_reached(gate, fewer))
            quorum = fewer;
    }
    return quorum;
}

struct acceptor_set gate_gather(const struct gate *gate, struct acceptor_set have,
                                const struct order *order, int group) {
    struct acceptor_set picked = gate_complete(gate, have, order);
    for (int i = 0; i < order->count && set_size(picked) < group; i++)
        set_add(&picked, order->ids[i]);
    return picked;
}

static bool make_room(struct rule *rule, uint32_t more) {
    if (!rule->failure && !rule->unbounded && rule->count + more > MAX_GATES)
        rule->failure = RULE_TOO_LARGE;
    if (rule->failure)
        return false;
    if (rule->count + more <= rule->capacity)
        return true;
    uint32_t capacity = 2 * rule->count + more;
    struct gate *grown = realloc(rule->gates, capacity * sizeof *grown);
    if (!grown) {
        rule->failure = RULE_NO_MEMORY;
        return false;
    }
    rule->gates = grown;
    rule->capacity = capacity;
    return true;
}

uint32_t rule_open(struct rule *rule, struct acceptor_set members) {
    if (!make_room(rule, 1))
        return 0;
    rule->gates[rule->count] = (struct gate){.members = members, .weight = 1, .span = 1};
    return rule->count++;
}

static uint32_t common_divisor(uint32_t a, uint32_t b) {
    return b ? common_divisor(b, a % b) : a;
}

/* Leaves every weight at 1 in a gate that needs all of its terms, or any one. */
static void reduce_weights(struct gate *gate) {
    struct gate *end = gate + gate->span;
    uint32_t terms = (uint32_t)set_size(gate->members), total = terms;
    uint32_t divisor = terms ? 1 : 0, lightest = terms ? 1 : UINT32_MAX;
    for (struct gate *child = gate + 1; child < end; child += child->span) {
        if (child->weight > gate->threshold)
            child->weight = gate->threshold;
        if (child->weight < lightest)
            lightest = child->weight;
        divisor = common_divisor(child->weight, divisor);
        total += child->weight;
        terms++;
    }
    INVARIANT(divisor && total >= gate->threshold);
    bool all = total - lightest < gate->threshold;
    gate->threshold = all ? terms : (gate->threshold + divisor - 1) / divisor;
    gate->child_weight = 0;
    for (struct gate *child = gate + 1; child < end; child += child->span) {
        child->weight = all ? 1 : child->weight / divisor;
        gate->child_weight += child->weight;
    }
}

/* Merges into `gate` the children that add no structure. Lists the rest, and returns how many. */
static size_t flatten(struct gate *gate, const struct gate **kept) {
    bool all = gate_needs_all(gate), any = gate_needs_any(gate);
    size_t count = 0;
    FOR_EACH_CHILD (child, gate) {
        bool same_kind = all ? gate_needs_all(child) : any && gate_needs_any(child);
        bool plain_acceptor = child->span == 1 && child->weight == 1 && gate_total(child) == 1 &&
                              !set_covers(gate->members, child->members);
        if (!same_kind && !plain_acceptor) {
            kept[count++] = child;
            continue;
        }
        gate->members = set_union(gate->members, child->members);
        FOR_EACH_CHILD (grandchild, child)
            kept[count++] = grandchild;
    }
    gate->child_weight = 0;
    for (size_t i = 0; i < count; i++)
        gate->child_weight += kept[i]->weight;
    if (all)
        gate->threshold = gate_total(gate);
    return count;
}

static int compare_listed(const void *a, const void *b) {
    return gate_compare(*(const struct gate *const *)a, *(const struct gate *const *)b);
}

/* Writes the normal form of `original`, which it spoils, to `gate`. */
static void normalize(struct gate *gate, struct gate *original, const struct gate **kept) {
    reduce_weights(original);
    size_t count = flatten(original, kept);
    if (count == 1 && set_is_empty(original->members)) {
        memcpy(gate, kept[0], kept[0]->span * sizeof *gate);
        return;
    }
    qsort(kept, count, sizeof *kept, compare_listed);
    *gate = *original;
    gate->span = 1;
    for (size_t i = 0; i < count; i++) {
        memcpy(gate + gate->span, kept[i], kept[i]->span * sizeof *gate);
        gate->span += kept[i]->span;
    }
}

void rule_close(struct rule *rule, uint32_t at, uint32_t threshold) {
    if (rule->failure)
        return;
    struct gate *gate = &rule->gates[at];
    gate->threshold = threshold;
    gate->span = rule->count - at;
    if (gate->span == 1)
        return;
    struct gate *original = malloc(gate->span * sizeof *original);
    const struct gate **kept = malloc(gate->span * sizeof *kept);
    if (original && kept) {
        memcpy(original, gate, gate->span * sizeof *gate);
        normalize(gate, original, kept);
        rule->count = at + gate->span;
    } else {
        rule->failure = RULE_NO_MEMORY;
    }
    free(original);
    free(kept);
}

void rule_add(struct rule *rule, struct acceptor_set members, int threshold) {
    rule_close(rule, rule_open(rule, members), (uint32_t)threshold);
}

void rule_add_copy(struct rule *rule, const struct gate *gate) {
    if (!make_room(rule, gate->span))
        return;
    memcpy(rule->gates + rule->count, gate, gate->span * sizeof *gate);
    rule->count += gate->span;
}

void rule_add_dual(struct rule *rule, const struct gate *gate) {
    uint32_t at = rule_open(rule, gate->members);
    FOR_EACH_CHILD (child, gate)
        rule_add_dual(rule, child);
    rule_close(rule, at, gate_total(gate) - gate->threshold + 1);
    if (!rule->failure)
        rule->gates[at].weight = gate->weight;
}

bool rule_is_sound(const struct rule *rule, struct error *error) {
    if (rule->failure == RULE_TOO_LARGE)
        return error_set(error, "the rule has over %d parts; write a shorter one", MAX_GATES);
    return !rule->failure || error_set(error, "out of memory");
}

void rule_release(struct rule *rule) {
    free(rule->gates);
    *rule = (struct rule){0};
}
