#include "histogram.h"

void tally_add(struct tally *tally, uint64_t latency, uint64_t count) {
    if (!tally->count || latency < tally->min)
        tally->min = latency;
    if (latency > tally->max)
        tally->max = latency;
    tally->count += count;
    tally->sum += latency * count;
}

double tally_mean(const struct tally *tally) {
    return tally->count ? (double)tally->sum / (double)tally->count : 0;
}

/* Each power of two is split into 2^PRECISION_BITS buckets, by the bits after the leading one. */
static uint64_t bucket_of(uint64_t latency) {
    uint64_t dropped_bits = 63 - __builtin_clzll(latency | 1 << PRECISION_BITS) - PRECISION_BITS;
    return (dropped_bits << PRECISION_BITS) + (latency >> dropped_bits);
}

static uint64_t middle_of(uint64_t bucket) {
    if (bucket < 2 << PRECISION_BITS)
        return bucket;
    uint64_t dropped_bits = (bucket >> PRECISION_BITS) - 1;
    uint64_t kept = bucket - (dropped_bits << PRECISION_BITS);
    return (2 * kept + 1) << (dropped_bits - 1);
}

void histogram_add(struct histogram *histogram, uint64_t latency, uint64_t count) {
    tally_add(&histogram->tally, latency, count);
    histogram->buckets[bucket_of(latency)] += count;
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned thousandths) {
    const struct tally *tally = &histogram->tally;
    uint64_t rank = (tally->count * thousandths + 999) / 1000, bucket = 0;
    for (uint64_t seen = histogram->buckets[0]; seen < rank;)
        seen += histogram->buckets[++bucket];
    uint64_t latency = middle_of(bucket);
    if (latency < tally->min)
        return tally->min;
    return latency > tally->max ? tally->max : latency;
}
