/* Making quorum systems: the named kinds, the refusals, and the stored form. */
#include "unit/quorum/support.h"

#include <string.h>

static uint64_t fingerprint_of(struct quorum_system *system) {
    assert_non_null(system);
    uint64_t fingerprint = quorum_system_fingerprint(system);
    quorum_system_free(system);
    return fingerprint;
}

static void assert_same(struct quorum_system *a, struct quorum_system *b) {
    assert_int_equal(fingerprint_of(a), fingerprint_of(b));
}

static void assert_refused(int acceptors, const char *q1, const char *q2, const char *reason) {
    struct error error;
    assert_null(quorum_system_parse(acceptors, q1, q2, &error));
    assert_contains(error.text, reason);
}

static void the_default_is_the_improved_majority(void **state) {
    (void)state;
    for (int count = 1; count <= MAX_ACCEPTORS; count++) {
        struct quorum_system *system = parsed(count, NULL, NULL);
        for (int up = 0; up <= count; up++) {
            struct acceptor_set last = set_minus(set_of_first(count), set_of_first(count - up));
            assert_int_equal(quorum_reached(system, PHASE_1, last), 2 * up > count);
            assert_int_equal(quorum_reached(system, PHASE_2, last), 2 * up >= count);
            assert_int_equal(quorum_is_majority(last, set_of_first(count)), 2 * up > count);
        }
        quorum_system_free(system);
    }
}

static void a_grid_elects_by_row_and_replicates_by_column(void **state) {
    (void)state;
    assert_same(grid_of(3, 2),
                parsed(6, "any(all(0,1,2), all(3,4,5))", "any(all(0,3), all(1,4), all(2,5))"));
    assert_same(grid_of(4, 1), parsed(4, NULL, "1"));
    assert_same(grid_of(1, 4), parsed(4, "1", NULL));
    struct error error;
    assert_null(quorum_system_grid(6, 4, 2, &error));
    assert_contains(error.text, "make columns times rows 6");
    assert_null(quorum_system_grid(6, -3, -2, NULL));
    assert_null(quorum_system_grid(144, 12, 12, NULL));
}

static void a_wall_takes_a_row_and_one_from_each_row_below(void **state) {
    (void)state;
    const char *wall = "any(all(0, any(1,2), any(3,4,5)), all(1, 2, any(3,4,5)), all(3,4,5))";
    assert_same(quorum_system_wall(6, (int[]){1, 2, 3}, 3, NULL), parsed(6, wall, wall));
    struct error error;
    assert_null(quorum_system_wall(6, (int[]){1, 2}, 2, &error));
    assert_contains(error.text, "hold 3 acceptors, but there are 6");
    assert_null(quorum_system_wall(6, (int[]){7, -1}, 2, &error));
    assert_contains(error.text, "row 2");
}

static void the_tallest_walls_fit(void **state) {
    (void)state;
    for (int width = 1; width <= 2; width++) {
        int widths[MAX_ACCEPTORS], rows = MAX_ACCEPTORS / width;
        for (int row = 0; row < rows; row++)
            widths[row] = width;
        struct quorum_system *wall = quorum_system_wall(MAX_ACCEPTORS, widths, rows, NULL);
        assert_non_null(wall);
        struct acceptor_set above = set_of_first(MAX_ACCEPTORS - width);
        assert_false(quorum_reached(wall, PHASE_1, above));
        assert_true(quorum_reached(wall, PHASE_2, set_minus(set_of_first(MAX_ACCEPTORS), above)));
        quorum_system_free(wall);
    }
}

