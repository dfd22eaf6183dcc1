#include "unit/sim/liveness.h"

#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

/* The time allowed starts again whenever a new epoch or announcement calls for another host, and
 * while a backlog shrinks: that is finite, since nothing but the probes is submitted any more. */
enum { TIMEOUT_US = 60 * SECOND };

enum fate { FATE_DOWN, FATE_CUT_OFF, FATE_DEAF, FATE_MUTE, FATE_HUNG_DISK, FATES };

static struct liveness {
    host_set healed, deaf, mute;
    host_set probed; /* these have submitted and read since they were healed */
    uint64_t goals[MAX_HOSTS], furthest[MAX_HOSTS];
    uint64_t deadline, interval;
    bool everyone, over;
} liveness;

static void apply_fates(void) {
    FOR_EACH_HOST (host)
        host->deaf_to = liveness.deaf & host_bit(host) ? UINT64_MAX : liveness.mute;
}

static void heal(struct host *host) {
    TRACE(host, "IS HEALED");
    liveness.healed |= host_bit(host);
    liveness.deaf &= ~host_bit(host);
    liveness.mute &= ~host_bit(host);
    liveness.deadline = sim.now + TIMEOUT_US;
    if (host->disk)
        host->disk->hung_until = host->disk->failing_until = 0;
    apply_fates();
    host_start(host);
}

static void leave_broken(struct host *host) {
    enum fate fate = one_in(2) ? FATE_DOWN : below(FATES);
    if (fate == FATE_DOWN || !host->node || (fate == FATE_HUNG_DISK && !host->disk)) {
        host_crash(host);
        return;
    }
    static const char *const names[FATES] = {"", "cut off", "deaf", "mute", "on a hung disk"};
    TRACE(host, "STAYS %s", names[fate]);
    if (fate == FATE_CUT_OFF || fate == FATE_DEAF)
        liveness.deaf |= host_bit(host);
    if (fate == FATE_CUT_OFF || fate == FATE_MUTE)
        liveness.mute |= host_bit(host);
    if (fate == FATE_HUNG_DISK)
        host->disk->hung_until = UINT64_MAX;
}

/* Adds as few hosts as will do. False if even all of them would not. */
static bool heal_what_is_needed(void) {
    if (needs_are_met(liveness.healed))
        return true;
    host_set wanted = UINT64_MAX;
    if (!needs_are_met(wanted))
        return false;
    uint64_t count = (uint64_t)sim.host_count;
    for (uint64_t i = 0, first = below(count); i < count; i++) {
        host_set bit = host_bit(sim.hosts[(first + i) % count]);
        if (!(liveness.healed & bit) && needs_are_met(wanted & ~bit))
            wanted &= ~bit;
    }
    FOR_EACH_HOST (host)
        if (wanted & ~liveness.healed & host_bit(host))
            heal(host);
    return true;
}

/* A host outside the membership is served only if it knows where to find a working member. */
static bool must_be_served(const struct host *host, host_set members) {
    if (!(liveness.healed & host_bit(host)))
        return false;
    if (host->options.id != NO_ID)
        return members & host_bit(host);
    return members_of(node_view(host->node).membership) & members & liveness.healed;
}

static void probe(struct host *host) {
    host_enter(host);
    if (application_submit(host)) {
        liveness.probed |= host_bit(host);
        liveness.goals[host->number] = applications_last_index() + 1;
        if (host->options.delivers)
            application_read(host);
    }
    host_leave(host);
}

static bool can_be_had(const struct host *host, host_set members) {
    uint64_t wanted = host->application->index + 1;
    FOR_EACH_HOST (source) {
        if (!source->disk || !(liveness.healed & members & host_bit(source)))
            continue;
        const struct disk *disk = source->disk;
        if (disk->written.base.index < wanted ||
            (host->options.restores && disk->snapshot.index >= wanted))
            return true;
    }
    return false;
}

