#include "unit/sim/rules.h"

#include "unit/sim/trace.h"

static struct quorum_system *parse(int acceptors, const char *q1, const char *q2,
                                   struct error *error) {
    TRACE(NULL, "quorum-1 %s, quorum-2 %s", q1 ? q1 : "derived", q2 ? q2 : "derived");
    return quorum_system_parse(acceptors, q1, q2, error);
}

static struct quorum_system *draw_sizes(int acceptors, struct error *error) {
    uint64_t all = (uint64_t)acceptors, size_2 = between(1, all), size_1 = all + 1 - size_2;
    if (one_in(6))
        size_1 = between(size_1, all);
    struct text q1 = {0}, q2 = {0};
    text_add(&q1, "%d", (int)size_1);
    text_add(&q2, "%d", (int)size_2);
    return parse(acceptors, q1.chars, q2.chars, error);
}

static struct quorum_system *draw_grid(int acceptors, struct error *error) {
    int columns = (int)between(1, (uint64_t)acceptors);
    if (columns > 1 && columns < acceptors && !one_in(4))
        columns = (int)between(2, (uint64_t)acceptors / 2 + 1);
    while (acceptors % columns)
        columns--;
    TRACE(NULL, "quorum-grid %d %d", columns, acceptors / columns);
    return quorum_system_grid(acceptors, columns, acceptors / columns, error);
}

static struct quorum_system *draw_wall(int acceptors, struct error *error) {
    int widths[MAX_ACCEPTORS], rows = 0;
    for (int left = acceptors; left; left -= widths[rows++]) {
        widths[rows] = (int)between(1, left < 5 ? (uint64_t)left : 5);
        TRACE(NULL, "quorum-wall row of %d", widths[rows]);
    }
    return quorum_system_wall(acceptors, widths, rows, error);
}

/* A weighted threshold over the ids from `first`, in parts of at most `widest` ids. */
static void add_threshold(struct text *text, int first, int count, int widest) {
    int sizes[MAX_ACCEPTORS], weights[MAX_ACCEPTORS], parts = 0, total = 0;
    bool weighted = widest == 1 || one_in(4);
    for (int left = count; left; left -= sizes[parts++]) {
        sizes[parts] = (int)between(1, (uint64_t)(left < widest ? left : widest));
        weights[parts] = weighted ? (int)spread(1, 3) : 1;
        total += weights[parts];
    }
    text_add(text, "atleast(%d", (int)between(1, (uint64_t)total));
    for (int part = 0; part < parts; first += sizes[part++]) {
        text_add(text, ", ");
        if (sizes[part] == 1)
            text_add(text, "%d", first);
        else
            add_threshold(text, first, sizes[part], (sizes[part] + 1) / 2);
        text_add(text, "*%d", weights[part]);
    }
    text_add(text, ")");
}

static struct quorum_system *draw_expression(int acceptors, int widest, struct error *error) {
    struct text rule = {0};
    add_threshold(&rule, 0, acceptors, widest);
    return one_in(2) ? parse(acceptors, rule.chars, NULL, error)
                     : parse(acceptors, NULL, rule.chars, error);
}

static struct quorum_system *draw(int acceptors, struct error *error) {
    switch (below(9)) {
    case 0:
        return draw_grid(acceptors, error);
    case 1:
        return draw_wall(acceptors, error);
    case 2:
        return draw_expression(acceptors, 1, error);
    case 3:
        return draw_expression(acceptors, acceptors / 2 + 1, error);
    case 4:
    case 5:
        return draw_sizes(acceptors, error);
    default:
        return parse(acceptors, NULL, NULL, error);
    }
}

struct quorum_system *rules_draw(int acceptors) {
    struct error error;
    struct quorum_system *system = draw(acceptors, &error);
    REQUIRE(system, "a sound quorum rule was refused: %s", error.text);
    return system;
}

struct quorum_system *rules_all(int acceptors) {
    struct error error;
    struct quorum_system *system = parse(acceptors, "1", NULL, &error);
    REQUIRE(system, "a sound quorum rule was refused: %s", error.text);
    return system;
}
