#include "unit/sim/backups.h"

#include "paxos/log/refound.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/faults.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <utlist.h>

enum { MOST_BACKUPS = 3 };

struct backup {
    const struct cluster *source;
    struct disk disk; /* as backed up, and then as restored */
    struct membership *config;
    struct backup *next;
};

static struct backups {
    struct backup *all, *restored;
    int count;
} backups;

void backups_begin(void) {
    backups = (struct backups){0};
}

void backups_end(void) {
    for (struct backup *each = backups.all; each; each = each->next)
        disk_wipe(&each->disk);
}

/* What docs/storage.md says that a restored log holds: the chosen prefix, then the votes that go on
 * from it or else a snapshot that reaches further, and then the new members. */
static struct cluster *origin_of(const struct backup *backup, const struct store_write *write) {
    const struct image *image = &backup->disk.durable;
    struct cluster *origin = cluster_copy(backup->source, image->chosen);
    if (backup->disk.snapshot.index > origin->last_index)
        cluster_skip_to(origin, backup->source, backup->disk.snapshot.index);
    while (origin->chosen + 1 < write->chosen) {
        const struct entry *vote = image_entry(image, origin->chosen + 1);
        REQUIRE(vote, "restore: the log goes past a gap at slot %" PRIu64, origin->chosen + 1);
        cluster_append(origin, vote);
    }
    cluster_append(origin, &write->entries.items[0]);
    REQUIRE(origin->chosen == write->checkpoint.slot &&
                origin->last_index == write->checkpoint.index &&
                membership_same_layout(cluster_newest(origin), backup->config),
            "restore: the new cluster does not start where the backup ends");
    origin->id = cluster_newest(origin)->cluster;
    origin->working_epoch = origin->epoch;
    return origin;
}

static void refound_backup(struct backup *backup) {
    struct store_request load = {.operation = STORE_LOAD}, write = {.operation = STORE_WRITE};
    image_load(&backup->disk.durable, &load.load);
    load.load.snapshot = backup->disk.snapshot;
    struct refounding refounding = {.target = backup->config, .seed = random_next(&sim.random)};
    struct error error;
    REQUIRE(refound(&refounding, &load.load, &write.write, &error), "restore: %s", error.text);
    sim.cluster = origin_of(backup, &write.write);
    image_write(&backup->disk.durable, &write.write);
    store_request_clear(&load);
    store_request_clear(&write);
}

static void restore_on(struct host *host, const struct backup *backup) {
    faults_crash(host);
    TRACE(host, "IS RESTORED from the backup");
    scenario_give_config(host, backup->config);
    host->options.join = !host->disk || one_in(2);
    if (!host->disk)
        return;
    checker_note_loss(host);
    disk_copy(host->disk, &backup->disk);
    sim.count.restored_disks++;
}

static void restore(void *subject) {
    struct backup *backup = subject;
    if (sim.calm)
        return;
    const struct membership *old = cluster_newest(backup->source);
    backup->config = one_in(2) ? scenario_config_of(old) : scenario_draw_target(old);
    if (!backup->config)
        return;
    refound_backup(backup);
    backups.restored = backup;
    TRACE(NULL, "RESTORED: cluster %" PRIx64, sim.cluster->id);
    sim.count.restored_backups++;
    bool careless = one_in(3);
    host_set members = members_of(backup->config);
    FOR_EACH_HOST (host) {
        if (careless && one_in(3))
            continue;
        if (members & host_bit(host)) {
            restore_on(host, backup);
            continue;
        }
        faults_crash(host);
        if (host->options.id == NO_ID)
            host->options.membership = backup->config;
    }
    injector_expect_healing(!careless && needs_are_met(UINT64_MAX));
}

void backups_restore_cluster(struct host *host) {
    if (!host->disk || host->disk->rotten || !host->disk->durable.chosen ||
        backups.count == MOST_BACKUPS)
        return;
    TRACE(host, "IS BACKED UP");
    struct backup *backup = NEW(struct backup);
    backup->source = cluster_with_id(host->disk->record.cluster);
    disk_copy(&backup->disk, host->disk);
    LL_PREPEND(backups.all, backup);
    backups.count++;
    schedule(one_in(2) ? sim.now : injector_fault_ends(), restore, backup);
}

void backups_restore_again(struct host *unused) {
    (void)unused;
    if (!backups.restored)
        return;
    host_set members = members_of(backups.restored->config);
    FOR_EACH_HOST (host) {
        if (members & host_bit(host) && !one_in(3))
            restore_on(host, backups.restored);
        else if (!one_in(4))
            faults_crash(host);
    }
    injector_expect_healing(false);
}
