/* How an application saves its state in chunks, and restores it. */
#include "unit/sim/application.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <string.h>

struct saved_chunk {
    uint64_t index, hash;
    uint64_t mark; /* differs from save to save */
    uint64_t number, chunks;
};

static bool hesitates(void) {
    return !sim.calm && one_in(scenario.hesitation_odds);
}

struct blob *application_save(struct host *host, uint64_t index, uint64_t number, bool *last) {
    struct application *application = host->application;
    TRACE(host, "saves chunk %" PRIu64 " at index %" PRIu64, number, index);
    application_check_cluster(host);
    if (!number)
        application->save_index = application->index;
    REQUIRE(index == application->save_index && !application->restoring &&
                !application->snapshot_paused && (!number || number == application->saved_chunks),
            "snapshot: %s saves chunk %" PRIu64 " of index %" PRIu64 " while at %" PRIu64,
            host->name, number, index, application->index);
    if (hesitates())
        application_pause_snapshot(host);
    if (application->snapshot_paused || (!sim.calm && one_in(30)))
        return NULL;
    if (!number) {
        application->save_mark = random_next(&sim.random);
        application->save_chunks = spread(1, 5);
    }
    application->saved_chunks = number + 1;
    *last = number + 1 == application->save_chunks;
    struct saved_chunk chunk = {index, cluster_state_after(cluster_of(host), index),
                                application->save_mark, number, application->save_chunks};
    return blob_copy(&chunk, sizeof chunk);
}

static void set_state(struct application *application, uint64_t index, uint64_t hash) {
    application->index = index;
    application->hash = hash;
    application->restoring = false;
}

static void take_chunk(struct host *host, uint64_t index, uint64_t number, bool last,
                       const struct blob *chunk) {
    struct application *application = host->application;
    const struct cluster *cluster = cluster_of(host);
    struct saved_chunk saved;
    REQUIRE(host->options.restores && chunk->size == sizeof saved,
            "snapshot: %s restores what was never saved", host->name);
    memcpy(&saved, chunk->bytes, sizeof saved);
    if (!number) {
        application->restore_mark = saved.mark;
        application->restored_chunks = 0;
    }
    REQUIRE(saved.mark == application->restore_mark && saved.number == number &&
                number == application->restored_chunks++ && last == (number + 1 == saved.chunks),
            "snapshot: %s restores chunk %" PRIu64 " out of turn", host->name, number);
    REQUIRE(saved.index == index && index <= cluster->last_index &&
                saved.hash == cluster_state_after(cluster, index),
            "snapshot: what %s restores is not the state at index %" PRIu64, host->name, index);
    if (last)
        set_state(application, index, saved.hash);
    sim.count.restores += last;
}

enum restore_result application_restore(struct host *host, uint64_t index, uint64_t number,
                                        bool last, const struct blob *chunk) {
    struct application *application = host->application;
    TRACE(host, "restores chunk %" PRIu64 " at index %" PRIu64, number, index);
    REQUIRE(!application->snapshot_paused, "snapshot: %s restores while it is paused", host->name);
    application_check_cluster(host);
    application->starts_anywhere = application->stranded = false;
    application->saved_chunks = 0;
    application->restoring = true;
    if (hesitates()) {
        if (one_in(2))
            application_pause_snapshot(host);
        sim.count.chunks_put_off++;
        return RESTORE_AGAIN;
    }
    if (chunk) {
        take_chunk(host, index, number, last, chunk);
    } else {
        REQUIRE(!index, "snapshot: %s restores nothing at index %" PRIu64, host->name, index);
        set_state(application, 0, 0);
        sim.count.broken_restores++;
    }
    return RESTORE_TAKEN;
}
