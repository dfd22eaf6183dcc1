#include "unit/sim/healing.h"

#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"

enum fate { FATE_DOWN, FATE_CUT_OFF, FATE_DEAF, FATE_MUTE, FATE_HUNG_DISK, FATE_HALF, FATES };

static struct healing {
    const struct cluster *cluster;
    host_set mended, deaf, mute;
    host_set unlinked[MAX_HOSTS]; /* those that a half-connected host has no link with */
    struct {
        uint64_t ballot, index;
    } led[MAX_HOSTS];
    uint64_t changed_at;
} healing;

host_set healing_mended(void) {
    return healing.mended;
}

bool healing_is_whole(void) {
    return __builtin_popcountll(healing.mended) == sim.host_count;
}

uint64_t healing_changed_at(void) {
    return healing.changed_at;
}

static void apply_fates(void) {
    FOR_EACH_HOST (host) {
        host->deaf_to = healing.deaf & host_bit(host) ? UINT64_MAX : healing.mute;
        host->deaf_to |= healing.unlinked[host->number];
        FOR_EACH_HOST (other)
            if (healing.unlinked[other->number] & host_bit(host))
                host->deaf_to |= host_bit(other);
    }
}

static void mend_links(const struct host *host) {
    healing.deaf &= ~host_bit(host);
    healing.mute &= ~host_bit(host);
    healing.unlinked[host->number] = 0;
    healing.changed_at = sim.now;
    apply_fates();
}

void healing_mend(struct host *host) {
    if (healing.mended & host_bit(host) && host->node)
        return;
    TRACE(host, "IS HEALED");
    healing.mended |= host_bit(host);
    if (host->disk)
        host->disk->hung_until = host->disk->failing_until = 0;
    mend_links(host);
    host_start(host);
}

void healing_stop(struct host *host) {
    healing.mended &= ~host_bit(host);
    host_stop(host);
}

static void half_connect(const struct host *host) {
    host_set others = one_in(2) ? host_bit(any_host()) : random_next(&sim.random);
    healing.unlinked[host->number] = others & ~host_bit(host);
    TRACE(host, "has no link with hosts x%" PRIx64, healing.unlinked[host->number]);
    sim.count.half_connected++;
}

void healing_break(struct host *host) {
    healing.mended &= ~host_bit(host);
    enum fate fate = one_in(3) ? FATE_DOWN : one_in(3) ? FATE_HALF : below(FATES);
    if (fate == FATE_DOWN || !host->node || (fate == FATE_HUNG_DISK && !host->disk)) {
        host_crash(host);
        return;
    }
    static const char *const names[FATES] = {"",     "cut off",        "deaf",
                                             "mute", "on a hung disk", "half connected"};
    TRACE(host, "STAYS %s", names[fate]);
    if (fate == FATE_CUT_OFF || fate == FATE_DEAF)
        healing.deaf |= host_bit(host);
    if (fate == FATE_CUT_OFF || fate == FATE_MUTE)
        healing.mute |= host_bit(host);
    if (fate == FATE_HALF)
        half_connect(host);
    if (fate == FATE_HUNG_DISK || (fate == FATE_HALF && host->disk && one_in(2))) {
        TRACE(host, "its disk hangs for good");
        host->disk->hung_until = UINT64_MAX;
    }
    apply_fates();
}

/* Adds as few hosts as will do. */
static bool mend_what_is_needed(void) {
    if (needs_are_met(healing.mended))
        return true;
    host_set wanted = UINT64_MAX;
    if (!needs_are_met(wanted))
        return false;
    uint64_t count = (uint64_t)sim.host_count;
    for (uint64_t i = 0, first = below(count); i < count; i++) {
        host_set bit = host_bit(sim.hosts[(first + i) % count]);
        if (!(healing.mended & bit) && needs_are_met(wanted & ~bit))
            wanted &= ~bit;
    }
    FOR_EACH_HOST (host)
        if (wanted & host_bit(host))
            healing_mend(host);
    return true;
}

/* Nothing is forwarded, so a leader that works need not serve those that it has no link with. Once
 * it has shown that it gets values chosen, it is given its links back. */
static void try_half_connected_leader(struct host *host) {
    if (!healing.unlinked[host->number] || !host->options.proposer || !host_is_awake(host))
        return;
    struct node_view view = node_view(host->node);
    uint64_t ballot = view.leading ? view.status.leader : 0;
    if (!ballot)
        return;
    if (ballot != healing.led[host->number].ballot) {
        healing.led[host->number].ballot = ballot;
        healing.led[host->number].index = sim.cluster->last_index;
        host_enter(host);
        application_submit(host, SMALLEST_VALUE);
        host_leave(host);
    } else if (ballot == sim.cluster->highest_ballot &&
               sim.cluster->last_index > healing.led[host->number].index) {
        TRACE(host, "GETS ITS LINKS BACK");
        mend_links(host);
    }
}

/* A lone proposer keeps little of the log, so acceptors must be able to fetch it from each other.
 */
static void link_last_holder(const struct host *host) {
    if (scenario.replicas || !healing.unlinked[host->number] || !host->disk ||
        sim.now < healing.changed_at + 30 * SECOND)
        return;
    FOR_EACH_HOST (other) {
        if (healing.mended & host_bit(other) && other->disk &&
            other->disk->written.chosen < host->disk->written.chosen) {
            TRACE(host, "GETS ITS LINKS BACK");
            mend_links(host);
            return;
        }
    }
}

/* As the manual says of two clusters: decide which is real, and empty the other's directories. */
static void leave_one_cluster(void) {
    const struct cluster *before = healing.cluster;
    healing.cluster = sim.cluster;
    if (!scenario.refounds || before == sim.cluster || (before && before == sim.cluster->origin) ||
        sim.cluster == clusters_first())
        return;
    TRACE(NULL, "CLUSTER %" PRIx64 " IS THE REAL ONE", sim.cluster->id);
    FOR_EACH_HOST (host) {
        if (cluster_of(host) != sim.cluster || (host->disk && !survival_keeps(host, sim.cluster)))
            host_crash(host);
        if (host->node)
            continue;
        bool foreign = host->disk && !survival_keeps(host, sim.cluster);
        host->options.join |= foreign || sim.cluster->working_epoch;
        application_forget(host);
        if (foreign) {
            checker_note_loss(host);
            disk_wipe(host->disk);
        }
    }
    FOR_EACH_HOST (host)
        if (healing.mended & host_bit(host))
            healing_mend(host);
}

bool healing_tend(void) {
    leave_one_cluster();
    FOR_EACH_HOST (host) {
        if (healing.mended & host_bit(host))
            healing_mend(host);
        try_half_connected_leader(host);
        link_last_holder(host);
    }
    return mend_what_is_needed();
}

void healing_begin(bool everyone) {
    healing = (struct healing){0};
    leave_one_cluster();
    FOR_EACH_HOST (host)
        if (everyone || (host->options.id == NO_ID && !one_in(4)))
            healing_mend(host);
    mend_what_is_needed();
    FOR_EACH_HOST (host)
        if (!(healing.mended & host_bit(host)))
            healing_break(host);
    apply_fates();
}
