#include "paxos/quorum/diagram.h"

#include <stdlib.h>

/* Each attempt takes at most about 0.1 s and 30 MiB. */
enum { MAX_DECISIONS = 1 << 19, MAX_STEPS = 1 << 21, FIRST_CAPACITY = 64 };

/* A result that is worth keeping; a later one may take its place. */
struct memo {
    uint32_t key[3], result;
};

struct builder {
    struct decision *decisions;
    uint32_t *index; /* finds equal decisions; twice the capacity, and 0 where free */
    struct memo *memos;
    uint32_t count, capacity, steps, gates_seen;
    uint8_t rank[MAX_ACCEPTORS + 1]; /* who is asked about first; the outcomes come last */
    enum diagram_result result;
};

static uint32_t hash(uint32_t a, uint32_t b, uint32_t c) {
    struct random mixer = {((uint64_t)a << 32 | b) + c * UINT64_C(0xd6e8feb86659fd93)};
    return (uint32_t)random_next(&mixer);
}

static uint32_t *place_of(const struct builder *builder, struct decision wanted) {
    for (uint32_t at = hash(wanted.down, wanted.up, wanted.id);; at++) {
        uint32_t *place = &builder->index[at & (2 * builder->capacity - 1)];
        const struct decision *held = &builder->decisions[*place];
        if (!*place ||
            (held->down == wanted.down && held->up == wanted.up && held->id == wanted.id))
            return place;
    }
}

static struct memo *memo_for(const struct builder *builder, uint32_t a, uint32_t b, uint32_t c) {
    return &builder->memos[hash(a, b, c) & (builder->capacity - 1)];
}

static bool grow(struct builder *builder) {
    if (builder->capacity == MAX_DECISIONS) {
        builder->result = DIAGRAM_TOO_COSTLY;
        return false;
    }
    uint32_t capacity = builder->capacity ? 2 * builder->capacity : FIRST_CAPACITY;
    struct decision *decisions = realloc(builder->decisions, capacity * sizeof *decisions);
    uint32_t *index = calloc(2 * capacity, sizeof *index);
    struct memo *memos = calloc(capacity, sizeof *memos), *old_memos = builder->memos;
    if (decisions)
        builder->decisions = decisions;
    if (!decisions || !index || !memos) {
        free(index);
        free(memos);
        builder->result = DIAGRAM_NO_MEMORY;
        return false;
    }
    uint32_t old_capacity = builder->capacity;
    free(builder->index);
    builder->index = index;
    builder->memos = memos;
    builder->capacity = capacity;
    for (uint32_t i = TRUE_NODE + 1; i < builder->count; i++)
        *place_of(builder, decisions[i]) = i;
    for (const struct memo *old = old_memos; old_capacity--; old++)
        *memo_for(builder, old->key[0], old->key[1], old->key[2]) = *old;
    free(old_memos);
    return true;
}

static uint32_t decide(struct builder *builder, int id, uint32_t down, uint32_t up) {
    if (down == up)
        return down;
    if (builder->result || (builder->count == builder->capacity && !grow(builder)))
        return FALSE_NODE;
    struct decision decision = {down, up, (uint8_t)id};
    uint32_t *place = place_of(builder, decision);
    if (!*place) {
        *place = builder->count;
        builder->decisions[builder->count++] = decision;
    }
    return *place;
}

/* True when there is nothing to work out: the result is known, or the attempt is over. */
static bool recall(struct builder *builder, uint32_t a, uint32_t b, uint32_t c, uint32_t *result) {
    if (!builder->result && ++builder->steps > MAX_STEPS)
        builder->result = DIAGRAM_TOO_COSTLY;
    /* Memos must keep up with the work, even if it yields few decisions. */
    if (!builder->result && builder->steps / 4 > builder->capacity)
        grow(builder);
    const struct memo *memo = memo_for(builder, a, b, c);
    *result = builder->result ? FALSE_NODE : memo->result;
    return builder->result || (memo->key[0] == a && memo->key[1] == b && memo->key[2] == c);
}

static uint32_t remember(struct builder *builder, uint32_t a, uint32_t b, uint32_t c,
                         uint32_t result) {
    *memo_for(builder, a, b, c) = (struct memo){{a, b, c}, result};
    return result;
}

static uint32_t if_then_else(struct builder *builder, uint32_t test, uint32_t yes, uint32_t no) {
    if (test <= TRUE_NODE || yes == no)
        return test == FALSE_NODE ? no : yes;
    if (yes == TRUE_NODE && no == FALSE_NODE)
        return test;
    uint32_t result;
    if (recall(builder, test, yes, no, &result))
        return result;
    uint32_t down[3] = {test, yes, no}, up[3] = {test, yes, no};
    int first = MAX_ACCEPTORS;
    for (int i = 0; i < 3; i++)
        if (builder->rank[builder->decisions[up[i]].id] < builder->rank[first])
            first = builder->decisions[up[i]].id;
    for (int i = 0; i < 3; i++) {
        struct decision decision = builder->decisions[up[i]];
        if (decision.id == first) {
            down[i] = decision.down;
            up[i] = decision.up;
        }
    }
    uint32_t if_down = if_then_else(builder, down[0], down[1], down[2]);
    uint32_t if_up = if_then_else(builder, up[0], up[1], up[2]);
    return remember(builder, test, yes, no, decide(builder, first, if_down, if_up));
}

struct term {
    uint32_t decision, weight, rank;
};

struct terms {
    struct term *list;
    uint32_t count;
    uint32_t key; /* no decision has this number, so their memos stay apart */
};

