/* A rule says which sets are quorums of one phase: a tree of weighted thresholds. */
#ifndef PAXOS_QUORUM_RULE_H
#define PAXOS_QUORUM_RULE_H

#include "paxos/base/random.h"
#include "paxos/quorum/quorum.h"

enum { MAX_GATES = 4096, MAX_NESTING = 32, MAX_WEIGHT = 10000 };

/* Reached when its live members and the weights of its reached children add up to `threshold`.
 * A gate's descendants follow it in memory, so a pointer to a gate is a whole rule. */
struct gate {
    struct acceptor_set members; /* each counts 1; a heavier acceptor is a child of its own */
    uint32_t threshold;
    uint32_t weight;       /* in its parent */
    uint32_t child_weight; /* of all its children together */
    uint32_t span;         /* itself and its descendants */
};

#define FOR_EACH_CHILD(child, parent)                                                              \
    for (const struct gate *child = (parent) + 1; (child) < (parent) + (parent)->span;             \
         (child) += (child)->span)

static inline uint32_t gate_total(const struct gate *gate) {
    return gate->child_weight + (uint32_t)set_size(gate->members);
}
static inline bool gate_needs_all(const struct gate *gate) {
    return gate->threshold == gate_total(gate);
}
static inline bool gate_needs_any(const struct gate *gate) {
    return gate->threshold == 1;
}

bool gate_reached(const struct gate *gate, struct acceptor_set set);
/* Every acceptor that the gate or a descendant names. */
struct acceptor_set gate_acceptors(const struct gate *gate);
/* A total order, in which 0 means the same tree. */
int gate_compare(const struct gate *a, const struct gate *b);

/* Acceptors, the most wanted first. */
struct order {
    int count;
    uint8_t ids[MAX_ACCEPTORS];
};

void order_by_id(struct order *order, struct acceptor_set set);
void order_shuffle(struct order *order, struct random *random);
/* How many of `order` must join `have` to reach the gate. All of them together must reach it. */
int gate_shortest_prefix(const struct gate *gate, struct acceptor_set have,
                         const struct order *order);
/* `have`, and those of that prefix that are needed. The least wanted are the first to go. */
struct acceptor_set gate_complete(const struct gate *gate, struct acceptor_set have,
                                  const struct order *order);
/* That, filled up from `order` to `group` acceptors. */
struct acceptor_set gate_gather(const struct gate *gate, struct acceptor_set have,
                                const struct order *order, int group);

/* A tree being built. Starts zeroed. A failure sticks, and turns later calls into no-ops. */
struct rule {
    struct gate *gates;
    uint32_t count, capacity;
    bool unbounded; /* may pass MAX_GATES, as it is never stored */
    enum { RULE_SOUND, RULE_TOO_LARGE, RULE_NO_MEMORY } failure;
};

/* Starts a gate, whose children are those added until it is closed. Returns its position. */
uint32_t rule_open(struct rule *rule, struct acceptor_set members);
/* Ends it and brings it to normal form, so that most ways to write a rule give the same tree.
 * Fingerprints depend on the normal form, so it must never change. */
void rule_close(struct rule *rule, uint32_t at, uint32_t threshold);
void rule_add(struct rule *rule, struct acceptor_set members, int threshold);
void rule_add_copy(struct rule *rule, const struct gate *gate);
/* Adds the weakest rule that intersects every quorum of `gate`. */
void rule_add_dual(struct rule *rule, const struct gate *gate);
/* Adds a size or an expression. */
bool rule_add_text(struct rule *rule, int acceptors, const char *text, struct error *error);
bool rule_is_sound(const struct rule *rule, struct error *error);
void rule_release(struct rule *rule);

struct quorum_system {
    int acceptors;
    struct rule rules[2]; /* by phase */
};

static inline const struct gate *quorum_rule(const struct quorum_system *system, enum phase phase) {
    return system->rules[phase].gates;
}

#endif
