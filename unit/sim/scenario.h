/* What a seed draws: the cluster, its settings, and how often things go wrong. */
#ifndef UNIT_SIM_SCENARIO_H
#define UNIT_SIM_SCENARIO_H

#include "unit/sim/sim.h"

enum { SLOWEST_SYNC_US = 4 * SECOND };

/* What a run has much more of than others. */
enum theme {
    THEME_NONE = 0,
    THEME_CHANGES = 1,
    THEME_ANNOUNCING = 2,
    THEME_LOSSES = 4,    /* of disks and of leadership, often where the Q2 is all acceptors */
    THEME_FOUNDINGS = 8, /* from backups, and by emptied nodes; other runs have none */
    THEME_SLOWNESS = 16,
    THEME_OPERATOR = 32,
    THEME_PLACEMENT = 64,
};

/* Odds are "one in so many", and 0 is never. */
struct scenario {
    unsigned themes;
    uint64_t steps; /* until the faults end */
    uint64_t latency_us, sync_us;
    uint64_t loss_odds, repeat_odds, reorder_odds, congestion_odds, late_step_odds;
    uint64_t hesitation_odds; /* that a callback takes less than it is offered, or pauses */
    uint64_t callback_us;     /* for each value delivered */
    uint64_t bandwidth;       /* in bytes a second from each host, or 0 for no limit */
    size_t largest_value;     /* of the usual ones */
    size_t large_value;       /* of a few that take long to send, or 0 */
    bool replicas;            /* each proposer shares a node with the acceptor of its id */
    bool snapshots;           /* applications save and restore */
    bool needs_every_vote;    /* the Q2 is all acceptors; otherwise it seldom is */
    bool fences;
    bool drift;
    bool reckless; /* disks are lost even when the cluster cannot outlive that */
    bool refounds; /* there may be more than one cluster */
    bool heals_everyone;
    void (*ending)(void); /* once the cluster serves again; may be NULL */
    struct node_options options;
};

extern struct scenario scenario;

/* Makes the hosts, and returns the membership in their config file. */
struct membership *scenario_begin(enum focus focus);
void scenario_end(void);

/* For the next value. */
size_t scenario_draw_size(void);

/* A membership to move to, with new hosts for its new members; NULL if there is no room for them.
 * Like all that the scenario draws, it lasts until the run ends. */
struct membership *scenario_draw_target(const struct membership *from);
/* The same membership with one host at a new port, which is returned in `port`. NULL if the host
 * is not a member. */
struct membership *scenario_draw_move(const struct membership *from, const struct host *host,
                                      uint16_t *port);
/* The config file in which every member has a new port, which it takes at once. */
struct membership *scenario_move_all(const struct membership *from);
struct host *scenario_add_client(void);
/* What a config file that lists this membership would hold. */
struct membership *scenario_config_of(const struct membership *membership);
/* For a member that is down, and which the file lists. */
void scenario_give_config(struct host *host, struct membership *config);

#endif
