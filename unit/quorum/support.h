/* What the quorum tests share, including a naive twin of the rules to check them against. */
#ifndef UNIT_QUORUM_SUPPORT_H
#define UNIT_QUORUM_SUPPORT_H

#include "paxos/quorum/analysis.h"
#include "paxos/quorum/picker.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

enum { MAX_NAIVE = 12, MAX_RULE_TEXT = 1 << 15 };

#define THREE_ZONES "atleast(2, atleast(2, 0,1,2), atleast(2, 3,4,5), atleast(2, 6,7,8))"

struct text {
    size_t size;
    char chars[MAX_RULE_TEXT];
};

void append(struct text *text, const char *format, ...) PRINTF_LIKE(2, 3);
/* The classic grid, whose quorums are a row and a column. */
void write_row_plus_column(struct text *text, int side);
/* Two rules that intersect, over 128 acceptors, for a reason that takes too long to find. */
void write_intricate(struct text *q1, struct text *q2);

/* An expression, and by bit mask, whether each set of acceptors satisfies it. */
struct naive {
    int acceptors;
    struct text text;
    bool quorum[1 << MAX_NAIVE];
};

void naive_draw(struct naive *rule, int acceptors, struct random *random);

static inline struct acceptor_set set_of_mask(uint64_t mask) {
    return (struct acceptor_set){mask, 0};
}

/* These fail the test on a refusal. */
struct quorum_system *parsed(int acceptors, const char *q1, const char *q2);
struct quorum_system *grid_of(int columns, int rows);

void assert_near(double actual, double expected, double tolerance);
void assert_contains(const char *text, const char *part);

#endif
