#include "evpaxos/api/rule_text.h"

#include "paxos/quorum/rule.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

struct line {
    char *text;
    size_t size, length; /* the length is what it would take */
};

PRINTF_LIKE(2, 3) static void add(struct line *line, const char *format, ...) {
    if (line->length >= line->size)
        return;
    va_list args;
    va_start(args, format);
    int added = vsnprintf(line->text + line->length, line->size - line->length, format, args);
    va_end(args);
    line->length += added > 0 ? (size_t)added : 0;
}

static void add_gate(struct line *line, const struct gate *gate) {
    bool weighted = false;
    FOR_EACH_CHILD (child, gate)
        weighted |= child->weight > 1;
    if (gate->span == 1 && set_size(gate->members) == 1) {
        add(line, "%d", set_next(gate->members, 0));
        return;
    }
    if (!weighted && (gate_needs_all(gate) || gate_needs_any(gate)))
        add(line, "%s(", gate_needs_all(gate) ? "all" : "any");
    else
        add(line, "atleast(%u,", (unsigned)gate->threshold);
    int terms = 0;
    FOR_EACH_ACCEPTOR (id, gate->members)
        add(line, "%s%d", terms++ ? "," : "", id);
    FOR_EACH_CHILD (child, gate) {
        add(line, "%s", terms++ ? "," : "");
        add_gate(line, child);
        if (child->weight > 1)
            add(line, "*%u", (unsigned)child->weight);
    }
    add(line, ")");
}

static void add_rule(struct line *line, const struct membership *membership, enum phase phase) {
    const struct gate *gate = quorum_rule(membership->quorums, phase);
    if (gate->span == 1 && set_size(gate->members) == membership->acceptor_count)
        add(line, "%u of %d", (unsigned)gate->threshold, membership->acceptor_count);
    else if (gate->span == 1 && set_size(gate->members) == 1)
        add(line, "all(%d)", set_next(gate->members, 0));
    else
        add_gate(line, gate);
}

void rule_text(const struct membership *membership, char *text, size_t size) {
    struct line line = {text, size, 0};
    add(&line, "Q1 = ");
    add_rule(&line, membership, PHASE_1);
    add(&line, ", Q2 = ");
    add_rule(&line, membership, PHASE_2);
    if (membership->announce)
        add(&line, ", announced");
    if (membership->announce && set_size(membership->registry) < membership->acceptor_count) {
        int terms = 0;
        FOR_EACH_ACCEPTOR (id, membership->registry)
            add(&line, "%s%d", terms++ ? "," : " to the registry ", id);
    }
    if (line.length >= size && size >= sizeof "...")
        memcpy(text + size - sizeof "...", "...", sizeof "...");
}
