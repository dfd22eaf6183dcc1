#include "unit/core/disk.h"

#include "evpaxos/store/log_store.h"
#include "evpaxos/store/snapshots.h"
#include "paxos/log/refound.h"
#include "unit/core/scene.h"

#include <stdlib.h>
#include <string.h>

struct disk {
    struct log_store *log;
    struct snapshot_store *snapshots;
    bool damaged;
    struct store_request *writes; /* all that were ever made */
    size_t count, synced;
};

static void serve_log(struct disk *disk, struct store_request *request) {
    log_store_serve(disk->log, request);
    if (request->failed)
        fail_msg("the store failed: %s", request->error.text);
    log_store_sweep(disk->log);
}

static void replay(struct disk *disk) {
    log_store_free(disk->log);
    disk->log = log_store_new(memory_table_new(), "the disk", (struct reporter){0});
    assert_non_null(disk->log);
    struct store_request load = {.operation = STORE_LOAD};
    serve_log(disk, &load);
    store_request_clear(&load);
    for (size_t i = 0; i < disk->count; i++)
        serve_log(disk, &disk->writes[i]);
}

struct disk *disk_new(bool damaged) {
    struct disk *disk = must(calloc(1, sizeof *disk));
    disk->snapshots = must(memory_snapshots_new());
    disk->damaged = damaged;
    replay(disk);
    return disk;
}

void disk_free(struct disk *disk) {
    if (!disk)
        return;
    while (disk->count)
        store_request_clear(&disk->writes[--disk->count]);
    free(disk->writes);
    log_store_free(disk->log);
    disk->snapshots->free(disk->snapshots);
    free(disk);
}

static void append(struct disk *disk, const struct store_write *write) {
    disk->writes = must(realloc(disk->writes, (disk->count + 1) * sizeof *disk->writes));
    struct store_request *copy = &disk->writes[disk->count++];
    *copy = (struct store_request){.operation = STORE_WRITE, .write = *write};
    copy->write.entries = (struct entry_list){0};
    for (size_t i = 0; i < write->entries.count; i++)
        assert_true(entry_list_add(&copy->write.entries, write->entries.items[i]));
    blob_retain(write->base.state);
    blob_retain(write->checkpoint.state);
    blob_retain(write->acceptor);
    serve_log(disk, copy);
    if (write->sync)
        disk->synced = disk->count;
}

void disk_serve(struct disk *disk, struct store_request *request) {
    switch (request->operation) {
    case STORE_LOAD:
        serve_log(disk, request);
        disk->synced = disk->count;
        request->load.damaged = disk->damaged && !disk->count;
        assert_true(disk->snapshots->newest(disk->snapshots, &request->load.snapshot, NULL));
        break;
    case STORE_WRITE:
        append(disk, &request->write);
        break;
    case STORE_READ:
        serve_log(disk, request);
        break;
    case STORE_SAVE_CHUNK:
    case STORE_FETCH_CHUNK:
        snapshot_store_serve(disk->snapshots, request);
        break;
    }
}

void disk_crash(struct disk *disk) {
    while (disk->count > disk->synced)
        store_request_clear(&disk->writes[--disk->count]);
    replay(disk);
}

struct disk *disk_backup(const struct disk *disk) {
    struct disk *backup = disk_new(false);
    for (size_t i = 0; i < disk->synced; i++)
        append(backup, &disk->writes[i].write);
    return backup;
}

struct disk *disk_restore(const struct disk *backup, const struct membership *target) {
    struct disk *disk = disk_backup(backup);
    struct store_request load = {.operation = STORE_LOAD}, write = {.operation = STORE_WRITE};
    disk_serve(disk, &load);
    assert_true(refound(&(struct refounding){target, 1}, &load.load, &write.write, NULL));
    disk_serve(disk, &write);
    store_request_clear(&load);
    store_request_clear(&write);
    return disk;
}

static bool edit_batch(struct blob **batch, const char *value, const char *forgery) {
    size_t size = strlen(value);
    const uint8_t *found = memmem((*batch)->bytes, (*batch)->size, value, size);
    if (!found)
        return false;
    struct blob *edited = must(blob_copy((*batch)->bytes, (*batch)->size));
    for (size_t i = 0; i < size; i++)
        edited->bytes[(size_t)(found - (*batch)->bytes) + i] = (uint8_t)forgery[i];
    blob_release(*batch);
    *batch = edited;
    return true;
}

void disk_edit(struct disk *disk, const char *value, const char *forgery) {
    bool found = false;
    assert_int_equal(strlen(value), strlen(forgery));
    for (size_t i = 0; i < disk->count; i++) {
        const struct entry_list *entries = &disk->writes[i].write.entries;
        for (size_t j = 0; j < entries->count; j++)
            found |= edit_batch(&entries->items[j].batch, value, forgery);
    }
    assert_true(found);
    replay(disk);
}
