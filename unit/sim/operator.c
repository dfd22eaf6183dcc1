#include "unit/sim/operator.h"

#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/healing.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/liveness.h"
#include "unit/sim/load.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/signals.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"

static struct work {
    struct host *tool;   /* paxosctl */
    struct host *broken; /* a member that failed by itself, unknown to the operator */
    bool keeps_state;    /* every member had the application's state when the work began */
    const struct membership *target;
} work;

static host_set members(void) {
    return members_of(cluster_newest(sim.cluster));
}

static uint64_t patience_us(void) {
    return 20 * SECOND + 4 * load_failover_bound_us();
}

/* Waits in steps that grow, and returns false once the time is up. */
static bool wait_more(uint64_t since, uint64_t span_us) {
    uint64_t waited = sim.now - since;
    sim_wait(2 * scenario.latency_us + (waited < SECOND ? waited : SECOND) / 4);
    return waited < span_us;
}

/* Each command is a process of its own, which reads the newest file. */
static void start_tool(void) {
    host_crash(work.tool);
    work.tool->options.membership = scenario_config_of(cluster_newest(sim.cluster));
    healing_mend(work.tool);
}

static bool health_allows_losing(const struct host *member) {
    start_tool();
    for (uint64_t since = sim.now; !signals_can_spare(work.tool, member);) {
        if (wait_more(since, work.broken ? SECOND : load_failover_bound_us()))
            continue;
        REQUIRE(work.broken || !work.keeps_state ||
                    !needs_are_met(healing_mended() & ~host_bit(member)),
                "signals: the health check never lets %s be stopped, though it can be",
                member->name);
        sim.count.gates_closed++;
        return false;
    }
    sim.count.gates_passed++;
    return true;
}

static bool is_back(const struct host *member) {
    if (signals_serves(member))
        return true;
    return !work.keeps_state && node_view(member->node).status.flags & STATUS_STRANDED &&
           node_view(member->node).status.flags & STATUS_SEATED;
}

/* With another member broken it may never be, and then the operator goes no further. */
static bool wait_until_back(const struct host *member) {
    uint64_t furthest = 0;
    for (uint64_t since = sim.now; !is_back(member);) {
        uint64_t done = node_view(member->node).status.chosen + member->application->index;
        if (done > furthest) {
            furthest = done;
            since = sim.now;
        }
        if (wait_more(since, work.broken ? 2 * SECOND : patience_us()))
            continue;
        REQUIRE(work.broken, "operator: %s never says that it serves", member->name);
        return false;
    }
    return true;
}

static bool command_is_done(void (*start)(struct host *), struct host *host, uint64_t span_us) {
    host_enter(host);
    start(host);
    host_leave(host);
    for (uint64_t since = sim.now; host->application->commanding;) {
        if (!wait_more(since, span_us)) {
            application_cancel(host);
            return false;
        }
    }
    return !host->application->refused;
}

static void hand_over(struct host *host) {
    application_transfer(host, -1);
}

static void stop(struct host *member) {
    if (member == hosts_leader() && host_is_awake(member) && one_in(2))
        command_is_done(hand_over, member, 2 * SECOND);
    healing_stop(member);
}

static void empty_disk(struct host *host) {
    TRACE(host, "OPERATOR: empties its disk");
    checker_note_loss(host);
    disk_wipe(host->disk);
    application_forget(host);
    host->options.join = true;
}

/* Takes the members one at a time, and passes over those that cannot be spared. */
static void roll(bool replaces_disks) {
    TRACE(NULL, "OPERATOR: %s", replaces_disks ? "replaces the disks" : "restarts the members");
    int left = 4;
    FOR_EACH_HOST (member) {
        if (!(members() & host_bit(member)) || member == work.broken || left-- <= 0 ||
            !health_allows_losing(member))
            continue;
        stop(member);
        load_require_progress("after a member that health could spare has stopped");
        if (replaces_disks && member->disk)
            empty_disk(member);
        healing_mend(member);
        if (!wait_until_back(member))
            return;
    }
}

static void restart_members(void) {
    roll(false);
}

static void replace_disks(void) {
    roll(true);
}

static void reconfigure(struct host *host) {
    application_reconfigure(host, work.target);
}

