#include "unit/sim/settling.h"

#include "unit/sim/application.h"
#include "unit/sim/healing.h"
#include "unit/sim/host.h"
#include "unit/sim/liveness.h"
#include "unit/sim/needs.h"
#include "unit/sim/network.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

/* An operator's transfer, a hold and a probation may each last minutes. */
#define LONGEST_WAIT_US (1800 * (uint64_t)SECOND)
enum { TICK_US = 400 * MS, MOST_MOVES = 4 };

/* The first on the list that is healthy, or NULL if the list does not decide it. */
static const struct host *preferred(void) {
    const struct leader_preference *prefer = &scenario.options.prefer;
    const struct membership *membership = cluster_newest(sim.cluster);
    if (!healing_is_whole() || !members_are_in_place(membership))
        return NULL;
    for (int i = 0; i < prefer->count; i++) {
        if (prefer->ids[i] >= membership->proposer_count)
            continue;
        const struct host *host = network_find(&membership->proposers[prefer->ids[i]]);
        if (host->options.proposer && !host->application->stranded)
            return host;
    }
    return NULL;
}

static void keep_busy(host_set clients) {
    FOR_EACH_HOST (host) {
        if (!(clients & host_bit(host)) || !host_is_awake(host) ||
            host->application->settled < host->application->submitted)
            continue;
        host_enter(host);
        for (int i = 0; i < 2; i++)
            application_submit(host, SMALLEST_VALUE);
        host_leave(host);
    }
}

static bool means_to_stay(const struct host *leader) {
    const struct host *wanted = preferred();
    enum placement_reason reason = node_view(leader->node).placement;
    return (!wanted || leader == wanted) && reason != PLACEMENT_MOVING;
}

void settling_run(void) {
    TRACE(NULL, "THE LEADER MUST SETTLE");
    bool automatic = scenario.options.prefer.automatic;
    host_set clients = host_bit(any_host()) | (one_in(2) ? random_next(&sim.random) : 0);
    uint64_t quiet_us = (automatic ? 12 : 4) * SECOND + 8 * hosts_slowest_sync_us();
    uint64_t began_at = sim.now, still_since = sim.now, moves = 0;
    for (const struct host *leader = hosts_leader(); sim.now - still_since < quiet_us;) {
        if (automatic || sim.now - began_at < quiet_us)
            keep_busy(clients);
        sim_wait(TICK_US);
        if (!healing_tend())
            return;
        const struct host *now = hosts_leader();
        moves += now && now != leader;
        if (!now || now != leader || !means_to_stay(now))
            still_since = sim.now;
        leader = now ? now : leader;
        REQUIRE(moves <= MOST_MOVES, "placement: the leader keeps moving");
        REQUIRE(sim.now - began_at < LONGEST_WAIT_US,
                "placement: the leader never gets to where it should be");
    }
    sim.count.settled_leaders++;
    sim.count.placement_moves += moves;
    liveness_wait();
}
