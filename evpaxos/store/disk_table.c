#include "evpaxos/store/disk_table.h"

#include "evpaxos/store/engine.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/maintenance.h"
#include "evpaxos/store/quarantine.h"
#include "evpaxos/store/watermark.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PROGRESS_SYNC_US = 250000 };

struct disk_table {
    struct table table;
    const struct directory *directory;
    const struct engine_kind *kind;
    size_t cache_bytes;
    bool syncs;

    struct engine *engine;
    struct watermark watermark;
    struct maintenance maintenance;
    pthread_mutex_t tidying;
    uint64_t watermark_synced_at; /* the maintenance thread's */
    bool condemned;               /* found damaged, and not yet marked so on disk */
};

static const struct engine_kind *engine_for(enum store_backend backend) {
#ifdef FPAXOS_WITH_BDB
    if (backend == STORE_BDB)
        return &bdb_engine;
#endif
#ifdef FPAXOS_WITH_LMDB
    if (backend == STORE_LMDB)
        return &lmdb_engine;
#endif
    return backend == STORE_WAL ? &wal_engine : NULL;
}

bool disk_table_supports(enum store_backend backend, struct error *error) {
    bool is_bdb = backend == STORE_BDB;
    return engine_for(backend) || error_set(error,
                                            "this build has no %s, so storage-backend %s is not "
                                            "available; use wal, or build with -DFPAXOS_WITH_%s=ON",
                                            is_bdb ? "Berkeley DB" : "LMDB", backend_name(backend),
                                            is_bdb ? "BDB" : "LMDB");
}

bool disk_table_understands(const struct directory *directory, struct error *error) {
    const struct engine_kind *kind = engine_for(directory->identity.backend);
    return !kind->understands || kind->understands(directory, error);
}

static enum result disk_find(struct table *table, enum record_kind kind, uint64_t slot,
                             struct record *record, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    struct span key, value;
    enum result result =
        disk->kind->seek(disk->engine, record_key(kind, slot), &key, &value, error);
    if (result != RESULT_OK)
        return result;
    result = record_decode(key, value, record);
    if (result == RESULT_OK) {
        if (record->kind == kind && record->slot >= slot)
            return RESULT_OK;
        blob_release(record->blob);
        if (record->kind > kind)
            return RESULT_ABSENT;
        result = RESULT_DAMAGED;
    }
    if (result == RESULT_FAILED)
        error_set(error, "out of memory");
    else
        error_set(error, "a record near slot %" PRIu64 " fails its checksum", slot);
    return result;
}

static enum result disk_bypass_caches(struct table *table, bool bypass, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    return disk->kind->bypass_caches(disk->engine, bypass, error);
}

static enum result disk_write(struct table *table, const struct record *records, size_t count,
                              bool sync, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    enum result result = maintenance_poke(&disk->maintenance, error);
    if (result == RESULT_OK)
        result = disk->kind->write(disk->engine, records, count, sync && disk->syncs, error);
    if (result != RESULT_OK)
        return result;
    /* Noted without syncs too: a power cut that then loses the write shows as damage, as it must.
     */
    if (sync && !watermark_note(&disk->watermark, records[count - 1].head.sequence, error))
        return RESULT_FAILED;
    /* Again, in case the maintenance thread went to sleep during a slow commit. */
    return maintenance_poke(&disk->maintenance, error);
}

static enum result disk_erase(struct table *table, enum record_kind kind, uint64_t slot,
                              size_t budget, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    enum result erased = disk->kind->erase(disk->engine, kind, slot, budget, error);
    if (erased != RESULT_OK && erased != RESULT_ABSENT)
        return erased;
    enum result result = maintenance_poke(&disk->maintenance, error);
    return result == RESULT_OK ? erased : result;
}

static void note_reusable(const struct disk_table *disk) {
    if (disk->kind->reusable_bytes)
        disk->table.space->reusable_bytes = disk->kind->reusable_bytes(disk->engine);
}

static enum result disk_settle(struct table *table, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    enum result result = disk->kind->settle(disk->engine, error);
    if (result != RESULT_OK && result != RESULT_ABSENT)
        return result;
    note_reusable(disk);
    return result == RESULT_OK ? maintenance_poke(&disk->maintenance, error) : RESULT_OK;
}

static enum result tidy(struct disk_table *disk, struct error *error) {
    pthread_mutex_lock(&disk->tidying);
    enum result result = disk->kind->tidy(disk->engine, error);
    pthread_mutex_unlock(&disk->tidying);
    return result;
}

static enum result sync_directory(const struct disk_table *disk, struct error *error) {
    return fsync(disk->directory->fd) == 0 ? RESULT_OK
                                           : file_failure(error, "sync", "the directory");
}

static enum result disk_release_space(struct table *table, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    enum result result = tidy(disk, error);
    /* Some file systems free blocks only once the deletion is durable. */
    return result == RESULT_OK ? sync_directory(disk, error) : result;
}

