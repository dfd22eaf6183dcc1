/* The log's running hash at each of its latest slots. */
#ifndef PAXOS_LOG_HASH_HISTORY_H
#define PAXOS_LOG_HASH_HISTORY_H

#include <stdbool.h>
#include <stdint.h>

enum { HASH_HISTORY_SLOTS = 4096 };

struct hash_history {
    uint64_t sums[HASH_HISTORY_SLOTS];
    uint64_t first_slot, last_slot;
};

static inline void hash_history_add(struct hash_history *history, uint64_t slot, uint64_t sum) {
    if (slot != history->last_slot + 1)
        history->first_slot = slot;
    history->last_slot = slot;
    history->sums[slot % HASH_HISTORY_SLOTS] = sum;
}
static inline bool hash_history_has(const struct hash_history *history, uint64_t slot) {
    return slot >= history->first_slot && slot <= history->last_slot &&
           history->last_slot - slot < HASH_HISTORY_SLOTS;
}
static inline uint64_t hash_history_at(const struct hash_history *history, uint64_t slot) {
    return history->sums[slot % HASH_HISTORY_SLOTS];
}

#endif
