#include "unit/sim/fork.h"

#include "paxos/log/log_state.h"
#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/healing.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/liveness.h"
#include "unit/sim/load.h"
#include "unit/sim/needs.h"
#include "unit/sim/trace.h"

void fork_note_status(const struct host *host, const struct status *status) {
    if (!(status->flags & STATUS_DIVERGED) || host == sim.forked)
        return;
    REQUIRE(sim.forked && set_size(set_minus(status->hears, set_of(sim.forked->options.id))) < 2,
            "forks: %s is healthy, and says that it has diverged", host->name);
}

static bool has_diverged(const struct host *host) {
    return node_view(host->node).status.flags & STATUS_DIVERGED;
}

/* A checkpoint that was restored, or written before every member had been heard from, has no hash
 * of the whole log. A node that starts from it takes the others' word for its log so far. */
static bool has_hash(const struct checkpoint *checkpoint) {
    struct log_hash hash = {.first_slot = 1};
    if (checkpoint->state)
        blob_release(log_state_portable(checkpoint->state, &hash));
    return hash.first_slot == 1;
}

/* Only after the newest checkpoint, since a start reads no other slots. `paxosctl verify` does. */
static bool edit_store(struct disk *disk) {
    const struct image *image = &disk->durable;
    const struct checkpoint *newest =
        image->checkpoint_count ? &image->checkpoints[image->checkpoint_count - 1] : &image->base;
    uint64_t first = newest->slot;
    uint64_t slot = image->chosen;
    while (slot > first && !batch_open(image->entries[slot].batch).count)
        slot--;
    if (slot <= first || !has_hash(newest))
        return false;
    struct entry *entry = &disk->durable.entries[slot];
    struct blob *edited = blob_copy(entry->batch->bytes, entry->batch->size);
    edited->bytes[edited->size - 1] ^= 0x80;
    blob_release(entry->batch);
    entry->batch = edited;
    image_copy(&disk->written, &disk->durable);
    TRACE(NULL, "FAULT: slot %" PRIu64 " is edited", slot);
    return true;
}

static void check_that_it_stops(struct host *forked) {
    while (!host_is_awake(forked))
        sim_wait(MS);
    const struct application *application = forked->application;
    uint64_t index = application->index, settled = application->settled;
    host_enter(forked);
    application_read(forked);
    application_submit(forked, SMALLEST_VALUE);
    host_leave(forked);
    if (cluster_newest(sim.cluster)->acceptor_count > 2 && needs_are_met(~host_bit(forked)))
        load_require_progress("beside a member that has diverged");
    sim_wait(2 * SECOND);
    REQUIRE(has_diverged(forked) && !node_view(forked->node).serves &&
                application->index == index && application->settled == settled &&
                application->readable < application->reads,
            "forks: %s has diverged, and goes on serving", forked->name);
}

static void rebuild(struct host *forked) {
    TRACE(forked, "OPERATOR: empties its disk");
    healing_stop(forked);
    checker_note_loss(forked);
    disk_wipe(forked->disk);
    application_forget(forked);
    forked->options.join = true;
    injector_expect_healing(false);
    healing_mend(forked);
    liveness_wait();
}

void fork_run(void) {
    const struct membership *membership = cluster_newest(sim.cluster);
    struct host *host = any_host();
    if (!host->disk || !(members_of(membership) & host_bit(host)) ||
        membership->acceptor_count < 2 || !members_are_in_place(membership))
        return;
    /* Time for all to hold the log, so that none takes the edit from it. */
    sim_wait(SECOND + 4 * hosts_slowest_sync_us());
    healing_stop(host);
    bool edited = edit_store(host->disk);
    healing_mend(host);
    if (!edited)
        return;
    sim.forked = host;
    for (uint64_t since = sim.now; !has_diverged(host); sim_wait(50 * MS))
        REQUIRE(sim.now - since < 3 * SECOND + 4 * hosts_slowest_sync_us(),
                "forks: the store of %s was edited, and nobody notices", host->name);
    sim.count.forks++;
    check_that_it_stops(host);
    rebuild(host);
}
