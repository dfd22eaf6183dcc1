/* What every part of a node shares: its options, the time, the dice, and the way out. */
#ifndef PAXOS_CONTEXT_CONTEXT_H
#define PAXOS_CONTEXT_CONTEXT_H

#include "paxos/context/mailbox.h"
#include "paxos/context/timeouts.h"
#include "paxos/format/ballot.h"

struct context {
    struct node_options options;
    struct node_effects effects;
    struct random random;
    uint64_t started_at, now, wake_at;
    bool halted;
    bool again;       /* there is more to do in this step */
    bool yielding;    /* the application has had enough of this step */
    uint64_t cluster; /* 0 until the node belongs to one */
    uint64_t session; /* drawn at each start; names this node's submits */
    struct mailbox own_mail;
};

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}
static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static inline void wake_by(struct context *context, uint64_t at) {
    context->wake_at = min_u64(context->wake_at, at);
}
/* Whether that time has come. If not, the node is stepped again by then. */
static inline bool is_due(struct context *context, uint64_t at) {
    if (at <= context->now)
        return true;
    wake_by(context, at);
    return false;
}
/* Whether something happened at all, and less than `span` ago. */
static inline bool is_recent(const struct context *context, uint64_t at, uint64_t span) {
    return at && context->now - at < span;
}
static inline void step_again(struct context *context) {
    context->again = true;
}

/* Lets the host serve its other events before the application is called again. */
static inline void context_yield(struct context *context) {
    context->yielding = true;
    wake_by(context, context->now);
}

static inline bool context_is_member(const struct context *context) {
    return context->options.acceptor || context->options.proposer;
}
/* A plain client follows the log without its values. */
static inline bool context_follows_outlines(const struct context *context) {
    return !context_is_member(context) && !context->options.delivers;
}

/* Fills in the sender. A message to SELF_LINK is handled later in the same step. */
void context_send(struct context *context, link_id link, struct message *message);
void context_send_unhurried(struct context *context, link_id link, struct message *message);
bool context_congested(struct context *context, link_id link);
void context_reconnect(struct context *context, link_id link, const char *reason);
bool context_has_room(struct context *context, link_id link);
struct link_traffic context_traffic(struct context *context, link_id link);
/* Whether a message has begun to arrive on the link (for NO_LINK, on any), or one has yet to leave,
 * and its bytes moved within `span`. Such a wait is no sign of a failure. */
bool context_is_receiving(struct context *context, link_id link, uint64_t span);
bool context_is_sending(struct context *context, link_id link, uint64_t span);
void context_log(struct context *context, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
void context_halt(struct context *context, const char *reason);

struct id_list {
    char text[4 * MAX_ACCEPTORS + 8];
};
/* "0,2,5", or "none". */
struct id_list list_ids(struct acceptor_set set);

#endif
