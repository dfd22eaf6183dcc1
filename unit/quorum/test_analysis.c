/* Published and closed-form figures, at sizes beyond brute force. */
#include "unit/quorum/support.h"

#include <math.h>

static void assert_figures(const struct quorum_system *system, enum phase phase, int smallest,
                           int resilience) {
    struct acceptor_set set;
    bool exact;
    assert_true(analyze_smallest(quorum_rule(system, phase), &set, &exact) && exact);
    assert_int_equal(set_size(set), smallest);
    assert_true(analyze_blocking(quorum_rule(system, phase), &set, &exact) && exact);
    assert_int_equal(set_size(set) - 1, resilience);
}

static void resilience_agrees_with_quoracle(void **state) {
    (void)state;
    struct quorum_system *rows = parsed(6, "any(all(0,1,2), all(3,4,5))", NULL);
    assert_figures(rows, PHASE_1, 3, 1);
    assert_figures(rows, PHASE_2, 2, 2);
    quorum_system_free(rows);
    for (int size = 2, resilience = 3; size <= 4; size++, resilience--) {
        struct text rule = {0};
        append(&rule, "atleast(%d, 0, 1, 2, 3, 4)", size);
        struct quorum_system *system = parsed(5, rule.chars, NULL);
        assert_figures(system, PHASE_1, size, resilience);
        quorum_system_free(system);
    }
}

static void assert_risk(const struct gate *rule, double failure, double expected) {
    double risk;
    bool exact;
    assert_true(analyze_risk(rule, failure, &risk, &exact) && exact);
    assert_near(risk, expected, expected * 1e-9);
}

static void large_grids_and_sizes_are_exact(void **state) {
    (void)state;
    struct quorum_system *grid = grid_of(16, 8), *simple = parsed(128, NULL, "2");
    assert_figures(grid, PHASE_1, 16, 7);
    assert_figures(grid, PHASE_2, 8, 15);
    assert_risk(quorum_rule(grid, PHASE_2), 0.01, pow(1 - pow(0.99, 8), 16));
    assert_figures(simple, PHASE_1, 127, 1);
    assert_figures(simple, PHASE_2, 2, 126);
    assert_risk(quorum_rule(simple, PHASE_1), 0.01, 1 - pow(0.99, 128) - 1.28 * pow(0.99, 127));
    quorum_system_free(grid);
    quorum_system_free(simple);
}

static void a_row_plus_a_column_of_ten_is_exact(void **state) {
    (void)state;
    struct text rule = {0};
    write_row_plus_column(&rule, 10);
    struct quorum_system *system = parsed(100, rule.chars, rule.chars);
    assert_figures(system, PHASE_2, 19, 9);
    quorum_system_free(system);
}

/* No diagram holds these weights, so the risk is sampled. At even odds it is a half by symmetry. */
static void heavy_weights_have_exact_sizes_and_a_sampled_risk(void **state) {
    (void)state;
    struct random random = {1};
    int weights[127], total = 0;
    for (int id = 0; id < 127; id++)
        total += weights[id] = 9920 + (int)random_below(&random, 80);
    weights[0] += !(total % 2);
    struct text rule = {0};
    append(&rule, "atleast(%d", total / 2 + 1);
    for (int id = 0; id < 127; id++)
        append(&rule, ", %d*%d", id, weights[id]);
    append(&rule, ")");
    struct quorum_system *system = parsed(127, NULL, rule.chars);
    assert_figures(system, PHASE_2, 64, 63);
    double risk;
    bool exact;
    assert_true(analyze_risk(quorum_rule(system, PHASE_2), 0.5, &risk, &exact));
    assert_near(risk, 0.5, 0.01);
    quorum_system_free(system);
}

static void an_intricate_rule_is_estimated_and_labelled(void **state) {
    (void)state;
    struct text q1 = {0}, q2 = {0};
    write_intricate(&q1, &q2);
    struct quorum_system *system = parsed(128, NULL, q2.chars);
    const struct gate *rule = quorum_rule(system, PHASE_2);
    struct acceptor_set set;
    bool exact;
    assert_true(analyze_blocking(rule, &set, &exact) && !exact);
    assert_false(gate_reached(rule, set_minus(set_of_first(128), set)));
    assert_in_range(set_size(set), 3, 16 * 3);
    double risk;
    assert_true(analyze_risk(rule, 0.6, &risk, &exact) && !exact);
    assert_near(risk, 1, 0.01);
    quorum_system_free(system);
}

static void assert_load_is_the_pickers(int acceptors, const char *q2, int group, bool is_exact) {
    enum { PICKS = 30000 };
    struct quorum_system *system = parsed(acceptors, NULL, q2);
    double shares[MAX_ACCEPTORS], seen[MAX_ACCEPTORS] = {0};
    bool exact;
    analyze_load(quorum_rule(system, PHASE_2), acceptors, group, shares, &exact);
    assert_int_equal(exact, is_exact);
    struct pick pick = {system,
                        PHASE_2,
                        acceptors,
                        set_of_first(acceptors),
                        .own = -1,
                        .group = group,
                        .random = &(struct random){7}};
    for (int i = 0; i < PICKS; i++) {
        struct acceptor_set picked = picker_pick(picker_builtin("random"), &pick);
        FOR_EACH_ACCEPTOR (id, picked)
            seen[id] += 1.0 / PICKS;
    }
    for (int id = 0; id < acceptors; id++)
        assert_near(shares[id], seen[id], 0.02);
    quorum_system_free(system);
}

static void load_is_what_the_random_picker_does(void **state) {
    (void)state;
    assert_load_is_the_pickers(10, "3", 0, true);
    assert_load_is_the_pickers(10, "3", 5, true);
    assert_load_is_the_pickers(9, THREE_ZONES, 0, true);
    assert_load_is_the_pickers(9, "atleast(2, 0, 1, 2)", 0, true);
    assert_load_is_the_pickers(9, "atleast(2, 0, 1, 2)", 4, false);
    assert_load_is_the_pickers(5, "atleast(4, 0*3, 1*2, 2, 3, 4)", 0, true);
    assert_load_is_the_pickers(10, "any(all(0,1), all(2,3,4), all(4,5,6,7,8,9))", 0, false);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(resilience_agrees_with_quoracle),
        cmocka_unit_test(large_grids_and_sizes_are_exact),
        cmocka_unit_test(a_row_plus_a_column_of_ten_is_exact),
        cmocka_unit_test(heavy_weights_have_exact_sizes_and_a_sampled_risk),
        cmocka_unit_test(an_intricate_rule_is_estimated_and_labelled),
        cmocka_unit_test(load_is_what_the_random_picker_does),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
