#include "unit/sim/load.h"

#include "unit/sim/application.h"
#include "unit/sim/cluster.h"
#include "unit/sim/healing.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/liveness.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"
#include "unit/sim/uplink.h"

static uint64_t round_trip_us(void) {
    uint64_t furthest = 0;
    FOR_EACH_HOST (host)
        if (host->distance_us > furthest)
            furthest = host->distance_us;
    return 5 * furthest + (scenario.callback_us ? 2 * (10 * MS + scenario.callback_us) : 0);
}

/* Each host may have a value ahead of it, and a pipeline may be one slot long. A vote may have to
 * wait for the sync before its own. */
uint64_t load_value_bound_us(size_t size) {
    uint64_t hosts = (uint64_t)sim.host_count;
    /* A lone proposer may send to all acceptors, and one of those relay to all. */
    uint64_t copies = scenario.replicas ? hosts + 2 : 2 * hosts;
    return SECOND + (hosts + 2) * (2 * hosts_slowest_sync_us() + round_trip_us()) +
           copies * uplink_copy_us(size);
}

uint64_t load_failover_bound_us(void) {
    return 5 * SECOND + 15 * (hosts_slowest_sync_us() + round_trip_us());
}

static bool submit(struct host *host, size_t size) {
    if (!host_is_awake(host) || !liveness_must_serve(host))
        return false;
    host_enter(host);
    bool taken = application_submit(host, size);
    host_leave(host);
    return taken;
}

static void keep_others_busy(void) {
    FOR_EACH_HOST (host)
        if (host->node && host->application->settled == host->application->submitted && one_in(2))
            submit(host, SMALLEST_VALUE);
}

void load_choose(size_t size, uint64_t bound_us, const char *when) {
    uint64_t since = sim.now, ticket = 0;
    const struct host *client = NULL;
    /* The small values leave most of a thin link to the large one. */
    size_t chatter = 1000 * (size_t)sim.host_count * (size_t)sim.host_count;
    for (uint64_t interval = round_trip_us() + scenario.sync_us + uplink_copy_us(chatter);
         !client || client->application->settled < ticket; interval += interval / 8) {
        struct host *host = any_host();
        if (!client && submit(host, size)) {
            client = host;
            ticket = host->application->submitted;
            since = sim.now;
        }
        if (client)
            keep_others_busy();
        sim_wait(interval < bound_us / 16 ? interval : bound_us / 16);
        if (!healing_tend())
            return;
        if (healing_changed_at() > since)
            since = healing_changed_at();
        REQUIRE(!client || client->application->settled >= ticket || sim.now - since < bound_us,
                "pace: %s, %s waits more than %.3f s for a value of %zu bytes", when, client->name,
                (double)bound_us / SECOND, size);
    }
}

static bool large_value_is_in_transit(void) {
    FOR_EACH_HOST (host)
        if (host->node && uplink_traffic(host->links).arriving_bytes > scenario.large_value / 2)
            return true;
    return false;
}

void load_require_progress(const char *when) {
    uint32_t first = values_made();
    uint64_t bound_us = load_failover_bound_us() + load_value_bound_us(SMALLEST_VALUE);
    const struct cluster *cluster = sim.cluster;
    host_set asked = 0;
    for (uint64_t since = sim.now, index = cluster->last_index;;
         sim_wait(round_trip_us() + (sim.now - since) / 4)) {
        /* Later values wait for it. */
        if (scenario.large_value && large_value_is_in_transit())
            bound_us = load_failover_bound_us() + load_value_bound_us(scenario.large_value);
        while (index < cluster->last_index)
            if (cluster->values[++index].value->number >= first)
                return;
        REQUIRE(sim.now - since < bound_us, "progress: %s, nothing is chosen for %.3f s", when,
                (double)bound_us / SECOND);
        FOR_EACH_HOST (host) {
            if (asked & host_bit(host) || !host_is_awake(host))
                continue;
            host_enter(host);
            asked |= application_submit(host, SMALLEST_VALUE) ? host_bit(host) : 0;
            host_leave(host);
        }
    }
}

/* Enough values at once to hold a loop for seconds, if it ran all their callbacks in one go. */
static void submit_burst(struct host *host) {
    if (!host_is_awake(host) || !liveness_must_serve(host))
        return;
    host_enter(host);
    uint64_t count = 2 * SECOND / scenario.callback_us;
    while (count && application_submit(host, SMALLEST_VALUE))
        count--;
    host_leave(host);
}

/* Pauses and stalls run their course, and a peer may take seconds to notice a closed connection. */
static void outwait_faults(void) {
    uint64_t until = healing_changed_at() + 4 * SECOND;
    if (injector_last_fault_ends() > until)
        until = injector_last_fault_ends();
    until += SECOND;
    if (until > sim.now)
        sim_wait(until - sim.now);
}

/* Copies of earlier values may still be on their way to those that nothing waits for. */
static void drain_links(void) {
    uint64_t bound_us = 60 * SECOND + 16 * load_value_bound_us(scenario.large_value);
    for (uint64_t since = sim.now, idle_since = sim.now;
         scenario.bandwidth && sim.now - idle_since < 300 * MS; sim_wait(100 * MS)) {
        FOR_EACH_HOST (host)
            if (host->node && uplink_traffic(host->links).unsent_bytes > scenario.bandwidth / 20)
                idle_since = sim.now;
        REQUIRE(sim.now - since < bound_us, "pace: nothing is submitted, yet the links stay full");
    }
}

static void carry_load(void) {
    /* A broken host may lead, or disturb, until the load shows it up. */
    uint64_t extra_us = healing_is_whole() ? 0 : load_failover_bound_us();
    outwait_faults();
    drain_links();
    TRACE(NULL, "THE LOAD BEGINS");
    load_choose(SMALLEST_VALUE, load_failover_bound_us() + load_value_bound_us(SMALLEST_VALUE),
                "at first");
    uint64_t elections = sim.count.elections, epoch = sim.cluster->epoch;
    for (uint64_t values = between(1, 3); values; values--) {
        size_t size = scenario.large_value ? scenario.large_value : scenario.largest_value;
        sim.count.large_values += scenario.large_value != 0;
        load_choose(size, load_value_bound_us(size) + extra_us, "under load");
        if (scenario.callback_us)
            submit_burst(any_host());
        if (!liveness_wait())
            return;
        drain_links();
        REQUIRE(extra_us || sim.count.elections == elections || sim.cluster->epoch != epoch,
                "pace: load alone brings an election");
    }
    sim.count.runs_under_load++;
}

static void lose_leader(void) {
    struct host *leader = hosts_leader();
    if (!leader || !healing_is_whole() || !needs_are_met(~host_bit(leader)))
        return;
    TRACE(leader, "THE LEADER FAILS");
    healing_break(leader);
    load_choose(SMALLEST_VALUE, load_failover_bound_us() + load_value_bound_us(SMALLEST_VALUE),
                "after the leader fails");
    sim.count.timed_failovers++;
    liveness_wait();
}

void load_run(void) {
    carry_load();
    lose_leader();
}
