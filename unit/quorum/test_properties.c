/* Random rules of up to 12 acceptors, against brute force over every set of acceptors. */
#include "unit/quorum/support.h"

#include "paxos/quorum/diagram.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SEEDS = 3000 };

#define CHECK(condition, rule)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("%s fails for %d acceptors and %s", #condition, (rule)->acceptors,            \
                     (rule)->text.chars);                                                          \
    } while (0)

static unsigned everyone(const struct naive *rule) {
    return (1U << rule->acceptors) - 1;
}

/* The drawn rule is the system's Q2, and its Q1 is derived. */
typedef void property(const struct naive *rule, const struct quorum_system *system,
                      struct random *random);

static void for_each_seed(property *check) {
    struct naive rule;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct random random = {seed};
        naive_draw(&rule, 1 + (int)random_below(&random, MAX_NAIVE), &random);
        struct quorum_system *system = parsed(rule.acceptors, NULL, rule.text.chars);
        check(&rule, system, &random);
        quorum_system_free(system);
    }
}

static void check_quorums(const struct naive *rule, const struct quorum_system *system,
                          struct random *random) {
    (void)random;
    struct quorum_system *mirror = parsed(rule->acceptors, rule->text.chars, NULL);
    for (unsigned set = 0; set <= everyone(rule); set++) {
        bool meets_every_quorum = !rule->quorum[everyone(rule) & ~set];
        CHECK(quorum_reached(system, PHASE_2, set_of_mask(set)) == rule->quorum[set], rule);
        CHECK(quorum_reached(system, PHASE_1, set_of_mask(set)) == meets_every_quorum, rule);
        CHECK(quorum_reached(mirror, PHASE_2, set_of_mask(set)) == meets_every_quorum, rule);
    }
    quorum_system_free(mirror);
}

static void quorums_and_the_derived_phase_match(void **state) {
    (void)state;
    for_each_seed(check_quorums);
}

static unsigned quoted_set(const char *message, const char *label) {
    assert_contains(message, label);
    unsigned set = 0;
    for (char *at = strstr(message, label) + strlen(label); *at != '}'; at += *at == ',')
        set |= 1U << strtoul(at, &at, 10);
    return set;
}

static bool intersect(const struct naive *q1, const struct naive *q2) {
    for (unsigned set = 0; set <= everyone(q1); set++)
        if (q1->quorum[set] && q2->quorum[everyone(q1) & ~set])
            return false;
    return true;
}

/* Cheaper arguments settle most pairs, so the last resort is checked by itself. */
static void check_diagram(const struct naive *q1, const struct naive *q2, const struct gate *rule) {
    struct quorum_system *other = parsed(q1->acceptors, q1->text.chars, NULL);
    struct diagram apart;
    struct acceptor_set witness;
    assert_int_equal(diagram_build(&apart, quorum_rule(other, PHASE_1), rule), DIAGRAM_BUILT);
    CHECK((apart.root == FALSE_NODE) == intersect(q1, q2), q1);
    if (apart.root != FALSE_NODE) {
        assert_true(diagram_fewest(&apart, &witness));
        CHECK(q1->quorum[witness.low] && q2->quorum[everyone(q1) & ~witness.low], q1);
    }
    free(apart.decisions);
    quorum_system_free(other);
}

static int accepted_pairs;

static void check_intersection(const struct naive *q2, const struct quorum_system *system,
                               struct random *random) {
    struct naive q1;
    struct error error;
    naive_draw(&q1, q2->acceptors, random);
    struct quorum_system *both =
        quorum_system_parse(q1.acceptors, q1.text.chars, q2->text.chars, &error);
    if ((both != NULL) != intersect(&q1, q2))
        fail_msg("wrong verdict on %s and %s", q1.text.chars, q2->text.chars);
    if (!both) {
        unsigned one = quoted_set(error.text, "Q1 {"), two = quoted_set(error.text, "Q2 {");
        CHECK(q1.quorum[one] && q2->quorum[two] && !(one & two), q2);
    }
    accepted_pairs += both != NULL;
    quorum_system_free(both);
    check_diagram(&q1, q2, quorum_rule(system, PHASE_2));
}

static void intersection_is_proved_or_refuted(void **state) {
    (void)state;
    for_each_seed(check_intersection);
    assert_in_range(accepted_pairs, SEEDS / 5, SEEDS - SEEDS / 5);
}

