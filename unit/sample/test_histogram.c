#include "sample/client/histogram.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

static struct histogram histogram;

static int empty(void **state) {
    (void)state;
    histogram = (struct histogram){0};
    return 0;
}

static void nothing_measured_reads_as_zero(void **state) {
    (void)state;
    assert_int_equal(histogram_percentile(&histogram, 500), 0);
    assert_true(tally_mean(&histogram.tally) == 0);
}

static void a_burst_weighs_as_much_as_its_values(void **state) {
    (void)state;
    histogram_add(&histogram, 1000, 9);
    histogram_add(&histogram, 100, 990);
    histogram_add(&histogram, 892000, 1);
    assert_int_equal(histogram_percentile(&histogram, 990), 100);
    assert_int_equal(histogram_percentile(&histogram, 999), 1000);
    assert_int_equal(histogram.tally.min, 100);
    assert_int_equal(histogram.tally.max, 892000);
    assert_true(tally_mean(&histogram.tally) == 1000);
}

static void percentiles_are_within_a_thousandth(void **state) {
    (void)state;
    uint64_t sorted[1000], latency = 0;
    for (size_t i = 0; i < 1000; i++) {
        sorted[i] = latency;
        histogram_add(&histogram, latency, 1);
        latency += latency / 37 + 1;
    }
    for (unsigned i = 0; i < 1000; i++)
        assert_in_range(histogram_percentile(&histogram, i + 1), sorted[i] - sorted[i] / 1000,
                        sorted[i] + sorted[i] / 1000);
}

static void the_greatest_latency_has_a_bucket(void **state) {
    (void)state;
    histogram_add(&histogram, UINT64_MAX, 1);
    assert_int_equal(histogram.buckets[BUCKETS - 1], 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(nothing_measured_reads_as_zero, empty),
        cmocka_unit_test_setup(a_burst_weighs_as_much_as_its_values, empty),
        cmocka_unit_test_setup(percentiles_are_within_a_thousandth, empty),
        cmocka_unit_test_setup(the_greatest_latency_has_a_bucket, empty),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