static void spelling_does_not_change_the_fingerprint(void **state) {
    (void)state;
    const char *q1[] = {"3", NULL, "3", NULL, " AtLeast ( 3,3 ,2,\t1, 0 ) ", NULL, NULL};
    const char *q2[] = {"2",
                        "2",
                        NULL,
                        NULL,
                        NULL,
                        "atleast(5, 0*3, 1*3, 2*3, 3*3)",
                        "all(any(atleast(2, all(0), 1, 2, 3)))"};
    for (size_t i = 1; i < sizeof q1 / sizeof *q1; i++)
        assert_same(parsed(4, q1[0], q2[0]), parsed(4, q1[i], q2[i]));
    assert_same(parsed(4, NULL, "4"), parsed(4, "any(any(3, 2), 1, 0, 0)", NULL));
    assert_same(parsed(9, THREE_ZONES, THREE_ZONES), parsed(9, NULL, THREE_ZONES));
    assert_int_not_equal(fingerprint_of(parsed(4, "3", "2")), fingerprint_of(parsed(4, "2", "3")));
    assert_int_not_equal(fingerprint_of(parsed(4, "3", "2")), fingerprint_of(parsed(4, "3", "3")));
    assert_int_not_equal(fingerprint_of(parsed(4, "all(0)", NULL)),
                         fingerprint_of(parsed(5, "all(0)", NULL)));
}

static void a_refusal_shows_two_quorums_that_miss(void **state) {
    (void)state;
    assert_refused(4, "2", "2", "the Q1 {0, 1} misses the Q2 {2, 3}");
    assert_refused(128, "64", "64", "the Q1 {0-63} misses the Q2 {64-127}");
    assert_refused(4, "any(all(0,1), all(2,3))", "any(all(0,2), all(0,1))",
                   "the Q1 {2, 3} misses the Q2 {0, 1}");
}

static void a_single_miss_among_many_quorums_is_found(void **state) {
    (void)state;
    struct text q2 = {0};
    append(&q2, "all(64");
    for (int id = 65; id < 128; id++)
        append(&q2, ", %d", id);
    append(&q2, ")");
    assert_refused(128, "64", q2.chars, "{0-63} misses the Q2 {64-127}");
    q2.size = 0;
    append(&q2, "all(0");
    for (int id = 1; id < 64; id++)
        append(&q2, ", %d", id);
    append(&q2, ")");
    assert_refused(128, "64", q2.chars, "{64-127} misses the Q2 {0-63}");
}

static void row_plus_column_grids_are_proved(void **state) {
    (void)state;
    struct text rule = {0};
    write_row_plus_column(&rule, 11);
    quorum_system_free(parsed(121, rule.chars, rule.chars));
}

static void a_rule_too_costly_to_prove_works_as_one_phase(void **state) {
    (void)state;
    struct text q1 = {0}, q2 = {0};
    write_intricate(&q1, &q2);
    assert_refused(128, q1.chars, q2.chars, "too costly to prove");
    assert_refused(128, q1.chars, q2.chars, "give only one");
    quorum_system_free(parsed(128, NULL, q2.chars));
}