static void change_members(void) {
    struct membership *next = scenario_draw_target(cluster_newest(sim.cluster));
    if (!next)
        return;
    TRACE(NULL, "OPERATOR: changes the members");
    work.target = next;
    FOR_EACH_HOST (host)
        if (members_of(work.target) & host_bit(host) && host != work.broken)
            healing_mend(host);
    start_tool();
    if (!command_is_done(reconfigure, work.tool, work.broken ? 5 * SECOND : patience_us()))
        return;
    FOR_EACH_HOST (host) {
        if (host->options.id == NO_ID || members_of(work.target) & host_bit(host))
            continue;
        healing_stop(host);
        if (host->disk)
            empty_disk(host);
        if (host == work.broken)
            work.broken = NULL;
    }
    sim.count.removals++;
    load_require_progress("after the members that were removed have stopped");
}

/* All stop, and start at new addresses from a corrected file. Only then is the cluster told. */
static void move_everyone(void) {
    if (work.broken)
        return;
    TRACE(NULL, "OPERATOR: moves all members");
    host_set moving = members();
    struct membership *config = scenario_move_all(cluster_newest(sim.cluster));
    FOR_EACH_HOST (host) {
        if (moving & host_bit(host)) {
            healing_stop(host);
            scenario_give_config(host, config);
            host->options.join = true;
        } else if (host->options.id == NO_ID) {
            healing_stop(host);
            host->options.membership = config;
        }
    }
    FOR_EACH_HOST (host)
        if (moving & host_bit(host) || host->options.id == NO_ID)
            healing_mend(host);
    load_require_progress("after all members have moved");
    work.target = config;
    REQUIRE(command_is_done(reconfigure, work.tool, patience_us()),
            "operator: the members' new addresses cannot be stored");
    FOR_EACH_HOST (host)
        host->former_port = 0;
    sim.count.moves_of_all++;
}

/* A node that has seen slow writes allows the next one three times as long. */
static void wait_for_hang_to_show(const struct host *host) {
    if (!host->node || !host->disk || host->disk->hung_until <= sim.now)
        return;
    for (uint64_t since = sim.now; sim.now - since < 60 * SECOND; sim_wait(SECOND))
        if ((node_view(host->node).status.flags & (STATUS_HOLDS_LOG | STATUS_STALLED)) !=
            STATUS_HOLDS_LOG)
            return;
}

static void let_a_member_fail(void) {
    struct host *host = any_host();
    if (!(members() & host_bit(host)) || !needs_are_met(healing_mended() & ~host_bit(host)))
        return;
    work.broken = host;
    healing_break(host);
    load_require_progress("after a member has failed");
    wait_for_hang_to_show(host);
    sim_wait(5 * SECOND + 8 * hosts_slowest_sync_us());
    if (!host->node)
        signals_check_survives_leader(healing_mended());
}

static bool all_have_the_state(void) {
    if (scenario.replicas && !scenario.snapshots &&
        (scenario.options.retain_bytes || cluster_trim_index(sim.cluster)))
        return false;
    FOR_EACH_HOST (host) {
        if (!(members() & host_bit(host)) || !host->disk || !host->options.delivers)
            continue;
        if (!survival_has_state(host) || host->disk->has_lost_snapshot)
            return false;
    }
    return true;
}

static bool mend_and_wait(void) {
    if (work.broken)
        healing_mend(work.broken);
    work.broken = NULL;
    /* A leader with a Q2 seats a new store even where no other could be elected. */
    for (uint64_t since = sim.now; !needs_are_met(UINT64_MAX);)
        REQUIRE(wait_more(since, patience_us()), "operator: the manual has led to a lost quorum");
    injector_expect_healing(true);
    if (!liveness_wait())
        return false;
    FOR_EACH_HOST (host)
        REQUIRE(!work.keeps_state || !(members() & host_bit(host)) || !host->application->stranded,
                "operator: %s is stranded, though the manual was followed", host->name);
    return true;
}

void operator_run(void) {
    static void (*const procedures[])(void) = {restart_members, replace_disks,  replace_disks,
                                               change_members,  change_members, move_everyone};
    if (sim.host_count == MAX_HOSTS || !members_are_in_place(cluster_newest(sim.cluster)))
        return;
    work = (struct work){.tool = scenario_add_client(), .keeps_state = all_have_the_state()};
    for (uint64_t left = between(1, 2); left; left--) {
        if (one_in(3))
            let_a_member_fail();
        procedures[below(sizeof procedures / sizeof *procedures)]();
        sim.count.procedures++;
        if (!mend_and_wait())
            return;
    }
}