/* Decides whether the terms from `from` on, which weigh `total`, reach `need`. */
static uint32_t reach(struct builder *builder, const struct terms *terms, uint32_t from,
                      int64_t need, int64_t total) {
    if (need <= 0 || need > total || from == terms->count)
        return need <= 0 ? TRUE_NODE : FALSE_NODE;
    uint32_t result;
    if (recall(builder, terms->key, from, (uint32_t)need, &result))
        return result;
    struct term term = terms->list[from];
    uint32_t with = reach(builder, terms, from + 1, need - term.weight, total - term.weight);
    uint32_t without = reach(builder, terms, from + 1, need, total - term.weight);
    result = if_then_else(builder, term.decision, with, without);
    return remember(builder, terms->key, from, (uint32_t)need, result);
}

static void add_term(const struct builder *builder, struct terms *terms, uint32_t decision,
                     uint32_t weight) {
    struct term term = {decision, weight, builder->rank[builder->decisions[decision].id]};
    uint32_t at = terms->count++;
    for (; at && terms->list[at - 1].rank > term.rank; at--)
        terms->list[at] = terms->list[at - 1];
    terms->list[at] = term;
}

static uint32_t build_gate(struct builder *builder, const struct gate *gate, bool by_being_up) {
    if (builder->result)
        return FALSE_NODE;
    struct terms terms = {.key = MAX_DECISIONS + builder->gates_seen++};
    terms.list = malloc(((size_t)set_size(gate->members) + gate->span) * sizeof *terms.list);
    if (!terms.list) {
        builder->result = DIAGRAM_NO_MEMORY;
        return FALSE_NODE;
    }
    FOR_EACH_ACCEPTOR (id, gate->members)
        add_term(builder, &terms, decide(builder, id, !by_being_up, by_being_up), 1);
    FOR_EACH_CHILD (child, gate)
        add_term(builder, &terms, build_gate(builder, child, by_being_up), child->weight);
    uint32_t result = reach(builder, &terms, 0, gate->threshold, gate_total(gate));
    free(terms.list);
    return result;
}

/* A diagram stays small when acceptors that share a gate are asked about together. A rule with
 * several groupings, such as rows and columns, is tried from either end. */
static void rank_acceptors(struct builder *builder, const struct gate *gate, bool backwards,
                           struct acceptor_set *ranked) {
    for (uint32_t i = 0; gate && i < gate->span; i++) {
        struct acceptor_set members = gate[backwards ? gate->span - 1 - i : i].members;
        FOR_EACH_ACCEPTOR (id, set_minus(members, *ranked)) {
            builder->rank[id] = (uint8_t)set_size(*ranked);
            set_add(ranked, id);
        }
    }
}

static enum diagram_result attempt(struct diagram *diagram, const struct gate *up,
                                   const struct gate *down, bool backwards) {
    struct builder builder = {.rank[MAX_ACCEPTORS] = MAX_ACCEPTORS};
    struct acceptor_set ranked = NO_ACCEPTORS;
    rank_acceptors(&builder, backwards ? down : up, backwards, &ranked);
    rank_acceptors(&builder, backwards ? up : down, backwards, &ranked);
    if (grow(&builder)) {
        for (; builder.count <= TRUE_NODE; builder.count++)
            builder.decisions[builder.count] = (struct decision){.id = MAX_ACCEPTORS};
        diagram->root = build_gate(&builder, up, true);
        if (down)
            diagram->root = if_then_else(&builder, diagram->root, build_gate(&builder, down, false),
                                         FALSE_NODE);
    }
    diagram->steps += builder.steps;
    free(builder.index);
    free(builder.memos);
    if (builder.result)
        free(builder.decisions);
    diagram->decisions = builder.result ? NULL : builder.decisions;
    return builder.result;
}

enum diagram_result diagram_build(struct diagram *diagram, const struct gate *up,
                                  const struct gate *down) {
    *diagram = (struct diagram){0};
    enum diagram_result result = attempt(diagram, up, down, false);
    return result == DIAGRAM_TOO_COSTLY ? attempt(diagram, up, down, true) : result;
}

bool diagram_fewest(const struct diagram *diagram, struct acceptor_set *set) {
    int *cost = calloc((size_t)diagram->root + 1, sizeof *cost);
    if (!cost)
        return false;
    cost[FALSE_NODE] = MAX_ACCEPTORS + 1;
    for (uint32_t i = TRUE_NODE + 1; i <= diagram->root; i++) {
        int if_down = cost[diagram->decisions[i].down], if_up = cost[diagram->decisions[i].up] + 1;
        cost[i] = if_down < if_up ? if_down : if_up;
    }
    *set = NO_ACCEPTORS;
    for (uint32_t at = diagram->root; at > TRUE_NODE;) {
        struct decision decision = diagram->decisions[at];
        bool up = cost[decision.up] + 1 == cost[at];
        if (up)
            set_add(set, decision.id);
        at = up ? decision.up : decision.down;
    }
    free(cost);
    return true;
}

bool diagram_risk(const struct diagram *diagram, double failure, double *risk) {
    double *risks = calloc((size_t)diagram->root + 1, sizeof *risks);
    if (!risks)
        return false;
    risks[FALSE_NODE] = 1;
    for (uint32_t i = TRUE_NODE + 1; i <= diagram->root; i++)
        risks[i] = failure * risks[diagram->decisions[i].down] +
                   (1 - failure) * risks[diagram->decisions[i].up];
    *risk = risks[diagram->root];
    free(risks);
    return true;
}
