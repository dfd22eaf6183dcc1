/* What a seed draws: the cluster, its settings, and how often things go wrong. */
#ifndef UNIT_SIM_SCENARIO_H
#define UNIT_SIM_SCENARIO_H

#include "unit/sim/sim.h"

/* Odds are "one in so many", and 0 is never. */
struct scenario {
    bool favours_changes, favours_announcing;
    uint64_t steps; /* until the faults end */
    uint64_t latency_us, sync_us;
    uint64_t loss_odds, repeat_odds, reorder_odds, congestion_odds, late_step_odds;
    size_t largest_value;
    bool replicas;  /* each proposer shares a node with the acceptor of its id */
    bool snapshots; /* applications save and restore */
    bool drift;
    bool reckless; /* disks are lost even when the cluster cannot outlive that */
    struct node_options options;
};

extern struct scenario scenario;

/* Makes the hosts, and returns the membership in their config file. */
struct membership *scenario_begin(enum focus focus);
void scenario_end(void);

/* A membership to move to, with new hosts for its new members; NULL if there is no room for them.
 * Like all that the scenario draws, it lasts until the run ends. */
struct membership *scenario_draw_target(const struct membership *from);
/* The same membership with one host at a new port, which is returned in `port`. NULL if the host
 * is not a member. */
struct membership *scenario_draw_move(const struct membership *from, const struct host *host,
                                      uint16_t *port);
/* What a config file that lists this membership would hold. */
struct membership *scenario_config_of(const struct membership *membership);

#endif
