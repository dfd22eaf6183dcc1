/* Latencies in microseconds. The count, mean, least and greatest are exact. Percentiles are exact
 * below 1,024 and within 0.1% above. */
#ifndef CLIENT_HISTOGRAM_H
#define CLIENT_HISTOGRAM_H

#include <stdint.h>

enum { PRECISION_BITS = 9, BUCKETS = (65 - PRECISION_BITS) << PRECISION_BITS };

/* Zeroed, both are empty. */
struct tally {
    uint64_t count, sum, min, max;
};

struct histogram {
    struct tally tally;
    uint64_t buckets[BUCKETS];
};

void tally_add(struct tally *tally, uint64_t latency, uint64_t count);
double tally_mean(const struct tally *tally);

void histogram_add(struct histogram *histogram, uint64_t latency, uint64_t count);
/* The least latency that `thousandths` of the samples do not exceed; 0 if there are none. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned thousandths);

#endif
