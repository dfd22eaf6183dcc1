#include "unit/quorum/support.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

void append(struct text *text, const char *format, ...) {
    va_list args;
    va_start(args, format);
    text->size +=
        (size_t)vsnprintf(text->chars + text->size, sizeof text->chars - text->size, format, args);
    va_end(args);
    assert_true(text->size < sizeof text->chars);
}

static void write_any_line(struct text *text, int side, int line_step, int step) {
    for (int line = 0; line < side; line++) {
        append(text, line ? ", all(" : "any(all(");
        for (int i = 0; i < side; i++)
            append(text, "%d%s", line * line_step + i * step, i + 1 < side ? "," : ")");
    }
    append(text, ")");
}

void write_row_plus_column(struct text *text, int side) {
    append(text, "all(");
    write_any_line(text, side, side, 1);
    append(text, ", ");
    write_any_line(text, side, 1, side);
    append(text, ")");
}

/* Both are majorities, of 31 overlapping committees that each need 5 of their 7. */
void write_intricate(struct text *q1, struct text *q2) {
    struct random random = {1};
    append(q1, "atleast(16");
    for (int committee = 0; committee < 31; committee++) {
        struct order order;
        order_by_id(&order, set_of_first(MAX_ACCEPTORS));
        order_shuffle(&order, &random);
        append(q1, ", atleast(5");
        for (int i = 0; i < 7; i++)
            append(q1, ",%d", order.ids[i]);
        append(q1, ")");
    }
    append(q1, ")");
    *q2 = *q1;
}

/* `pool` holds the acceptors not named yet, in a rule that names each at most once. */
struct draw {
    struct random *random;
    int acceptors;
    bool once;
    unsigned pool;
};

static int draw_below(struct draw *draw, int bound) {
    return (int)random_below(draw->random, (uint64_t)bound);
}

static int draw_id(struct draw *draw, unsigned listed) {
    unsigned choice = ((1U << draw->acceptors) - 1) & ~listed;
    if (draw->once && (choice & draw->pool))
        choice &= draw->pool;
    if (!choice)
        return -1;
    int id = draw_below(draw, draw->acceptors);
    while (!(choice >> id & 1))
        id = (id + 1) % draw->acceptors;
    draw->pool &= ~(1U << id);
    return id;
}

static void draw_list(struct draw *draw, int depth, struct text *text, bool *reached) {
    enum { ALL, ANY, PLAIN, WEIGHTED, KINDS } kind = draw_below(draw, KINDS);
    int terms = 1 + draw_below(draw, depth > 1 ? 4 : 6), sets = 1 << draw->acceptors;
    int weights[6], total = 0, sums[1 << MAX_NAIVE] = {0};
    for (int i = 0; i < terms; i++)
        total += weights[i] = kind == WEIGHTED ? 1 + draw_below(draw, 6) : 1;
    int threshold = kind == ALL ? total : kind == ANY ? 1 : 1 + draw_below(draw, total);
    if (kind >= PLAIN)
        append(text, "atleast(%d, ", threshold);
    else
        append(text, kind == ALL ? "all(" : "any(");
    unsigned listed = 0;
    for (int i = 0; i < terms; i++) {
        bool term[1 << MAX_NAIVE];
        if (depth > 0 && draw_below(draw, 3)) {
            draw_list(draw, depth - 1, text, term);
        } else {
            int id = draw_id(draw, kind >= PLAIN ? listed : 0);
            if (id < 0)
                append(text, "all(%d)", id = 0);
            else
                append(text, "%d", id);
            listed |= 1U << id;
            for (int set = 0; set < sets; set++)
                term[set] = set >> id & 1;
        }
        if (kind == WEIGHTED)
            append(text, "*%d", weights[i]);
        append(text, i + 1 < terms ? ", " : ")");
        for (int set = 0; set < sets; set++)
            sums[set] += term[set] * weights[i];
    }
    for (int set = 0; set < sets; set++)
        reached[set] = sums[set] >= threshold;
}

void naive_draw(struct naive *rule, int acceptors, struct random *random) {
    struct draw draw = {random, acceptors, random_below(random, 2), ~0U};
    rule->acceptors = acceptors;
    rule->text.size = 0;
    if (draw_below(&draw, 10)) {
        draw_list(&draw, draw_below(&draw, 3), &rule->text, rule->quorum);
        return;
    }
    int size = 1 + draw_below(&draw, acceptors);
    append(&rule->text, "%d", size);
    for (unsigned set = 0; set < 1U << acceptors; set++)
        rule->quorum[set] = __builtin_popcount(set) >= size;
}

struct quorum_system *parsed(int acceptors, const char *q1, const char *q2) {
    struct error error;
    struct quorum_system *system = quorum_system_parse(acceptors, q1, q2, &error);
    if (!system)
        fail_msg("%s", error.text);
    return system;
}

struct quorum_system *grid_of(int columns, int rows) {
    struct quorum_system *system = quorum_system_grid(columns * rows, columns, rows, NULL);
    assert_non_null(system);
    return system;
}

void assert_near(double actual, double expected, double tolerance) {
    if (!(fabs(actual - expected) <= tolerance))
        fail_msg("%.12g is not within %g of %.12g", actual, tolerance, expected);
}

void assert_contains(const char *text, const char *part) {
    if (!strstr(text, part))
        fail_msg("\"%s\" lacks \"%s\"", text, part);
}
