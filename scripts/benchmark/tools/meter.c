#include "meter.h"

#include "histogram.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static struct histogram measured;
static uint64_t warm_at, length, measuring_since;

struct load meter_arguments(int argc, char **argv) {
    if (argc != 5 && argc != 6)
        errx(2, "usage: IN_FLIGHT VALUE_SIZE WARMUP SECONDS [DIRECTORY]");
    struct load load = {strtoul(argv[1], NULL, 10), strtoul(argv[2], NULL, 10),
                        strtod(argv[3], NULL), strtod(argv[4], NULL), argv[5]};
    if (!load.in_flight || !load.value_size || load.value_size > (1U << 30) / load.in_flight)
        errx(2, "from 1 byte to 1 GiB can be in flight");
    if (!(load.warmup >= 0 && load.seconds > 0))
        errx(2, "the times must be positive");
    return load;
}

uint64_t meter_now_us(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_nsec / 1000;
}

void meter_start(const struct load *load) {
    warm_at = meter_now_us() + (uint64_t)(load->warmup * 1e6);
    length = (uint64_t)(load->seconds * 1e6);
}

bool meter_count(uint64_t submitted_at, uint64_t count) {
    uint64_t now = meter_now_us();
    if (!measuring_since) {
        measuring_since = now >= warm_at ? now : 0;
        return true;
    }
    histogram_add(&measured, now - submitted_at, count);
    if (now - measuring_since <= length)
        return true;
    printf("{\"values_per_sec\":%.1f, \"latency_us\":{\"mean\":%.1f, \"p50\":%" PRIu64
           ", \"p99\":%" PRIu64 "}}\n",
           (double)measured.tally.count * 1e6 / (double)(now - measuring_since),
           tally_mean(&measured.tally), histogram_percentile(&measured, 500),
           histogram_percentile(&measured, 990));
    return false;
}