static void check_analysis(const struct naive *rule, const struct quorum_system *system,
                           struct random *random) {
    double failure = (double)random_below(random, 101) / 100, risk, expected_risk = 0;
    int smallest = rule->acceptors, blocking = rule->acceptors;
    for (unsigned set = 0; set <= everyone(rule); set++) {
        int up = __builtin_popcount(set), down = rule->acceptors - up;
        if (rule->quorum[set] && up < smallest)
            smallest = up;
        if (!rule->quorum[set] && down < blocking)
            blocking = down;
        if (!rule->quorum[set])
            expected_risk += pow(failure, down) * pow(1 - failure, up);
    }
    const struct gate *gate = quorum_rule(system, PHASE_2);
    struct acceptor_set set;
    bool exact;
    CHECK(analyze_smallest(gate, &set, &exact) && exact, rule);
    CHECK(set_size(set) == smallest && rule->quorum[set.low], rule);
    CHECK(analyze_blocking(gate, &set, &exact) && exact, rule);
    CHECK(set_size(set) == blocking && !rule->quorum[everyone(rule) & ~set.low], rule);
    CHECK(analyze_risk(gate, failure, &risk, &exact) && exact, rule);
    CHECK(fabs(risk - expected_risk) < 1e-9, rule);
}

static void size_resilience_and_risk_match(void **state) {
    (void)state;
    for_each_seed(check_analysis);
}

static void check_stored(const struct naive *rule, const struct quorum_system *system,
                         struct random *random) {
    (void)random;
    struct encoder encoder = {0};
    quorum_system_encode(system, &encoder);
    struct blob *stored = encoder_finish(&encoder);
    struct decoder decoder = decoder_of(stored);
    struct quorum_system *copy = quorum_system_decode(rule->acceptors, &decoder);
    CHECK(copy && decoder_finished(&decoder), rule);
    CHECK(quorum_system_fingerprint(copy) == quorum_system_fingerprint(system), rule);
    for (unsigned set = 0; set <= everyone(rule); set++)
        CHECK(quorum_reached(copy, PHASE_2, set_of_mask(set)) == rule->quorum[set], rule);
    quorum_system_free(copy);
    blob_release(stored);
}

static void the_stored_form_reads_back(void **state) {
    (void)state;
    for_each_seed(check_stored);
}

static struct acceptor_set choose_nonsense(const struct pick *pick, void *context) {
    (void)context;
    return (struct acceptor_set){random_next(pick->random) & random_next(pick->random),
                                 random_next(pick->random)};
}

static void check_pick(const struct naive *rule, const struct picker *picker,
                       const struct pick *pick, bool frugal) {
    struct acceptor_set picked = picker_pick(picker, pick);
    if (!rule->quorum[pick->usable.low]) {
        CHECK(set_is_empty(picked), rule);
        return;
    }
    CHECK(set_covers(pick->usable, picked) && set_covers(picked, pick->asked), rule);
    CHECK(rule->quorum[picked.low], rule);
    CHECK(set_size(picked) >= pick->group || set_equals(picked, pick->usable), rule);
    if (frugal && set_size(picked) > pick->group)
        FOR_EACH_ACCEPTOR (id, set_minus(picked, pick->asked))
            CHECK(!rule->quorum[set_minus(picked, set_of(id)).low], rule);
}

static uint32_t slowest_of(const uint32_t *latency_us, uint64_t mask) {
    uint32_t slowest = 0;
    FOR_EACH_ACCEPTOR (id, set_of_mask(mask))
        slowest = latency_us[id] > slowest ? latency_us[id] : slowest;
    return slowest;
}

static void check_pickers(const struct naive *rule, const struct quorum_system *system,
                          struct random *random) {
    uint32_t latency_us[MAX_NAIVE];
    for (int id = 0; id < rule->acceptors; id++)
        latency_us[id] = 1 + (uint32_t)random_below(random, 50000);
    struct pick pick = {
        system, PHASE_2, rule->acceptors, .own = -1, .latency_us = latency_us, .random = random};
    for (int round = 0; round < 4; round++) {
        uint64_t coin = random_next(random), other_coin = random_next(random);
        pick.usable = set_of_mask((coin | other_coin) & everyone(rule));
        pick.asked = set_of_mask(round % 2 ? coin & other_coin & everyone(rule) : 0);
        pick.group = round / 2 ? (int)random_below(random, MAX_NAIVE) : 0;
        check_pick(rule, picker_builtin("random"), &pick, true);
        check_pick(rule, picker_builtin("fixed"), &pick, true);
        check_pick(rule, picker_builtin("fastest"), &pick, true);
        check_pick(rule, picker_builtin("all"), &pick, false);
        check_pick(rule, &(struct picker){choose_nonsense, NULL}, &pick, false);
    }

    pick.usable = set_of_first(rule->acceptors);
    pick.asked = NO_ACCEPTORS;
    pick.group = 0;
    uint32_t picked = slowest_of(latency_us, picker_pick(picker_builtin("fastest"), &pick).low);
    for (unsigned set = 0; set <= everyone(rule); set++)
        CHECK(!rule->quorum[set] || picked <= slowest_of(latency_us, set) * 17 / 16, rule);
}

static void every_pick_is_a_usable_quorum(void **state) {
    (void)state;
    for_each_seed(check_pickers);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quorums_and_the_derived_phase_match),
        cmocka_unit_test(intersection_is_proved_or_refuted),
        cmocka_unit_test(size_resilience_and_risk_match),
        cmocka_unit_test(the_stored_form_reads_back),
        cmocka_unit_test(every_pick_is_a_usable_quorum),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