static void mistakes_are_named(void **state) {
    (void)state;
    static const char *const cases[][2] = {
        {"", "quorum-2: expected a size"},
        {"0", "size 0 is out of range; use 1 to 4"},
        {"5", "size 5 is out of range"},
        {"-1", "not \"-1\""},
        {"2 3", "expected nothing more at character 3"},
        {"99999999999999999999", "expected a size"},
        {"all()", "expected an acceptor id"},
        {"all(0,)", "at character 7"},
        {"all(0 1)", "expected \",\" or \")\""},
        {"all(0, 1", "but the rule ends"},
        {"all 0", "expected \"(\""},
        {"any(4)", "no acceptor 4; use ids from 0 to 3"},
        {"any(0*2, 1)", "only inside atleast"},
        {"atleast(all(0), 1)", "the count K"},
        {"atleast(0, 1)", "use 1 to 1"},
        {"atleast(4, 0*2, 1)", "use 1 to 3"},
        {"atleast(1, 0*0)", "weight 0"},
        {"atleast(1, 0*10001)", "weight 10001"},
        {"atleast(2, 0, 1, 1)", "write 1*2"},
        {"most(\033[2J)", "not \"most(?[2J)\""},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_refused(4, NULL, cases[i][0], cases[i][1]);
    assert_refused(4, "x", "2", "quorum-1: ");
    assert_refused(0, NULL, NULL, "list 1 to 128");
    assert_refused(129, NULL, NULL, "list 1 to 128");
}

static struct blob *stored_form(struct quorum_system *system) {
    struct encoder encoder = {0};
    quorum_system_encode(system, &encoder);
    quorum_system_free(system);
    return encoder_finish(&encoder);
}

static bool decodes(int acceptors, const uint8_t *bytes, size_t size) {
    struct decoder decoder = {bytes, bytes + size, false};
    struct quorum_system *system = quorum_system_decode(acceptors, &decoder);
    assert_int_equal(system == NULL, decoder.failed);
    quorum_system_free(system);
    return !decoder.failed;
}

static void write_nested(struct text *text, int depth) {
    text->size = 0;
    for (int i = 0; i < depth; i++)
        append(text, "atleast(3, 0*2, 1, 2, ");
    append(text, "3");
    for (int i = 0; i < depth; i++)
        append(text, ")");
}

static void nesting_and_size_are_bounded(void **state) {
    (void)state;
    struct text rule = {0};
    write_nested(&rule, MAX_NESTING);
    struct blob *deepest = stored_form(parsed(4, rule.chars, NULL));
    assert_true(decodes(4, deepest->bytes, deepest->size));
    blob_release(deepest);
    write_nested(&rule, MAX_NESTING + 1);
    assert_refused(4, rule.chars, NULL, "nests over 32 deep");

    rule.size = 0;
    append(&rule, "any(0");
    for (int i = 0; i < MAX_GATES; i++)
        append(&rule, ",1");
    append(&rule, ")");
    assert_refused(4, rule.chars, NULL, "over 4096 parts");
}

/* Stores and running peers depend on these very numbers. */
static void the_stored_form_never_changes(void **state) {
    (void)state;
    const char *weighted = "atleast(3, 0*2, any(3, 2), 1)";
    const uint8_t expected[] = {1, 3, 1, 2, 2, 0, 1, 2, 1, 1, 0, 1, 1, 2,  12, 0,
                                3, 1, 3, 2, 0, 1, 2, 1, 1, 0, 1, 1, 1, 12, 0};
    struct blob *stored = stored_form(parsed(4, NULL, weighted));
    assert_int_equal(stored->size, sizeof expected);
    assert_memory_equal(stored->bytes, expected, sizeof expected);
    blob_release(stored);
    assert_int_equal(fingerprint_of(parsed(3, NULL, NULL)), 0xbaddf4756ef7fecd);
    assert_int_equal(fingerprint_of(grid_of(5, 4)), 0x74fab28f5a178d82);
    assert_int_equal(fingerprint_of(quorum_system_wall(6, (int[]){1, 2, 3}, 3, NULL)),
                     0xb9b4256d831d23f0);
}

static void malformed_bytes_are_refused(void **state) {
    (void)state;
    const uint8_t good[] = {1, 1, 1, 2, 7, 0, 2, 1, 1, 1, 0, 1, 1, 2, 6, 0};
    assert_true(decodes(3, good, sizeof good));
    assert_false(decodes(2, good, sizeof good));
    for (size_t size = 0; size < sizeof good; size++)
        assert_false(decodes(3, good, size));
    static const struct {
        size_t at;
        uint8_t byte;
    } damage[] = {{0, 2}, {1, 0}, {2, 2}, {3, 0}, {3, 4}, {4, 0}, {5, 1}, {11, 2}, {12, 0}};
    for (size_t i = 0; i < sizeof damage / sizeof *damage; i++) {
        uint8_t bytes[sizeof good];
        memcpy(bytes, good, sizeof good);
        bytes[damage[i].at] = damage[i].byte;
        assert_false(decodes(3, bytes, sizeof bytes));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_is_the_improved_majority),
        cmocka_unit_test(a_grid_elects_by_row_and_replicates_by_column),
        cmocka_unit_test(a_wall_takes_a_row_and_one_from_each_row_below),
        cmocka_unit_test(the_tallest_walls_fit),
        cmocka_unit_test(spelling_does_not_change_the_fingerprint),
        cmocka_unit_test(a_refusal_shows_two_quorums_that_miss),
        cmocka_unit_test(a_single_miss_among_many_quorums_is_found),
        cmocka_unit_test(row_plus_column_grids_are_proved),
        cmocka_unit_test(a_rule_too_costly_to_prove_works_as_one_phase),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(nesting_and_size_are_bounded),
        cmocka_unit_test(the_stored_form_never_changes),
        cmocka_unit_test(malformed_bytes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
