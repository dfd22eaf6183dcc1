/* The stored form is all varints: a version, then the gates of Q1 and of Q2, parents first.
 * A gate is its span, weight, threshold, and the low and high words of its members. */
#include "paxos/quorum/rule.h"

#include <stdlib.h>

enum { STORED_VERSION = 1 };

static void visit_numbers(const struct quorum_system *system, void (*visit)(void *, uint64_t),
                          void *context) {
    visit(context, STORED_VERSION);
    for (enum phase phase = PHASE_1; phase <= PHASE_2; phase++) {
        const struct gate *root = quorum_rule(system, phase);
        for (const struct gate *gate = root; gate < root + root->span; gate++) {
            visit(context, gate->span);
            visit(context, gate->weight);
            visit(context, gate->threshold);
            visit(context, gate->members.low);
            visit(context, gate->members.high);
        }
    }
}

static void put_number(void *encoder, uint64_t number) {
    put_varint(encoder, number);
}

void quorum_system_encode(const struct quorum_system *system, struct encoder *encoder) {
    visit_numbers(system, put_number, encoder);
}

static void mix_number(void *context, uint64_t number) {
    uint64_t *fingerprint = context;
    struct random mixer = {*fingerprint ^ number};
    *fingerprint = random_next(&mixer);
}

uint64_t quorum_system_fingerprint(const struct quorum_system *system) {
    uint64_t fingerprint = 0;
    mix_number(&fingerprint, (uint64_t)system->acceptors);
    visit_numbers(system, mix_number, &fingerprint);
    return fingerprint;
}

static bool get_positive(struct decoder *decoder, uint32_t most, uint32_t *number) {
    uint64_t read = get_varint(decoder);
    *number = (uint32_t)read;
    return read >= 1 && read <= most;
}

/* Reads a gate whose span may reach to position `end`, and its descendants. */
static bool get_gate(struct decoder *decoder, struct rule *rule, int acceptors, uint32_t end,
                     int depth) {
    struct gate gate = {0};
    if (depth > MAX_NESTING || !get_positive(decoder, end - rule->count, &gate.span) ||
        !get_positive(decoder, depth ? MAX_WEIGHT : 1, &gate.weight) ||
        !get_positive(decoder, UINT32_MAX, &gate.threshold))
        return false;
    gate.members.low = get_varint(decoder);
    gate.members.high = get_varint(decoder);
    uint32_t at = rule_open(rule, NO_ACCEPTORS);
    if (decoder->failed || rule->failure || !set_covers(set_of_first(acceptors), gate.members))
        return false;
    while (rule->count < at + gate.span) {
        uint32_t child = rule->count;
        if (!get_gate(decoder, rule, acceptors, at + gate.span, depth + 1))
            return false;
        gate.child_weight += rule->gates[child].weight;
    }
    rule->gates[at] = gate;
    return gate.threshold <= gate_total(&gate);
}

struct quorum_system *quorum_system_decode(int acceptors, struct decoder *decoder) {
    bool known =
        acceptors >= 1 && acceptors <= MAX_ACCEPTORS && get_varint(decoder) == STORED_VERSION;
    struct quorum_system *system = known ? calloc(1, sizeof *system) : NULL;
    if (system && get_gate(decoder, &system->rules[PHASE_1], acceptors, MAX_GATES, 0) &&
        get_gate(decoder, &system->rules[PHASE_2], acceptors, MAX_GATES, 0)) {
        system->acceptors = acceptors;
        return system;
    }
    quorum_system_free(system);
    decoder->failed = true;
    return NULL;
}
