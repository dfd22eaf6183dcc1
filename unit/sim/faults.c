#include "unit/sim/faults.h"

#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/network.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

void faults_crash(struct host *host) {
    if (!host->node)
        return;
    TRACE(host, "FAULT: crashes");
    host_crash(host);
    injector_restart_later(host);
}

void faults_crash_many(struct host *unused) {
    (void)unused;
    uint64_t odds = between(1, 2);
    FOR_EACH_HOST (host)
        if (one_in(odds))
            faults_crash(host);
}

void faults_pause(struct host *host) {
    if (!host_is_awake(host))
        return;
    host->paused_until = injector_fault_ends();
    TRACE(host, "FAULT: pauses for %" PRIu64 " us", host->paused_until - sim.now);
    sim.count.pauses++;
}

void faults_fail_allocation(struct host *unused) {
    (void)unused;
    heap_watch.countdown = spread(1, 100);
}

void faults_upset_connection(struct host *host) {
    if (host->node && one_in(3))
        network_stall(host, injector_fault_ends());
    else if (host->node)
        network_break(host);
}

void faults_stale_name(struct host *host) {
    bool all = one_in(3);
    uint64_t until = injector_fault_ends() + spread(100 * MS, 3 * SECOND);
    FOR_EACH_HOST (named) {
        struct host *other = any_host();
        if ((named != host && !all) || named->options.id == NO_ID || other->options.id == NO_ID)
            continue;
        faults_crash(named);
        TRACE(named, "FAULT: its name leads to %s for %" PRIu64 " us", other->name,
              until - sim.now);
        named->stale = (struct stale_name){other, until};
        /* A former member with its id is taken for it, and given its seat. */
        if (other->options.id == named->options.id && other != named)
            injector_expect_healing(false);
    }
}

void faults_hang_disk(struct host *host) {
    if (!host->disk)
        return;
    host->disk->hung_until = injector_fault_ends();
    TRACE(host, "FAULT: its disk hangs for %" PRIu64 " us", host->disk->hung_until - sim.now);
    sim.count.hung_disks++;
}

void faults_fail_disk(struct host *host) {
    if (!host->disk)
        return;
    if (host->disk->snapshot.id && one_in(4)) {
        TRACE(host, "FAULT: its snapshot is damaged");
        disk_lose_snapshot(host->disk);
        return;
    }
    host->disk->failing_until = injector_fault_ends();
    TRACE(host, "FAULT: its disk fails for %" PRIu64 " us", host->disk->failing_until - sim.now);
    sim.count.failed_disks++;
}

/* Whether the nodes that may take the cluster to be unfounded, with this one, could found it. */
static bool could_found_again(const struct host *emptied) {
    const struct membership *config = cluster_newest(clusters_first());
    struct acceptor_set blank = set_of(emptied->options.id);
    FOR_EACH_HOST (host)
        if (host->disk && !host->options.join && !host->disk->durable.chosen)
            set_add(&blank, host->options.id);
    return quorum_reached(config->quorums, PHASE_1, blank) &&
           quorum_reached(config->quorums, PHASE_2, blank);
}

static void wipe(struct host *host) {
    faults_crash(host);
    TRACE(host, "FAULT: its disk is wiped");
    sim.count.wiped_disks++;
    checker_note_loss(host);
    disk_wipe(host->disk);
    /* The checker knows the quorums of only one config file that can found. */
    host->options.join |= host->options.membership != cluster_newest(clusters_first()) ||
                          (!scenario.refounds && could_found_again(host));
}

static bool begin_loss(const struct host *host) {
    if (!host->disk || !cluster_works(sim.cluster) ||
        !(scenario.reckless || needs_are_met_without_disks(UINT64_MAX, host_bit(host))))
        return false;
    injector_expect_healing(false);
    sim.count.losses_q2_all += needs_every_vote(cluster_newest(sim.cluster));
    return true;
}

bool faults_replace_disk(struct host *host) {
    if (!begin_loss(host))
        return false;
    host_stop(host);
    wipe(host);
    host_start(host);
    return true;
}

void faults_lose_disk(struct host *host) {
    if (!begin_loss(host))
        return;
    if (one_in(3)) {
        TRACE(host, "FAULT: its disk is damaged");
        sim.count.damaged_disks++;
        host->disk->rotten = host->disk->has_lost = true;
        return;
    }
    wipe(host);
}

void faults_lose_many_disks(struct host *unused) {
    (void)unused;
    if (!cluster_works(sim.cluster))
        return;
    injector_expect_healing(false);
    FOR_EACH_HOST (host) {
        if (host->disk && !one_in(4))
            wipe(host);
        else if (!one_in(4))
            faults_crash(host);
    }
}
