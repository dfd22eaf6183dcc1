/* Fails each allocation in turn. The outcome is an error or the right answer. */
#include "unit/quorum/support.h"

#include <string.h>

static int countdown; /* the allocation that brings it to 0 fails */

static bool fails(void) {
    return countdown > 0 && --countdown == 0;
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *memory, size_t size);

void *__wrap_malloc(size_t size) {
    return fails() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size) {
    return fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *memory, size_t size) {
    return fails() ? NULL : __real_realloc(memory, size);
}

static void fail_each_allocation(bool (*run)(void)) {
    int failures = 0;
    for (int nth = 1; !countdown; nth++) {
        countdown = nth;
        bool worked = run();
        assert_true(worked || !countdown);
        failures += !worked;
    }
    countdown = 0;
    assert_true(failures > 0);
}

static bool analyze_stored(const struct blob *stored) {
    struct decoder decoder = decoder_of(stored);
    struct quorum_system *system = quorum_system_decode(9, &decoder);
    struct acceptor_set blocking;
    double risk;
    bool exact;
    bool worked = system && analyze_blocking(quorum_rule(system, PHASE_2), &blocking, &exact) &&
                  analyze_risk(quorum_rule(system, PHASE_2), 0.5, &risk, &exact);
    if (worked) {
        assert_int_equal(set_size(blocking), 4);
        assert_near(risk, 0.5, 1e-12);
    }
    quorum_system_free(system);
    return worked;
}

static bool prove_store_and_analyze(void) {
    struct error error;
    struct quorum_system *system = quorum_system_parse(9, "6", THREE_ZONES, &error);
    if (!system) {
        assert_contains(error.text, "out of memory");
        return false;
    }
    struct encoder encoder = {0};
    quorum_system_encode(system, &encoder);
    quorum_system_free(system);
    struct blob *stored = encoder_finish(&encoder);
    bool worked = stored && analyze_stored(stored);
    blob_release(stored);
    return worked;
}

static void a_good_rule_is_never_mangled(void **state) {
    (void)state;
    fail_each_allocation(prove_store_and_analyze);
}

/* Only a diagram finds the one Q1 that misses. */
static bool refute(void) {
    struct error error;
    assert_null(quorum_system_parse(20, "10", "all(0,1,2,3,4,5,6,7,8,9)", &error));
    return strstr(error.text, "do not intersect") != NULL;
}

static void a_bad_rule_is_never_accepted(void **state) {
    (void)state;
    fail_each_allocation(refute);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_good_rule_is_never_mangled),
        cmocka_unit_test(a_bad_rule_is_never_accepted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