static enum result keep_house(void *context, bool last, struct error *error) {
    struct disk_table *disk = context;
    uint64_t now = clock_us();
    if (disk->syncs && (last || now - disk->watermark_synced_at >= PROGRESS_SYNC_US)) {
        disk->watermark_synced_at = now;
        if (!watermark_sync(&disk->watermark, error))
            return RESULT_FAILED;
    }
    return tidy(disk, error);
}

static enum result check_progress(struct disk_table *disk, struct error *error) {
    struct record head = {0};
    enum result result = disk_find(&disk->table, RECORD_HEAD, 0, &head, error);
    if (result == RESULT_OK)
        blob_release(head.blob);
    else if (result != RESULT_ABSENT)
        return result;
    uint64_t sequence = result == RESULT_OK ? head.head.sequence : 0;
    if (sequence < disk->watermark.sequence) {
        error_set(error, "its log ends after write %" PRIu64 ", but %" PRIu64 " were durable",
                  sequence, disk->watermark.sequence);
        return RESULT_DAMAGED;
    }
    note_reusable(disk);
    /* The node will rely on all that is loaded, synced before or not. Names come first, or a power
     * cut could leave the watermark ahead of the log. */
    bool noted = sync_directory(disk, error) == RESULT_OK &&
                 watermark_note(&disk->watermark, sequence, error) &&
                 watermark_sync(&disk->watermark, error);
    return noted ? RESULT_OK : RESULT_FAILED;
}

static void close_files(struct disk_table *disk, bool healthy) {
    healthy = maintenance_stop(&disk->maintenance) && healthy;
    disk->kind->close(disk->engine, healthy);
    disk->engine = NULL;
    if (healthy && disk->syncs)
        (void)watermark_sync(&disk->watermark, NULL);
    watermark_close(&disk->watermark);
    if (!healthy)
        directory_forget_cache(disk->directory);
}

static enum result open_files(struct disk_table *disk, bool *unused, struct error *error) {
    enum result result = watermark_open(&disk->watermark, disk->directory, error);
    if (result != RESULT_OK)
        return result;
    *unused = disk->watermark.sequence == 0;
    return disk->kind->open(&disk->engine, disk->directory, disk->cache_bytes, disk->syncs, error);
}

static bool set_aside_if_due(struct disk_table *disk, struct error *error) {
    const struct directory *directory = disk->directory;
    if (directory->use == DIRECTORY_EXISTING)
        return !disk->condemned || error_set(error, "it is damaged");
    if (disk->condemned && !quarantine_begin(directory, error))
        return false;
    disk->condemned = false;
    return quarantine_finish(directory, error);
}

static enum result disk_open(struct table *table, bool *after_damage, struct error *error) {
    struct disk_table *disk = (struct disk_table *)table;
    if (!directory_is_in_place(disk->directory, error) || !set_aside_if_due(disk, error) ||
        !disk_table_understands(disk->directory, error))
        return RESULT_FAILED;
    *after_damage = quarantine_exists(disk->directory);

    bool unused = false;
    enum result result = open_files(disk, &unused, error);
    if (result == RESULT_DAMAGED && unused && disk->directory->use != DIRECTORY_EXISTING) {
        /* A crash or a full disk cut its creation short. */
        close_files(disk, false);
        result = directory_remove_content(disk->directory, error) ? open_files(disk, &unused, error)
                                                                  : RESULT_FAILED;
    }
    if (result == RESULT_OK)
        result = check_progress(disk, error);
    if (result == RESULT_OK && !maintenance_start(&disk->maintenance, keep_house, disk, error))
        return RESULT_FAILED;
    return result;
}

static void disk_close(struct table *table, enum result reason) {
    struct disk_table *disk = (struct disk_table *)table;
    close_files(disk, reason == RESULT_OK);
    if (reason != RESULT_DAMAGED)
        return;
    /* Marked at once, so that a restart before the next load knows too. That load tries again. */
    disk->condemned = true;
    if (disk->directory->use != DIRECTORY_EXISTING)
        (void)quarantine_begin(disk->directory, NULL);
}

static void disk_free(struct table *table) {
    pthread_mutex_destroy(&((struct disk_table *)table)->tidying);
    free(table);
}

struct table *disk_table_new(const struct directory *directory, struct space *space,
                             size_t cache_bytes, bool syncs) {
    struct disk_table *disk = malloc(sizeof *disk);
    if (!disk)
        return NULL;
    *disk = (struct disk_table){.table = {.open = disk_open,
                                          .close = disk_close,
                                          .free = disk_free,
                                          .find = disk_find,
                                          .write = disk_write,
                                          .erase = disk_erase,
                                          .bypass_caches = disk_bypass_caches,
                                          .settle = disk_settle,
                                          .release_space = disk_release_space,
                                          .space = space,
                                          .checksummed = true},
                                .directory = directory,
                                .tidying = PTHREAD_MUTEX_INITIALIZER,
                                .kind = engine_for(directory->identity.backend),
                                .cache_bytes = cache_bytes,
                                .syncs = syncs,
                                .watermark = {.fd = -1}};
    return &disk->table;
}
