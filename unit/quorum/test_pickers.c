/* Whom each built-in picker prefers. test_properties.c checks that every pick is valid. */
#include "unit/quorum/support.h"

static struct pick pick_for(const struct quorum_system *system, struct random *random) {
    return (struct pick){
        system,    PHASE_2,         system->acceptors, set_of_first(system->acceptors),
        .own = -1, .random = random};
}

static uint64_t picked_by(const char *name, const struct pick *pick) {
    return picker_pick(picker_builtin(name), pick).low;
}

static void assert_even_load(struct quorum_system *system, int size) {
    enum { PICKS = 20000 };
    struct pick pick = pick_for(system, &(struct random){1});
    pick.own = 0;
    int counts[MAX_ACCEPTORS] = {0};
    for (int i = 0; i < PICKS; i++) {
        struct acceptor_set picked = picker_pick(picker_builtin("random"), &pick);
        assert_int_equal(set_size(picked), size);
        FOR_EACH_ACCEPTOR (id, picked)
            counts[id]++;
    }
    for (int id = 0; id < pick.acceptors; id++)
        assert_near((double)counts[id] / PICKS, (double)size / pick.acceptors, 0.012);
    quorum_system_free(system);
}

static void random_spreads_the_load_evenly(void **state) {
    (void)state;
    assert_even_load(parsed(8, NULL, "2"), 2);
    assert_even_load(parsed(128, NULL, "13"), 13);
    assert_even_load(parsed(9, NULL, THREE_ZONES), 4);
    assert_even_load(grid_of(5, 4), 4);
}

static void fixed_takes_the_lowest_ids_that_work(void **state) {
    (void)state;
    struct quorum_system *grid = grid_of(3, 2);
    struct pick pick = pick_for(grid, &(struct random){1});
    assert_int_equal(picked_by("fixed", &pick), 011);
    set_remove(&pick.usable, 3);
    assert_int_equal(picked_by("fixed", &pick), 022);
    assert_int_equal(picked_by("all", &pick), 067);
    pick.phase = PHASE_1;
    assert_int_equal(picked_by("fixed", &pick), 007);
    pick.group = 4;
    assert_int_equal(picked_by("fixed", &pick), 027);
    quorum_system_free(grid);
    assert_null(picker_builtin("nearest"));
}

static void fastest_prefers_its_own_then_the_measured(void **state) {
    (void)state;
    struct quorum_system *system = parsed(5, NULL, "2");
    struct pick pick = pick_for(system, &(struct random){1});
    pick.latency_us = (uint32_t[]){0, 900, 300, 5000, 200};
    assert_int_equal(picked_by("fastest", &pick), 1 << 2 | 1 << 4);
    pick.own = 3;
    assert_int_equal(picked_by("fastest", &pick), 1 << 3 | 1 << 4);
    set_remove(&pick.usable, 4);
    assert_int_equal(picked_by("fastest", &pick), 1 << 3 | 1 << 2);
    pick.latency_us = NULL;
    assert_int_equal(picked_by("fastest", &pick), 1 << 3 | 1 << 0);
    quorum_system_free(system);
}

static void fastest_ignores_noise(void **state) {
    (void)state;
    struct random random = {1};
    struct quorum_system *system = parsed(8, NULL, "4");
    struct pick pick = pick_for(system, &random);
    uint32_t latency_us[8];
    pick.latency_us = latency_us;
    pick.own = 7;
    for (int round = 0; round < 1000; round++) {
        for (int id = 0; id < 8; id++)
            latency_us[id] = (id == 1 ? 25000 : 20000) + (uint32_t)random_below(&random, 1000);
        assert_int_equal(picked_by("fastest", &pick), 1 << 7 | 1 << 0 | 1 << 2 | 1 << 3);
    }
    quorum_system_free(system);
}

/* The share of 4,000 picks that each acceptor is in, with a new turn every `turn_picks`. */
static void balanced_shares(struct pick pick, uint64_t turn_picks, double *shares) {
    enum { PICKS = 4000 };
    for (int id = 0; id < pick.acceptors; id++)
        shares[id] = 0;
    for (uint64_t i = 0; i < PICKS; i++) {
        pick.turn = random_next(&(struct random){i / turn_picks});
        struct acceptor_set picked = picker_pick(picker_builtin("balanced"), &pick);
        FOR_EACH_ACCEPTOR (id, picked)
            shares[id] += 1.0 / PICKS;
    }
}

static void balanced_spreads_over_equals_and_avoids_the_slow(void **state) {
    (void)state;
    struct quorum_system *system = parsed(5, NULL, "2");
    struct pick pick = pick_for(system, &(struct random){1});
    double shares[5];
    pick.latency_us = (uint32_t[]){100, 150, 2200, 300, 120};
    pick.own = 0;
    balanced_shares(pick, 1, shares);
    const double with_own[] = {1, 1.0 / 3, 0, 1.0 / 3, 1.0 / 3};
    for (int id = 0; id < 5; id++)
        assert_near(shares[id], with_own[id], 0.03);
    pick.own = 2;
    balanced_shares(pick, 1, shares);
    for (int id = 0; id < 5; id++)
        assert_near(shares[id], id == 2 ? 0 : 0.5, 0.03);
    quorum_system_free(system);
}

static void balanced_keeps_a_pick_for_a_turn_unless_there_are_queues(void **state) {
    (void)state;
    struct quorum_system *system = parsed(4, NULL, "1");
    struct pick pick = pick_for(system, &(struct random){1});
    double shares[4];
    pick.latency_us = (uint32_t[]){100, 100, 100, 100};
    balanced_shares(pick, UINT64_MAX, shares);
    for (int id = 0; id < 4; id++)
        assert_near(shares[id], shares[id] > 0.5, 0.001);
    pick.queue_us = 5000;
    balanced_shares(pick, UINT64_MAX, shares);
    for (int id = 0; id < 4; id++)
        assert_near(shares[id], 0.25, 0.03);
    quorum_system_free(system);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_spreads_the_load_evenly),
        cmocka_unit_test(fixed_takes_the_lowest_ids_that_work),
        cmocka_unit_test(fastest_prefers_its_own_then_the_measured),
        cmocka_unit_test(fastest_ignores_noise),
        cmocka_unit_test(balanced_spreads_over_equals_and_avoids_the_slow),
        cmocka_unit_test(balanced_keeps_a_pick_for_a_turn_unless_there_are_queues),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
