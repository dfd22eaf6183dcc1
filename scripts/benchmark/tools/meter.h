/* The arguments, clock and summary that the reference loads share. */
#ifndef BENCH_METER_H
#define BENCH_METER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct load {
    size_t in_flight, value_size;
    double warmup, seconds;
    const char *directory; /* or NULL */
};

/* Reads IN_FLIGHT VALUE_SIZE WARMUP SECONDS [DIRECTORY], or exits. */
struct load meter_arguments(int argc, char **argv);

uint64_t meter_now_us(void);
void meter_start(const struct load *load);

/* Counts values that have just completed. When the time is up, prints a summary as `client --json`
 * does, and returns false. */
bool meter_count(uint64_t submitted_at, uint64_t count);

#endif
