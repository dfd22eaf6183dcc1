/* What all parts of the simulator share: the clock, the dice, the hosts and the way to fail.
 * A process simulates one run at a time, so each part keeps its state in a static variable. */
#ifndef UNIT_SIM_SIM_H
#define UNIT_SIM_SIM_H

#include "paxos/format/ballot.h"
#include "paxos/node.h"

enum { MS = 1000, SECOND = 1000 * MS, MAX_HOSTS = 64 };

enum focus {
    FOCUS_ALL,
    FOCUS_RECONFIGURE,
    FOCUS_ANNOUNCE,
    FOCUS_BOTH,
    FOCUS_REBUILD,
    FOCUS_RESTORE,
    FOCUS_SLOW,
    FOCUS_OPERATE,
    FOCUS_PLACE,
    FOCUSES
};

/* clang-format off */
#define COUNTERS(X)                                                                                \
    X(seeds) X(steps) X(messages) X(slots) X(values) X(void_batches) X(no_ops) X(reproposals)      \
    X(elections) X(promise_pages) X(direct_votes) X(epochs) X(reconfigurations) X(transfers)       \
    X(refused_commands) X(announcements) X(retirements) X(fallbacks) X(reads) X(checkpoints)       \
    X(trims) X(rebases) X(snapshots) X(restores) X(broken_restores) X(chunks_sent) X(strandings)   \
    X(expiries) X(settled_unseen) X(full_queues) X(crashes) X(aimed_faults) X(lost_writes)         \
    X(pauses) X(partitions) X(broken_connections) X(hung_disks) X(failed_disks) X(wiped_disks)     \
    X(damaged_disks) X(moves) X(failed_allocations) X(partial_heals) X(full_heals)                 \
    X(beyond_healing) X(seeds_with_both) X(competing_changes) X(foundings) X(second_foundings)     \
    X(restored_backups) X(restored_disks) X(losses_q2_all) X(deposed_reads) X(large_values)        \
    X(wrong_connections) X(half_connected) X(runs_under_load) X(timed_failovers)                   \
    X(fenced_values) X(fenced_off) X(short_deliveries) X(application_pauses) X(chunks_put_off)     \
    X(checked_skips) X(halts) X(reconnects) X(procedures) X(gates_passed) X(gates_closed)          \
    X(removals) X(moves_of_all) X(signals_checked) X(forks) X(settled_leaders) X(placement_moves) \
    X(receipts) X(sieges)
/* clang-format on */

struct counters {
#define X(name) uint64_t name;
    COUNTERS(X)
#undef X
    uint64_t digest; /* of every message and write, with its time */
};

/* Bit i stands for sim.hosts[i]. */
typedef uint64_t host_set;

/* Until then, those who dial a host reach another. */
struct stale_name {
    struct host *leads_to;
    uint64_t until;
};

/* A machine. Its node, links and application last from one start to the next crash. */
struct host {
    int number;
    char name[16];
    uint16_t port, former_port; /* the cluster may have yet to hear that it has left that */
    struct stale_name stale;
    struct node_options options;
    uint64_t distance_us; /* its share of each message's delay */
    uint64_t clock_offset, clock_rate;
    struct disk *disk; /* NULL unless it accepts */

    struct node *node;   /* NULL while it is down */
    uint64_t cluster_id; /* the node's, when it was last looked at */
    struct links *links;
    struct application *application;
    bool dying; /* it has crashed in the middle of a call, whose other effects are void */
    uint64_t paused_until, step_at, alarm_at;
    unsigned idle_steps;
    host_set deaf_to;
};

struct sim {
    struct random random;
    uint64_t now;
    bool tracing, digesting;
    bool calm;                 /* the faults are over */
    const struct host *forked; /* its store was edited, so nodes no longer have to agree */
    struct cluster *cluster;   /* the one that operators take to be real */
    struct host *hosts[MAX_HOSTS];
    int host_count;
    struct counters count; /* over all runs */
};

extern struct sim sim;

#define FOR_EACH_HOST(name)                                                                        \
    for (struct host **at_##name = sim.hosts, *(name);                                             \
         at_##name < sim.hosts + sim.host_count && ((name) = *at_##name); at_##name++)

static inline host_set host_bit(const struct host *host) {
    return UINT64_C(1) << host->number;
}

static inline uint64_t below(uint64_t bound) {
    return (random_next(&sim.random) >> 32) * bound >> 32;
}
static inline uint64_t between(uint64_t low, uint64_t high) {
    return low + below(high - low + 1);
}
static inline bool one_in(uint64_t odds) {
    return odds && !below(odds);
}
/* From `low` to `high`, with each order of magnitude about as likely as the next. */
uint64_t spread(uint64_t low, uint64_t high);

static inline struct host *any_host(void) {
    return sim.hosts[below((uint64_t)sim.host_count)];
}

/* Runs one seed, and returns only if it passed. */
void sim_run(uint64_t seed, enum focus focus);

typedef void event_handler(void *subject);
void schedule(uint64_t at, event_handler *handler, void *subject);
/* Runs the events of that much time. Not for use within an event. */
void sim_wait(uint64_t span_us);

_Noreturn void fail(const char *format, ...) PRINTF_LIKE(1, 2);
#define REQUIRE(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))

#endif
