/* A set of acceptor ids, passed by value. */
#ifndef PAXOS_BASE_ACCEPTOR_SET_H
#define PAXOS_BASE_ACCEPTOR_SET_H

#include <stdbool.h>
#include <stdint.h>

enum { MAX_ACCEPTORS = 128 };

struct acceptor_set {
    uint64_t low, high;
};

#define NO_ACCEPTORS ((struct acceptor_set){0, 0})

static inline struct acceptor_set set_of(int id) {
    uint64_t bit = UINT64_C(1) << (id & 63);
    return (struct acceptor_set){id < 64 ? bit : 0, id < 64 ? 0 : bit};
}
/* The ids from 0 to count - 1. */
static inline struct acceptor_set set_of_first(int count) {
    uint64_t part = (UINT64_C(1) << (count & 63)) - 1;
    if (count < 64)
        return (struct acceptor_set){part, 0};
    return (struct acceptor_set){UINT64_MAX, count < 128 ? part : UINT64_MAX};
}
static inline struct acceptor_set set_union(struct acceptor_set a, struct acceptor_set b) {
    return (struct acceptor_set){a.low | b.low, a.high | b.high};
}
static inline struct acceptor_set set_common(struct acceptor_set a, struct acceptor_set b) {
    return (struct acceptor_set){a.low & b.low, a.high & b.high};
}
static inline struct acceptor_set set_minus(struct acceptor_set a, struct acceptor_set b) {
    return (struct acceptor_set){a.low & ~b.low, a.high & ~b.high};
}
static inline bool set_is_empty(struct acceptor_set set) {
    return !(set.low | set.high);
}
static inline bool set_equals(struct acceptor_set a, struct acceptor_set b) {
    return a.low == b.low && a.high == b.high;
}
static inline bool set_covers(struct acceptor_set whole, struct acceptor_set part) {
    return set_is_empty(set_minus(part, whole));
}
static inline bool set_has(struct acceptor_set set, int id) {
    return set_covers(set, set_of(id));
}
static inline void set_add(struct acceptor_set *set, int id) {
    *set = set_union(*set, set_of(id));
}
static inline void set_remove(struct acceptor_set *set, int id) {
    *set = set_minus(*set, set_of(id));
}
static inline int set_size(struct acceptor_set set) {
    return __builtin_popcountll(set.low) + __builtin_popcountll(set.high);
}
/* The lowest id that is at least `from`, or -1. */
static inline int set_next(struct acceptor_set set, int from) {
    set = set_minus(set, set_of_first(from));
    if (set.low)
        return __builtin_ctzll(set.low);
    return set.high ? 64 + __builtin_ctzll(set.high) : -1;
}

#define FOR_EACH_ACCEPTOR(id, set)                                                                 \
    for (int id = set_next(set, 0); (id) >= 0; (id) = set_next(set, (id) + 1))

#endif
