#include "unit/sim/disk.h"

#include "unit/sim/checker.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/promises.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"

static void clear_chunks(struct chunks *chunks) {
    while (chunks->count)
        blob_release(chunks->items[--chunks->count]);
}

static void make_durable(struct host *host, const struct store_write *write) {
    struct disk *disk = host->disk;
    if (write->acceptor != disk->durable.acceptor)
        promises_note_record(host, write->acceptor);
    image_write(&disk->durable, write);
    disk->damaged = false;
    promises_note_durable(host, write);
}

/* The first `kept` of the unsynced writes become durable, and the others are lost. */
static void resolve_unsynced(struct host *host, size_t kept) {
    struct disk *disk = host->disk;
    for (size_t i = 0; i < disk->unsynced_count; i++) {
        if (i < kept)
            make_durable(host, &disk->unsynced[i].write);
        store_request_clear(&disk->unsynced[i]);
    }
    if (kept < disk->unsynced_count) {
        TRACE(host, "disk loses its last %zu writes", disk->unsynced_count - kept);
        sim.count.lost_writes += disk->unsynced_count - kept;
        image_copy(&disk->written, &disk->durable);
    }
    disk->unsynced_count = 0;
}

static void lose_some_unsynced(struct host *host) {
    resolve_unsynced(host, one_in(2) ? 0 : between(0, host->disk->unsynced_count));
}

static void keep_unsynced(struct disk *disk, const struct store_write *write) {
    MAKE_ROOM(disk->unsynced, disk->unsynced_capacity, disk->unsynced_count);
    struct store_request *copy = &disk->unsynced[disk->unsynced_count++];
    copy->operation = STORE_WRITE;
    copy->write = *write;
    copy->write.entries = (struct entry_list){0};
    blob_retain(write->base.state);
    blob_retain(write->checkpoint.state);
    blob_retain(write->acceptor);
    for (size_t i = 0; i < write->entries.count; i++)
        REQUIRE(entry_list_add(&copy->write.entries, write->entries.items[i]),
                "the simulator is out of memory");
}

static void perform_write(struct host *host, const struct store_write *write, bool sync) {
    struct disk *disk = host->disk;
    uint64_t base = disk->written.base.slot;
    promises_check_write(host, write);
    survival_note_write(host, write);
    image_write(&disk->written, write);
    sim.count.trims += !write->base.state && disk->written.base.slot > base;
    if (sync) {
        resolve_unsynced(host, disk->unsynced_count);
        make_durable(host, write);
    } else {
        keep_unsynced(disk, write);
    }
}

void disk_lose_snapshot(struct disk *disk) {
    clear_chunks(&disk->chunks);
    disk->has_lost = true;
    disk->has_lost_snapshot |= disk->snapshot.id != 0;
    if (disk->snapshot.index > disk->lost_snapshot_index)
        disk->lost_snapshot_index = disk->snapshot.index;
    disk->snapshot = (struct snapshot){0};
}

void disk_wipe(struct disk *disk) {
    image_clear(&disk->written);
    image_clear(&disk->durable);
    disk_lose_snapshot(disk);
    disk->record = (struct acceptor_record){0};
    disk->rotten = disk->damaged = false;
    disk->lost_snapshot_index = 0;
}

static void add_chunk(struct chunks *chunks, struct blob *bytes) {
    MAKE_ROOM(chunks->items, chunks->capacity, chunks->count);
    chunks->items[chunks->count++] = blob_retain(bytes);
}

void disk_copy(struct disk *disk, const struct disk *other) {
    disk_wipe(disk);
    image_copy(&disk->written, &other->durable);
    image_copy(&disk->durable, &other->durable);
    REQUIRE(acceptor_record_decode(&disk->record, disk->durable.acceptor),
            "store: an acceptor's record cannot be read");
    disk->snapshot = other->snapshot;
    for (size_t i = 0; i < other->chunks.count; i++)
        add_chunk(&disk->chunks, other->chunks.items[i]);
}

static void perform_load(struct host *host, struct store_load *load) {
    struct disk *disk = host->disk;
    resolve_unsynced(host, disk->unsynced_count);
    if (disk->rotten) {
        checker_note_loss(host);
        disk_wipe(disk);
        disk->damaged = true;
    }
    disk->needs_load = false;
    image_load(&disk->written, load);
    load->damaged = disk->damaged;
    load->snapshot = disk->snapshot;
}

