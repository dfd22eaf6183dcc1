/* This node's copy of the log in memory: what the chosen prefix implies, and the window of slots
 * around its end. The learner alone moves the prefix. */
#ifndef PAXOS_LOG_LOG_H
#define PAXOS_LOG_LOG_H

#include "paxos/context/context.h"
#include "paxos/log/hash_history.h"
#include "paxos/log/log_state.h"
#include "paxos/log/timeline.h"
#include "paxos/log/window.h"

struct log {
    struct log_state state;
    struct window window;
    struct timeline timeline;
    struct hash_history hashes; /* on members alone */
};

/* The last slot of the chosen prefix. */
static inline uint64_t log_chosen(const struct log *log) {
    return log->state.slot;
}
/* The membership that governs the next slot. */
static inline const struct membership *log_membership(const struct log *log) {
    return log->state.membership;
}
static inline uint64_t log_epoch(const struct log *log) {
    return log_membership(log)->epoch;
}
/* Such an epoch chooses nothing but the next, which seats the founders. */
static inline bool log_is_founding(const struct log *log) {
    return membership_awaits_founding(log_membership(log));
}
static inline bool log_announces(const struct log *log) {
    return log_membership(log)->announce && !log_is_founding(log);
}
static inline struct acceptor_set log_acceptors(const struct log *log) {
    return set_of_first(log_membership(log)->acceptor_count);
}

/* The slot, if it is pending, takes this ballot, and has room for the batch, which may be NULL. */
struct slot *log_room(struct log *log, const struct context *context, uint64_t ballot,
                      uint64_t number, const struct blob *batch);

#endif
