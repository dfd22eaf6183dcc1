/* The inside of a node: one struct for each part, and the few services that all parts use. */
#ifndef PAXOS_CORE_H
#define PAXOS_CORE_H

#include "paxos/acceptor.h"
#include "paxos/announcer.h"
#include "paxos/barrier.h"
#include "paxos/catch_up.h"
#include "paxos/client.h"
#include "paxos/command.h"
#include "paxos/delivery.h"
#include "paxos/election.h"
#include "paxos/format/ballot.h"
#include "paxos/intake.h"
#include "paxos/journal.h"
#include "paxos/leader.h"
#include "paxos/leader_watch.h"
#include "paxos/learner.h"
#include "paxos/log/log_state.h"
#include "paxos/log/window.h"
#include "paxos/log_server.h"
#include "paxos/node.h"
#include "paxos/peers.h"
#include "paxos/phase1.h"
#include "paxos/phase2.h"
#include "paxos/read_rounds.h"
#include "paxos/snapshots.h"
#include "paxos/steward.h"
#include "paxos/subscribers.h"
#include "paxos/survey.h"

#define MILLISECOND UINT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX
#define HEARTBEAT_INTERVAL (100 * MILLISECOND)
/* After this much silence a leader, or one of its acceptors, counts as gone. */
#define SILENCE_LIMIT (700 * MILLISECOND)
/* Shorter waits would mistake a busy scheduler for a failure. */
#define MIN_TIMEOUT (20 * MILLISECOND)

struct node {
    struct node_options options;
    struct node_effects effects;
    struct random random;
    uint64_t now, wake_at;
    bool started, halted;
    bool again; /* a request came in during this step */
    uint64_t cluster;
    uint64_t foreign_logged_at;
    unsigned fetch_slowness; /* how often the wait for a page has been doubled */
    uint64_t fetch_slowed_at;
    struct mailbox own_mail;

    struct log_state state;
    struct window window;
    struct peers peers;
    struct survey survey;
    struct subscribers subscribers;
    struct leader_watch watch;

    struct learner learner;
    struct catch_up catch_up;
    struct delivery delivery;
    struct snapshots snapshots;

    struct acceptor acceptor;
    struct journal journal;
    struct log_server log_server;

    struct election election;
    struct phase1 phase1;
    struct leader leader;
    struct phase2 phase2;
    struct intake intake;
    struct read_rounds read_rounds;
    struct announcer announcer;
    struct steward steward;

    struct client client;
    struct barrier barrier;
    struct command_run command;
};

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}
static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

/* Whether that time has come. If not, the node is stepped again by then. */
static inline bool node_due(struct node *node, uint64_t at) {
    if (at <= node->now)
        return true;
    node->wake_at = min_u64(node->wake_at, at);
    return false;
}
/* Whether something happened at all, and less than `span` ago. */
static inline bool node_within(const struct node *node, uint64_t at, uint64_t span) {
    return at && node->now - at < span;
}

static inline uint64_t node_fetch_timeout(const struct node *node) {
    return SECOND << node->fetch_slowness;
}

static inline uint64_t node_epoch(const struct node *node) {
    return node->state.membership->epoch;
}
/* Such an epoch chooses nothing but the next, which seats the founders. */
static inline bool node_is_founding(const struct node *node) {
    return membership_awaits_founding(node->state.membership);
}
static inline bool node_announces(const struct node *node) {
    return node->state.membership->announce && !node_is_founding(node);
}
static inline bool node_is_member(const struct node *node) {
    return node->options.acceptor || node->options.proposer;
}
/* A plain client follows the log without its values. */
static inline bool node_follows_outlines(const struct node *node) {
    return !node_is_member(node) && !node->options.delivers;
}
static inline struct acceptor_set node_everyone(const struct node *node) {
    return set_of_first(node->state.membership->acceptor_count);
}

/* How large a run or a batch may grow, with this much under way. Over long links that is cut into
 * several, so that each hop can pass one on while the next is still arriving. */
static inline uint64_t node_batch_limit(const struct node *node, uint64_t bytes_under_way) {
    uint64_t most = node->options.limits.batch_bytes;
    return node->survey.far ? min_u64(most, max_u64(bytes_under_way / 8, 256)) : most;
}

/* Fills in the sender. A message to SELF_LINK is handled later in the same step. */
void node_send(struct node *node, link_id link, struct message *message);
void node_send_unhurried(struct node *node, link_id link, struct message *message);
bool node_congested(struct node *node, link_id link);
/* A page or a chunk has come, that was asked for then; 0 if the node had given up on it. */
void node_time_fetch(struct node *node, uint64_t asked_at);
void node_log(struct node *node, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);
void node_halt(struct node *node, const char *reason);

void dispatch_message(struct node *node, link_id link, const struct message *message);

struct id_list {
    char text[4 * MAX_ACCEPTORS + 8];
};
/* "0,2,5", or "none". */
struct id_list node_list_ids(struct acceptor_set set);

#endif
