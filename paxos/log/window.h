/* The slots in memory: a cache of the latest chosen ones, then the pending ones after them. */
#ifndef PAXOS_LOG_WINDOW_H
#define PAXOS_LOG_WINDOW_H

#include "paxos/base/acceptor_set.h"
#include "paxos/storage.h"

struct slot {
    uint64_t ballot; /* the highest proposal seen; in the cache, the chosen one */
    struct blob *batch;
    uint64_t vote_ballot; /* what this node's acceptor voted for */
    struct blob *vote;
    uint64_t tally_ballot; /* the highest ballot with a known vote, and who cast one */
    struct acceptor_set voters;
    uint64_t decided_ballot; /* one that a Q2 voted for, or 0 */
};

struct window {
    struct slot *slots;
    uint64_t capacity;
    uint64_t first;  /* the oldest slot in the cache; chosen + 1 if that is empty */
    uint64_t chosen; /* the end of the chosen prefix */
    uint64_t last;   /* no later slot holds anything */
    size_t cached_bytes, pending_bytes;
};

bool window_init(struct window *window, uint64_t capacity);
void window_free(struct window *window);

static inline struct slot *window_at(const struct window *window, uint64_t number) {
    return &window->slots[number & (window->capacity - 1)];
}
static inline bool window_is_pending(const struct window *window, uint64_t number) {
    return number > window->chosen && number - window->chosen <= window->capacity / 2;
}
/* The slot, to be changed, or NULL if it is not pending. */
struct slot *window_pending(struct window *window, uint64_t number);
/* Keeps a proposal, unless the slot has a higher one. */
void window_offer(struct window *window, struct slot *slot, uint64_t ballot, struct blob *batch);
void window_vote(struct window *window, struct slot *slot, uint64_t ballot, struct blob *batch);

/* Moves the next slot into the cache, which must have room. */
void window_choose(struct window *window, uint64_t ballot, struct blob *batch);
/* Drops the oldest slots, up to `limit`, until the cache has a free slot and is within its size. */
void window_evict(struct window *window, uint64_t limit, size_t max_bytes);
bool window_cache_is_full(const struct window *window);
/* The cached slot that holds the value with this index, or 0. */
uint64_t window_find_index(const struct window *window, uint64_t index);

/* Empties the cache and goes on after `chosen`, keeping any pending slots beyond it. */
void window_jump(struct window *window, uint64_t chosen);
void window_clear_pending(struct window *window);

#endif
