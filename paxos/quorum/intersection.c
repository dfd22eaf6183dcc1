#include "paxos/quorum/intersection.h"

#include "paxos/quorum/diagram.h"

#include <stdio.h>
#include <stdlib.h>

enum { MAX_SHAPE_STEPS = 1 << 22, GUESSES = 32, MAX_LISTED = 24 };

static struct acceptor_set all_but(struct acceptor_set set) {
    return set_minus(set_of_first(MAX_ACCEPTORS), set);
}

static bool meet_by_shape(const struct gate *a, const struct gate *b, int64_t *steps);

static bool every_term_meets(const struct gate *a, const struct gate *b, int64_t *steps) {
    FOR_EACH_ACCEPTOR (id, a->members)
        if ((*steps -= b->span) < 0 || gate_reached(b, all_but(set_of(id))))
            return false;
    FOR_EACH_CHILD (child, a)
        if (!meet_by_shape(child, b, steps))
            return false;
    return true;
}

static bool some_term_meets(const struct gate *a, const struct gate *b, int64_t *steps) {
    if (!gate_reached(b, all_but(a->members)))
        return true;
    FOR_EACH_CHILD (child, a)
        if (meet_by_shape(child, b, steps))
            return true;
    return false;
}

/* A quick argument that settles sizes, grids and lists of quorums. False proves nothing. */
static bool meet_by_shape(const struct gate *a, const struct gate *b, int64_t *steps) {
    if ((*steps -= a->span + b->span) < 0)
        return false;
    if (a->span == 1 && b->span == 1)
        return (int)(a->threshold + b->threshold) > set_size(set_union(a->members, b->members));
    if (gate_needs_any(a))
        return every_term_meets(a, b, steps);
    if (gate_needs_any(b))
        return every_term_meets(b, a, steps);
    return (gate_needs_all(a) && some_term_meets(a, b, steps)) ||
           (gate_needs_all(b) && some_term_meets(b, a, steps));
}

/* Finds a Q1 that leaves room for a Q2, if there are many. */
static bool guess_miss(const struct quorum_system *system, struct acceptor_set *q1) {
    struct random random = {0};
    struct order order;
    order_by_id(&order, set_of_first(system->acceptors));
    for (int i = 0; i < GUESSES; i++) {
        *q1 = gate_complete(quorum_rule(system, PHASE_1), NO_ACCEPTORS, &order);
        if (quorum_reached(system, PHASE_2, all_but(*q1)))
            return true;
        order_shuffle(&order, &random);
    }
    return false;
}

struct set_text {
    char text[MAX_ACCEPTORS * sizeof "127, "];
};

/* A large set has its runs shortened to "3-70", so that two sets fit in an error. */
static struct set_text describe(struct acceptor_set set) {
    struct set_text out = {""};
    size_t used = 0;
    for (int id = set_next(set, 0); id >= 0; id = set_next(set, id + 1)) {
        int first = id;
        while (set_size(set) > MAX_LISTED && set_next(set, id + 1) == id + 1)
            id++;
        used += (size_t)snprintf(out.text + used, sizeof out.text - used, "%s%d", used ? ", " : "",
                                 first);
        if (id > first)
            used += (size_t)snprintf(out.text + used, sizeof out.text - used, "-%d", id);
    }
    return out;
}

static bool is_size(const struct quorum_system *system, const struct gate *gate) {
    return gate->span == 1 && set_size(gate->members) == system->acceptors;
}

static bool refuse(const struct quorum_system *system, struct acceptor_set q1,
                   struct error *error) {
    const struct gate *first = quorum_rule(system, PHASE_1), *second = quorum_rule(system, PHASE_2);
    struct order rest;
    order_by_id(&rest, set_minus(set_of_first(system->acceptors), q1));
    struct set_text one = describe(q1), two = describe(gate_complete(second, NO_ACCEPTORS, &rest));
    if (is_size(system, first) && is_size(system, second))
        return error_set(error,
                         "quorum-1 %u and quorum-2 %u do not intersect: the Q1 {%s} misses the Q2 "
                         "{%s}; make the sizes add up to more than the %d acceptors, or give only "
                         "one and the other is derived",
                         first->threshold, second->threshold, one.text, two.text,
                         system->acceptors);
    return error_set(error,
                     "quorum-1 and quorum-2 do not intersect: the Q1 {%s} misses the Q2 {%s}; "
                     "give only one of them and the other is derived",
                     one.text, two.text);
}

static bool prove_by_diagram(const struct quorum_system *system, struct error *error) {
    struct diagram apart;
    enum diagram_result result =
        diagram_build(&apart, quorum_rule(system, PHASE_1), quorum_rule(system, PHASE_2));
    if (result == DIAGRAM_TOO_COSTLY)
        return error_set(error, "it is too costly to prove that quorum-1 and quorum-2 intersect; "
                                "give only one of them and the other is derived");
    if (result == DIAGRAM_NO_MEMORY)
        return error_set(error, "out of memory");
    struct acceptor_set q1;
    bool proved = apart.root == FALSE_NODE;
    if (!proved && diagram_fewest(&apart, &q1))
        refuse(system, q1, error);
    else if (!proved)
        error_set(error, "out of memory");
    free(apart.decisions);
    return proved;
}

static bool is_dual(const struct gate *gate, const struct gate *of) {
    struct rule dual = {0};
    rule_add_dual(&dual, of);
    bool same = !dual.failure && !gate_compare(gate, dual.gates);
    rule_release(&dual);
    return same;
}

bool prove_intersection(const struct quorum_system *system, struct error *error) {
    const struct gate *first = quorum_rule(system, PHASE_1), *second = quorum_rule(system, PHASE_2);
    int64_t steps = MAX_SHAPE_STEPS;
    if (meet_by_shape(first, second, &steps) || is_dual(first, second) || is_dual(second, first))
        return true;
    struct acceptor_set q1;
    return guess_miss(system, &q1) ? refuse(system, q1, error) : prove_by_diagram(system, error);
}