/* What the host still waits for, or NULL. */
static const char *complaint_of(struct host *host, host_set members) {
    const struct application *application = host->application;
    if (application->submitted && application->submits[application->submitted]->expired)
        liveness.probed &= ~host_bit(host);
    if (!(liveness.probed & host_bit(host)) && host->paused_until <= sim.now)
        probe(host);
    if (!(liveness.probed & host_bit(host)) || application->settled < application->submitted)
        return "its submits to be settled";
    if (application->commanding)
        return "its command to end";
    const struct membership *membership = checker_membership(checker_epoch());
    int id = host->options.id;
    if (host->disk && id < membership->acceptor_count &&
        (host->disk->rotten || membership->incarnations[id] != host->disk->record.incarnation))
        return "a seat";
    if (!host->options.delivers || (application->stranded && !can_be_had(host, members)))
        return NULL;
    if (application->index < liveness.goals[host->number] && !application->starts_anywhere)
        return "values";
    return application->readable < application->reads ? "its reads" : NULL;
}

/* A run that is about changes makes one at the end, if the faults have let none through. */
static bool owes_a_change(void) {
    return scenario.favours_changes && !checker_was_reconfigured();
}

static bool start_a_change(host_set members) {
    FOR_EACH_HOST (host) {
        if (!must_be_served(host, members) || host->paused_until > sim.now)
            continue;
        const struct membership *target = scenario_draw_target(checker_membership(checker_epoch()));
        if (!target)
            return false;
        FOR_EACH_HOST (other)
            heal(other);
        host_enter(host);
        application_reconfigure(host, target);
        host_leave(host);
        return true;
    }
    return false;
}

static void allow_for_backlog(void) {
    FOR_EACH_HOST (host) {
        if (!(liveness.healed & host_bit(host)) || !host->node)
            continue;
        uint64_t done = node_view(host->node).status.index + host->application->index +
                        host->application->settled;
        if (done > liveness.furthest[host->number]) {
            liveness.furthest[host->number] = done;
            liveness.deadline = sim.now + TIMEOUT_US;
        }
    }
}

static void inspect(void *unused) {
    if (!heal_what_is_needed()) {
        REQUIRE(injector_took_a_seat(), "progress: no disk was lost, yet no set of hosts will do");
        sim.count.beyond_healing++;
        liveness.over = true;
        return;
    }
    allow_for_backlog();
    host_set members = members_of(checker_membership(checker_epoch()));
    liveness.over = true;
    FOR_EACH_HOST (host) {
        const char *complaint = must_be_served(host, members) ? complaint_of(host, members) : NULL;
        REQUIRE(!complaint || sim.now < liveness.deadline, "progress: %s still waits for %s",
                host->name, complaint);
        liveness.over &= !complaint;
    }
    if (liveness.over && owes_a_change() && start_a_change(members))
        liveness.over = false;
    sim.count.full_heals += liveness.over && liveness.everyone;
    sim.count.partial_heals += liveness.over && !liveness.everyone;
    if (liveness.interval < 100 * MS)
        liveness.interval += liveness.interval / 2;
    schedule(sim.now + liveness.interval, inspect, unused);
}

void liveness_begin(void) {
    TRACE(NULL, "THE FAULTS END");
    sim.calm = true;
    heap_watch.countdown = 0;
    liveness = (struct liveness){.everyone = one_in(5)};
    liveness.interval = 4 * scenario.latency_us + scenario.sync_us;
    FOR_EACH_HOST (host) {
        /* A command may wait for a host that stays broken. */
        if (host->node && host->application->commanding &&
            (!liveness.everyone || injector_took_a_seat()))
            application_cancel(host);
        if (liveness.everyone || (host->options.id == NO_ID && !one_in(4)))
            heal(host);
    }
    heal_what_is_needed();
    FOR_EACH_HOST (host)
        if (!(liveness.healed & host_bit(host)))
            leave_broken(host);
    apply_fates();
    inspect(NULL);
}

bool liveness_is_over(void) {
    return liveness.over;
}