static bool perform_on_log(struct host *host, struct store_request *request) {
    struct disk *disk = host->disk;
    bool load = request->operation == STORE_LOAD;
    if (disk->needs_load && !load)
        return false;
    if (sim.now < disk->failing_until || (disk->rotten && !load)) {
        if (request->operation == STORE_WRITE)
            perform_write(host, &request->write, false);
        lose_some_unsynced(host);
        disk->needs_load = true;
        return false;
    }
    if (load) {
        perform_load(host, &request->load);
    } else if (request->operation == STORE_WRITE) {
        perform_write(host, &request->write, request->write.sync);
    } else {
        REQUIRE(request->read.last_slot <= disk->written.chosen,
                "%s reads up to slot %" PRIu64 ", past its written prefix", host->name,
                request->read.last_slot);
        image_read(&disk->written, &request->read);
    }
    return true;
}

static bool save_chunk(struct disk *disk, struct store_chunk *chunk) {
    struct chunks *saved = &disk->unfinished;
    if (!chunk->number)
        clear_chunks(saved);
    if (sim.now < disk->failing_until || chunk->number != saved->count) {
        clear_chunks(saved);
        return false;
    }
    add_chunk(saved, chunk->bytes);
    if (!chunk->last)
        return true;
    chunk->snapshot.chunks = saved->count;
    chunk->snapshot.bytes = 0;
    for (size_t i = 0; i < saved->count; i++)
        chunk->snapshot.bytes += saved->items[i]->size;
    struct chunks replaced = disk->chunks;
    disk->chunks = *saved;
    *saved = replaced;
    clear_chunks(saved);
    disk->snapshot = chunk->snapshot;
    sim.count.snapshots++;
    return true;
}

static bool fetch_chunk(const struct disk *disk, struct store_chunk *chunk) {
    if (sim.now < disk->failing_until || chunk->snapshot.id != disk->snapshot.id ||
        chunk->number >= disk->chunks.count)
        return false;
    chunk->bytes = blob_retain(disk->chunks.items[chunk->number]);
    return true;
}

static bool perform(struct host *host, struct store_request *request) {
    if (request->operation == STORE_SAVE_CHUNK)
        return save_chunk(host->disk, &request->chunk);
    if (request->operation == STORE_FETCH_CHUNK)
        return fetch_chunk(host->disk, &request->chunk);
    return perform_on_log(host, request);
}

static event_handler complete;

static void start_next(struct lane *lane) {
    const struct store_request *request = lane->first;
    uint64_t usual = lane->host->disk->sync_us;
    if (request->operation == STORE_WRITE && !request->write.sync)
        usual = usual / 16 + 1;
    else if (request->operation != STORE_WRITE && request->operation != STORE_SAVE_CHUNK &&
             usual > 100 * MS)
        usual /= 8;
    schedule(sim.now + between(usual / 2, usual), complete, lane);
}

static void complete(void *subject) {
    struct lane *lane = subject;
    struct host *host = lane->host;
    if (!host || host_defers(host, complete, lane))
        return;
    if (sim.now < host->disk->hung_until) {
        schedule(sim.now + spread(50 * MS, SECOND), complete, lane);
        return;
    }
    struct store_request *request = lane->first;
    lane->first = request->next;
    if (lane->first)
        start_next(lane);
    request->failed = !perform(host, request);
    if (request->failed)
        error_set(&request->error, "a simulated fault");
    trace_request(host, request->failed ? "FAILS" : "done:", request);
    injector_note(host, MOMENT_STORED);
    node_store_done(host->node, request, host_enter(host));
    host_leave(host);
}

void disk_request(struct host *host, struct store_request *request) {
    REQUIRE(host->disk, "%s has no store, and uses it", host->name);
    trace_request(host, "asked:", request);
    if (request->operation == STORE_WRITE)
        promises_note_asked(host, &request->write);
    bool snapshot =
        request->operation == STORE_SAVE_CHUNK || request->operation == STORE_FETCH_CHUNK;
    struct lane *lane = snapshot ? host->disk->snapshot_lane : host->disk->log_lane;
    request->next = NULL;
    if (lane->first) {
        lane->last->next = request;
    } else {
        lane->first = request;
        start_next(lane);
    }
    lane->last = request;
}

void disk_attach(struct host *host) {
    struct disk *disk = host->disk;
    disk->log_lane = NEW(struct lane);
    disk->snapshot_lane = NEW(struct lane);
    disk->log_lane->host = disk->snapshot_lane->host = host;
    disk->needs_load = true;
}

void disk_detach(struct host *host) {
    struct disk *disk = host->disk;
    for (const struct store_request *request = disk->log_lane->first; request && !disk->needs_load;
         request = request->next)
        if (request->operation == STORE_WRITE)
            perform_write(host, &request->write, false);
    lose_some_unsynced(host);
    if (disk->snapshot_lane->first && one_in(2))
        perform(host, disk->snapshot_lane->first);
    clear_chunks(&disk->unfinished);
    disk->log_lane->host = disk->snapshot_lane->host = NULL;
}
