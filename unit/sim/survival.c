#include "unit/sim/survival.h"

#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/network.h"
#include "unit/sim/scenario.h"

bool survival_keeps(const struct host *host, const struct cluster *cluster) {
    const struct disk *disk = host->disk;
    return disk && !disk->rotten &&
           cluster_leads_to(cluster_with_id(disk->record.cluster), cluster);
}

bool survival_has_state(const struct host *host) {
    return host->disk->durable.base.index <= host->disk->snapshot.index;
}

static bool any_snapshot_was_lost(void) {
    FOR_EACH_HOST (host)
        if (host->disk && host->disk->has_lost_snapshot)
            return true;
    return false;
}

/* Once a snapshot has been lost, a member may find no way on but to drop its log without one. */
void survival_note_write(const struct host *host, const struct store_write *write) {
    struct disk *disk = host->disk;
    if (!host->options.saves || write->base.index <= disk->snapshot.index)
        return;
    REQUIRE(any_snapshot_was_lost(),
            "survival: %s drops its log up to index %" PRIu64 " before it holds a snapshot",
            host->name, write->base.index);
    if (disk->lost_snapshot_index < write->base.index)
        disk->lost_snapshot_index = write->base.index;
}

static bool holds(const struct disk *disk, const struct true_slot *slot, uint64_t number) {
    const struct entry *entry = image_entry(&disk->durable, number);
    return disk->snapshot.index >= slot->last_index ||
           (entry && same_bytes(entry->batch, slot->batch));
}

static bool may_have_dropped(const struct host *voter, const struct cluster *cluster,
                             uint64_t index) {
    const struct disk *disk = voter->disk;
    if (disk->durable.base.index < index)
        return false;
    if (voter->options.saves)
        return disk->lost_snapshot_index >= index;
    return voter->options.retain_bytes || cluster_trim_index(cluster) >= index;
}

static void check_slot(const struct cluster *cluster, uint64_t number) {
    const struct true_slot *slot = &cluster->slots[number];
    if (!slot->decided_by || slot->last_index < slot->first_index)
        return;
    const struct host *owes = NULL;
    FOR_EACH_HOST (host) {
        if (!survival_keeps(host, cluster))
            continue;
        if (holds(host->disk, slot, number))
            return;
        if (checker_holders(slot->decided_by) & host_bit(host) &&
            !may_have_dropped(host, cluster, slot->last_index))
            owes = host;
    }
    REQUIRE(!owes, "survival: index %" PRIu64 " is on no disk, though %s voted for it",
            slot->last_index, owes->name);
}

void survival_check_values(void) {
    for (const struct cluster *cluster = clusters_first(); cluster; cluster = cluster->next)
        for (uint64_t slot = 1; slot <= cluster->chosen && !sim.forked; slot++)
            check_slot(cluster, slot);
}

static bool state_exists(const struct cluster *cluster) {
    FOR_EACH_HOST (host)
        if (survival_keeps(host, cluster) && host->disk->durable.chosen && survival_has_state(host))
            return true;
    return false;
}

void survival_check_change(const struct host *told, const struct membership *target) {
    const struct cluster *cluster = cluster_of(told);
    REQUIRE(cluster_has_run_under(cluster, target),
            "reconfiguration: %s is told that it is done, but the target has chosen nothing",
            told->name);
    if (!scenario.snapshots || !scenario.replicas || !state_exists(cluster) ||
        !membership_same_layout(cluster_newest(cluster), target))
        return;
    /* One that has lost its disk or its snapshot may have had the state when it mattered. */
    struct acceptor_set able = NO_ACCEPTORS;
    for (int id = 0; id < target->acceptor_count; id++) {
        const struct host *host = network_find(&target->acceptors[id]);
        if (!host || host->disk->has_lost ||
            (host->disk->durable.chosen && survival_has_state(host)))
            set_add(&able, id);
    }
    REQUIRE(quorum_reached(target->quorums, PHASE_2, able) ||
                (target->announce && quorum_reached(target->quorums, PHASE_1, able)),
            "reconfiguration: %s is told that it is done, but no Q2 of the target has the state",
            told->name);
}
