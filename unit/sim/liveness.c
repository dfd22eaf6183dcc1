#include "unit/sim/liveness.h"

#include "unit/sim/application.h"
#include "unit/sim/disk.h"
#include "unit/sim/healing.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"
#include "unit/sim/uplink.h"

static struct liveness {
    const struct application *probed[MAX_HOSTS]; /* it has submitted and read since it started */
    uint64_t goals[MAX_HOSTS], furthest[MAX_HOSTS], incarnations[MAX_HOSTS];
    uint64_t moved_at;
} liveness;

static host_set members(void) {
    return members_of(cluster_newest(sim.cluster));
}

bool liveness_must_serve(const struct host *host) {
    if (!(healing_mended() & host_bit(host)) || !host->node)
        return false;
    if (host->options.id != NO_ID)
        return members() & host_bit(host);
    return members_of(node_view(host->node).membership) & members() & healing_mended();
}

static void probe(struct host *host) {
    host_enter(host);
    if (application_submit(host, scenario_draw_size())) {
        liveness.probed[host->number] = host->application;
        liveness.goals[host->number] = sim.cluster->last_index + 1;
        application_read(host);
    }
    host_leave(host);
}

static bool can_supply(const struct host *source, const struct host *host, uint64_t index) {
    if (!survival_keeps(source, sim.cluster))
        return false;
    /* One that has moved, with the cluster not told, is neither a member nor a former one. */
    if (!(members() & host_bit(source)) && source->disk->record.incarnation &&
        source->disk->record.incarnation ==
            cluster_newest(sim.cluster)->incarnations[source->options.id])
        return false;
    const struct image *log = &source->disk->written;
    return (host->options.restores && source->disk->snapshot.index >= index) ||
           (log->base.index < index && sim.cluster->slots[log->chosen].last_index >= index &&
            members() & host_bit(source));
}

/* Whether any disk still has that value for it. If so, a host with such a disk is mended. */
static bool supply(const struct host *host, uint64_t index) {
    struct host *found = NULL;
    FOR_EACH_HOST (source) {
        if (!can_supply(source, host, index) ||
            (!host->options.saves && !(members() & host_bit(source))))
            continue;
        if (healing_mended() & members() & host_bit(source))
            return true;
        if (!found || members() & host_bit(source))
            found = source;
    }
    if (found)
        healing_mend(found);
    return found != NULL;
}

static bool lacks_seat(const struct host *host) {
    const struct membership *membership = cluster_newest(sim.cluster);
    int id = host->options.id;
    return host->disk && id < membership->acceptor_count &&
           (host->disk->rotten || membership->incarnations[id] != host->disk->record.incarnation);
}

/* What the host still waits for, or NULL. */
static const char *complaint_of(struct host *host) {
    const struct application *application = host->application;
    const struct application **probed = &liveness.probed[host->number];
    /* A learner that skips history also skips what is trimmed, which may be its own probe. */
    if (application->submitted && application->settled == application->submitted &&
        (application->submits[application->submitted]->dropped ||
         (application->starts_anywhere && host->options.delivers &&
          application->readable == application->reads)))
        *probed = NULL;
    if (*probed != application && host_is_awake(host))
        probe(host);
    if (!host->node || *probed != application || application->settled < application->submitted)
        return "its submits to be settled";
    if (application->commanding)
        return "its command to end";
    if (lacks_seat(host))
        return "a seat";
    if (application->stranded && !supply(host, application->index + 1))
        return NULL;
    if (host->options.delivers && application->index < liveness.goals[host->number])
        return "values";
    return application->readable < application->reads ? "its reads" : NULL;
}

/* A run that is about changes makes one at the end, if the faults have let none through. */
static bool start_a_change(void) {
    if (!(scenario.themes & THEME_CHANGES) || cluster_newest(sim.cluster)->revision)
        return false;
    FOR_EACH_HOST (host) {
        if (!liveness_must_serve(host) || !host_is_awake(host))
            continue;
        const struct membership *target = scenario_draw_target(cluster_newest(sim.cluster));
        if (!target)
            return false;
        FOR_EACH_HOST (other)
            healing_mend(other);
        host_enter(host);
        application_reconfigure(host, target);
        host_leave(host);
        return true;
    }
    return false;
}

/* The time allowed starts again whenever another host is called for, and while a backlog shrinks:
 * that is finite, since nothing but the probes is submitted any more. */
static uint64_t deadline(void) {
    FOR_EACH_HOST (host) {
        if (!(healing_mended() & host_bit(host)) || !host->node)
            continue;
        /* Commands are a backlog too, since the leader takes one target at a time. */
        uint64_t done = node_view(host->node).status.index + host->application->index +
                        host->application->settled + !host->application->commanding;
        /* A store that finds its damage only now starts again from nothing. */
        uint64_t incarnation = host->disk ? host->disk->record.incarnation : 0;
        if (incarnation != liveness.incarnations[host->number])
            liveness.furthest[host->number] = 0;
        liveness.incarnations[host->number] = incarnation;
        if (done > liveness.furthest[host->number]) {
            liveness.furthest[host->number] = done;
            liveness.moved_at = sim.now;
        }
    }
    if (healing_changed_at() > liveness.moved_at)
        liveness.moved_at = healing_changed_at();
    return liveness.moved_at + 60 * SECOND + 30 * hosts_slowest_sync_us() +
           4 * (uint64_t)sim.host_count * uplink_copy_us(scenario.large_value);
}

static bool all_are_served(void) {
    uint64_t until = deadline();
    bool served = true;
    FOR_EACH_HOST (host) {
        const char *complaint = liveness_must_serve(host) ? complaint_of(host) : NULL;
        REQUIRE(!complaint || sim.now < until, "progress: %s still waits for %s", host->name,
                complaint);
        served &= !complaint;
    }
    return served;
}

bool liveness_wait(void) {
    liveness = (struct liveness){.moved_at = sim.now};
    for (uint64_t interval = 4 * scenario.latency_us + scenario.sync_us; healing_tend();) {
        if (all_are_served() && !start_a_change())
            return true;
        if (interval < 100 * MS)
            interval += interval / 2;
        sim_wait(interval);
    }
    REQUIRE(!injector_expects_healing(), "progress: no disk was lost, yet no set of hosts will do");
    sim.count.beyond_healing++;
    return false;
}

/* Only hosts that need not be served still have one, and it would upset the ending. */
static bool end_commands(void) {
    bool any = false;
    FOR_EACH_HOST (host) {
        if (host->node && host->application->commanding) {
            application_cancel(host);
            any = true;
        }
    }
    if (any)
        sim_wait(4 * SECOND);
    return !any || liveness_wait();
}

bool liveness_run(void) {
    TRACE(NULL, "THE FAULTS END");
    sim.calm = true;
    heap_watch.countdown = 0;
    bool everyone = scenario.heals_everyone;
    FOR_EACH_HOST (host)
        /* A command may wait for a host that stays broken. */
        if (host->node && host->application->commanding &&
            (!everyone || !injector_expects_healing()))
            application_cancel(host);
    healing_begin(everyone);
    if (!liveness_wait() || (scenario.ending && !end_commands()))
        return false;
    sim.count.full_heals += everyone;
    sim.count.partial_heals += !everyone;
    return true;
}
