#include "paxos/quorum/intersection.h"

#include <stdlib.h>

static struct quorum_system *system_new(int acceptors, struct error *error) {
    if (acceptors < 1 || acceptors > MAX_ACCEPTORS) {
        error_set(error, "there are %d acceptors; list 1 to %d", acceptors, MAX_ACCEPTORS);
        return NULL;
    }
    struct quorum_system *system = calloc(1, sizeof *system);
    if (system)
        system->acceptors = acceptors;
    else
        error_set(error, "out of memory");
    return system;
}

static struct quorum_system *finish(struct quorum_system *system, bool good, struct error *error) {
    if (good && rule_is_sound(&system->rules[PHASE_1], error) &&
        rule_is_sound(&system->rules[PHASE_2], error))
        return system;
    quorum_system_free(system);
    return NULL;
}

static bool read_rules(struct quorum_system *system, const char *q1, const char *q2,
                       struct error *error) {
    struct rule *first = &system->rules[PHASE_1], *second = &system->rules[PHASE_2];
    if (q1 && !rule_add_text(first, system->acceptors, q1, error))
        return error_wrap(error, "quorum-1");
    if (q2 && !rule_add_text(second, system->acceptors, q2, error))
        return error_wrap(error, "quorum-2");
    if (q1 && q2)
        return prove_intersection(system, error);
    if (q1) {
        rule_add_dual(second, first->gates);
    } else if (q2) {
        rule_add_dual(first, second->gates);
    } else {
        rule_add(first, set_of_first(system->acceptors), system->acceptors / 2 + 1);
        rule_add(second, set_of_first(system->acceptors), (system->acceptors + 1) / 2);
    }
    return true;
}

struct quorum_system *quorum_system_parse(int acceptors, const char *q1, const char *q2,
                                          struct error *error) {
    struct quorum_system *system = system_new(acceptors, error);
    return system ? finish(system, read_rules(system, q1, q2, error), error) : NULL;
}

static struct acceptor_set line_of(int first, int length, int step) {
    struct acceptor_set line = NO_ACCEPTORS;
    for (int i = 0; i < length; i++)
        set_add(&line, first + i * step);
    return line;
}

static void add_any_line(struct rule *rule, int lines, int line_step, int length, int step) {
    uint32_t any = rule_open(rule, NO_ACCEPTORS);
    for (int i = 0; i < lines; i++)
        rule_add(rule, line_of(i * line_step, length, step), length);
    rule_close(rule, any, 1);
}

struct quorum_system *quorum_system_grid(int acceptors, int columns, int rows,
                                         struct error *error) {
    if (columns < 1 || rows < 1 || (int64_t)columns * rows != acceptors) {
        error_set(error,
                  "a grid of %d columns and %d rows does not fit %d acceptors; make columns "
                  "times rows %d",
                  columns, rows, acceptors, acceptors);
        return NULL;
    }
    struct quorum_system *system = system_new(acceptors, error);
    if (!system)
        return NULL;
    add_any_line(&system->rules[PHASE_1], rows, columns, columns, 1);
    add_any_line(&system->rules[PHASE_2], columns, 1, rows, columns);
    return finish(system, true, error);
}

static bool wall_fits(int acceptors, const int *widths, int rows, struct error *error) {
    long long total = 0;
    for (int row = 0; row < rows; row++) {
        if (widths[row] < 1)
            return error_set(error, "row %d of the wall has width %d; use 1 or more", row + 1,
                             widths[row]);
        total += widths[row];
    }
    return total == acceptors ||
           error_set(error,
                     "the wall's rows hold %lld acceptors, but there are %d; make the widths "
                     "add up to %d",
                     total, acceptors, acceptors);
}

static void add_wall(struct rule *rule, const int *widths, int rows) {
    uint32_t any = rule_open(rule, NO_ACCEPTORS);
    for (int row = 0, start = 0; row < rows; start += widths[row++]) {
        uint32_t all = rule_open(rule, line_of(start, widths[row], 1));
        for (int below = row + 1, at = start + widths[row]; below < rows; at += widths[below++])
            rule_add(rule, line_of(at, widths[below], 1), 1);
        rule_close(rule, all, (uint32_t)(widths[row] + rows - row - 1));
    }
    rule_close(rule, any, 1);
}

struct quorum_system *quorum_system_wall(int acceptors, const int *widths, int rows,
                                         struct error *error) {
    struct quorum_system *system =
        wall_fits(acceptors, widths, rows, error) ? system_new(acceptors, error) : NULL;
    if (!system)
        return NULL;
    add_wall(&system->rules[PHASE_1], widths, rows);
    add_wall(&system->rules[PHASE_2], widths, rows);
    return finish(system, true, error);
}

void quorum_system_free(struct quorum_system *system) {
    if (!system)
        return;
    rule_release(&system->rules[PHASE_1]);
    rule_release(&system->rules[PHASE_2]);
    free(system);
}

bool quorum_reached(const struct quorum_system *system, enum phase phase, struct acceptor_set set) {
    return gate_reached(quorum_rule(system, phase), set);
}

bool quorum_is_majority(struct acceptor_set set, struct acceptor_set group) {
    return 2 * set_size(set_common(set, group)) > set_size(group);
}
