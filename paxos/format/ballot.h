/* A ballot is epoch, round and proposer id in one number, compared in that order. 0 is none. */
#ifndef PAXOS_FORMAT_BALLOT_H
#define PAXOS_FORMAT_BALLOT_H

#include <inttypes.h>

enum { MAX_EPOCH = (1 << 24) - 1 };

static inline uint64_t ballot_make(uint64_t epoch, uint32_t round, int proposer) {
    return epoch << 40 | (uint64_t)round << 8 | (uint64_t)proposer;
}
static inline uint64_t ballot_epoch(uint64_t ballot) {
    return ballot >> 40;
}
static inline uint32_t ballot_round(uint64_t ballot) {
    return (uint32_t)(ballot >> 8);
}
static inline int ballot_proposer(uint64_t ballot) {
    return (int)(ballot & 0xff);
}

/* For printf, as epoch.round.proposer. */
#define BALLOT "%" PRIu64 ".%" PRIu32 ".%d"
#define BALLOT_PARTS(ballot) ballot_epoch(ballot), ballot_round(ballot), ballot_proposer(ballot)

#endif
