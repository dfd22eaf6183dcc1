/* The public picker interface, driven as the core drives it. */
#include "unit/quorum/support.h"

#include "evpaxos/api/quorum.h"

#include <fpaxos/quorum.h>

#include <limits.h>
#include <stdio.h>

static uint64_t run(const char *name, fpaxos_picker_fn *picker, void *arg, uint64_t asked) {
    assert_true(fpaxos_register_picker(name, picker, arg, NULL, 0));
    struct quorum_system *system = parsed(9, NULL, THREE_ZONES);
    struct pick pick = {.system = system,
                        .phase = PHASE_2,
                        .acceptors = 9,
                        .usable = set_minus(set_of_first(9), set_of(7)),
                        .asked = set_of_mask(asked),
                        .own = 4,
                        .latency_us = (uint32_t[9]){[2] = 700},
                        .random = &(struct random){1}};
    struct acceptor_set picked = picker_pick(picker_find(name), &pick);
    assert_true(quorum_reached(system, PHASE_2, picked) && set_covers(pick.usable, picked));
    quorum_system_free(system);
    return picked.low;
}

static void inspect(struct fpaxos_pick *pick, void *calls) {
    ++*(int *)calls;
    assert_int_equal(fpaxos_pick_phase(pick), 2);
    assert_int_equal(fpaxos_pick_acceptor_count(pick), 9);
    assert_int_equal(fpaxos_pick_own_acceptor(pick), 4);
    assert_int_equal(fpaxos_pick_latency_us(pick, 2), 700);
    assert_true(fpaxos_pick_is_suspected(pick, 7) && !fpaxos_pick_is_suspected(pick, 6));
    assert_true(fpaxos_pick_is_asked(pick, 0) && !fpaxos_pick_is_asked(pick, 1));
    assert_true(fpaxos_pick_is_quorum(pick, (bool[9]){1, 1, 0, 1, 1}));
    assert_false(fpaxos_pick_is_quorum(pick, (bool[9]){1, 1, 1, 1, 0, 0, 1}));
    for (int id = 3; id < 9; id++)
        fpaxos_pick_ask(pick, id);
}

static void a_picker_sees_the_request_and_is_obeyed(void **state) {
    (void)state;
    int calls = 0;
    assert_int_equal(run("inspect", inspect, &calls, 1), 0571);
    assert_int_equal(calls, 1);
}

static void prefer_the_last(struct fpaxos_pick *pick, void *arg) {
    (void)arg;
    fpaxos_pick_prefer(pick, (int[]){8, 8, 7, 6, 0, 5, 4, 3}, 8);
}

static void preferring_asks_no_more_than_it_needs(void **state) {
    (void)state;
    assert_int_equal(run("last", prefer_the_last, NULL, 0), 0560);
}

static void talk_nonsense(struct fpaxos_pick *pick, void *arg) {
    const int ids[] = {-1, 7, 9, 128, 264, INT_MAX, INT_MIN};
    for (size_t i = 0; i < sizeof ids / sizeof *ids; i++) {
        fpaxos_pick_ask(pick, ids[i]);
        assert_true(fpaxos_pick_is_suspected(pick, ids[i]) && !fpaxos_pick_is_asked(pick, ids[i]));
        assert_int_equal(fpaxos_pick_latency_us(pick, ids[i]), 0);
    }
    if (arg)
        fpaxos_pick_prefer(pick, ids, sizeof ids / sizeof *ids);
}

static void nonsense_is_repaired(void **state) {
    assert_int_equal(__builtin_popcountll(run("nonsense", talk_nonsense, NULL, 0)), 4);
    assert_int_equal(__builtin_popcountll(run("more-nonsense", talk_nonsense, state, 0)), 4);
}

static void assert_not_registered(const char *name, fpaxos_picker_fn *picker, const char *reason) {
    char error[200];
    assert_false(fpaxos_register_picker(name, picker, NULL, error, sizeof error));
    assert_contains(error, reason);
}

static void names_are_checked_and_bounded(void **state) {
    (void)state;
    assert_null(picker_find("mine"));
    assert_true(fpaxos_register_picker("Mine", prefer_the_last, NULL, NULL, 0));
    assert_non_null(picker_find("mine"));
    assert_ptr_equal(picker_find("fixed"), picker_builtin("fixed"));
    assert_not_registered("MINE", prefer_the_last, "already");
    assert_not_registered("Random", prefer_the_last, "already");
    assert_not_registered("two words", prefer_the_last, "letters, digits");
    assert_not_registered("", prefer_the_last, "letters, digits");
    assert_not_registered(NULL, prefer_the_last, "letters, digits");
    assert_not_registered("empty", NULL, "no function");
    for (int i = 0; i < 32; i++) {
        char name[16];
        snprintf(name, sizeof name, "p%d", i);
        fpaxos_register_picker(name, prefer_the_last, NULL, NULL, 0);
    }
    assert_not_registered("one-more", prefer_the_last, "at most 32");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_picker_sees_the_request_and_is_obeyed),
        cmocka_unit_test(preferring_asks_no_more_than_it_needs),
        cmocka_unit_test(nonsense_is_repaired),
        cmocka_unit_test(names_are_checked_and_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
