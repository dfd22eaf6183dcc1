/* Latencies, in buckets that double from 32 us to about a second. */
#ifndef EVPAXOS_HOST_HISTOGRAM_H
#define EVPAXOS_HOST_HISTOGRAM_H

#include <stdint.h>

enum { HISTOGRAM_BUCKETS = 16 };

struct histogram {
    uint64_t counts[HISTOGRAM_BUCKETS + 1]; /* the last has no bound */
    uint64_t sum_us;
};

static inline uint64_t histogram_bound_us(int bucket) {
    return UINT64_C(32) << bucket;
}

static inline void histogram_add(struct histogram *histogram, uint64_t latency_us) {
    int bucket = 0;
    while (bucket < HISTOGRAM_BUCKETS && latency_us > histogram_bound_us(bucket))
        bucket++;
    histogram->counts[bucket]++;
    histogram->sum_us += latency_us;
}

#endif
