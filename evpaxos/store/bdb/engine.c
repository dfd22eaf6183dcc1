/* The Berkeley DB engine. The main database has the head and the checkpoints, and segments have the
 * entries. All calls into the library come from one thread: a checkpoint on another would sleep a
 * second for each busy page. The maintenance thread only syncs, fills and deletes files, to keep
 * those short.
 */
#include "evpaxos/store/engine.h"
#include "evpaxos/store/bdb/environment.h"
#include "evpaxos/store/bdb/foreign.h"
#include "evpaxos/store/bdb/logs.h"
#include "evpaxos/store/bdb/segments.h"
#include "evpaxos/store/bdb/uncached.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/table.h"
#include "evpaxos/store/transactions.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SETTLE_BYTES = 256 << 10,
    /* Bounds the work of recovery, and the log files on disk. */
    FILES_PER_CHECKPOINT = 2,
    SEGMENTS_PER_TRIM = 8,
};

struct engine {
    const struct directory *directory;
    bool syncs;
    struct environment environment;
    DB *main;
    struct segments segments;
    DB_TXN *transaction;
    struct encoder buffer;
    bool bypasses_caches;
    struct uncached uncached;

    size_t unsettled_bytes;
    uint32_t checkpoint_file;
    uint64_t lowest_written_slot; /* since that checkpoint */
    struct key found_key;
    DBT found_value;

    /* What the maintenance thread is to do. */
    _Atomic uint32_t wanted_log, first_needed_log;
    _Atomic uint64_t newest_segment, first_needed_segment;
    atomic_bool has_unsynced_pages, has_unneeded_files;
    uint32_t prepared_log;      /* its own */
    _Atomic uint32_t named_log; /* the names of the log files up to this one are durable */
};

static enum result judge(struct engine *engine, int code, const char *action, struct error *error) {
    return environment_judge(&engine->environment, code, action, error);
}

static int log_position(struct engine *engine, DB_LSN *position) {
    DB_ENV *handle = engine->environment.handle;
    DB_LOG_STAT *statistics;
    int code = handle->log_stat(handle, &statistics, 0);
    if (code)
        return code;
    *position = (DB_LSN){statistics->st_cur_file, statistics->st_cur_offset};
    free(statistics);
    return 0;
}

/* Berkeley DB syncs a new log file, but not the directory that names it. */
static int sync_log_name(struct engine *engine) {
    DB_LSN position;
    int code = log_position(engine, &position);
    if (code || position.file <= engine->named_log)
        return code;
    if (fsync(engine->directory->fd) != 0)
        return environment_system_code(engine->environment.handle);
    engine->named_log = position.file;
    return 0;
}

/* Transactions */

static enum result bdb_begin(struct engine *engine, struct error *error) {
    DB_ENV *handle = engine->environment.handle;
    return judge(engine, handle->txn_begin(handle, NULL, &engine->transaction, 0),
                 "begin a transaction", error);
}

static enum result bdb_put(struct engine *engine, struct key key, struct span value,
                           struct error *error) {
    DB *database = engine->main;
    int code = 0;
    engine->unsettled_bytes += value.size + RECORD_COST;
    if (key_kind(key) == RECORD_ENTRY) {
        struct segments *segments = &engine->segments;
        size_t position = segments_locate(segments, key_slot(key));
        code = segments_use(segments, position, &database);
        if (position == segments->count - 1)
            segments->newest_bytes += KEY_BYTES + value.size;
        if (key_slot(key) < engine->lowest_written_slot)
            engine->lowest_written_slot = key_slot(key);
    }
    DBT key_dbt = {.data = key.bytes, .size = KEY_BYTES};
    DBT value_dbt = {.data = (void *)value.bytes, .size = (uint32_t)value.size};
    if (!code)
        code = database->put(database, engine->transaction, &key_dbt, &value_dbt, 0);
    return judge(engine, code, "write", error);
}

static enum result bdb_commit(struct engine *engine, bool sync, struct error *error) {
    DB_TXN *transaction = engine->transaction;
    engine->transaction = NULL;
    int code = transaction->commit(transaction, sync ? DB_TXN_SYNC : DB_TXN_WRITE_NOSYNC);
    if (!code && sync)
        code = sync_log_name(engine);
    return judge(engine, code, "commit", error);
}

/* Reading */

static int close_cursor(DBC *cursor, int code) {
    int closed = cursor ? cursor->close(cursor) : 0;
    return closed && (!code || code == DB_NOTFOUND) ? closed : code;
}

static DBT room_for(struct key *key) {
    return (DBT){.data = key->bytes, .size = KEY_BYTES, .ulen = KEY_BYTES, .flags = DB_DBT_USERMEM};
}

static int seek_in(struct engine *engine, DB *database, struct key from) {
    engine->found_key = from;
    DBT key = room_for(&engine->found_key);
    DBC *cursor = NULL;
    int code = engine->bypasses_caches
                   ? uncached_open(&engine->uncached, &engine->environment, &database)
                   : 0;
    if (!code)
        code = database->cursor(database, NULL, &cursor, 0);
    if (!code)
        code = cursor->get(cursor, &key, &engine->found_value, DB_SET_RANGE);
    return close_cursor(cursor, code);
}

static int seek_entry(struct engine *engine, struct key from) {
    struct segments *segments = &engine->segments;
    int code = DB_NOTFOUND;
    for (size_t position = segments_locate(segments, key_slot(from));
         code == DB_NOTFOUND && position < segments->count; position++) {
        DB *database;
        code = segments_limit_open(segments);
        if (!code)
            code = segments_use(segments, position, &database);
        if (!code)
            code = seek_in(engine, database, from);
    }
    return code;
}

static enum result bdb_seek(struct engine *engine, struct key from, struct span *key,
                            struct span *value, struct error *error) {
    int code = key_kind(from) == RECORD_ENTRY ? seek_entry(engine, from)
                                              : seek_in(engine, engine->main, from);
    *key = (struct span){engine->found_key.bytes, KEY_BYTES};
    *value = (struct span){engine->found_value.data, engine->found_value.size};
    return code == DB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "read", error);
}

static enum result bdb_bypass_caches(struct engine *engine, bool bypass, struct error *error) {
    (void)error;
    engine->bypasses_caches = bypass;
    uncached_close(&engine->uncached);
    return RESULT_OK;
}

/* Upkeep */

static int take_checkpoint(struct engine *engine) {
    DB_ENV *handle = engine->environment.handle;
    DB_LSN position;
    int code = log_position(engine, &position);
    if (!code)
        code = handle->txn_checkpoint(handle, 0, 0, DB_FORCE);
    if (!code)
        code = handle->log_flush(handle, NULL);
    if (!code)
        code = sync_log_name(engine);
    if (code)
        return code;
    /* Recovery starts where the log stood, since no transaction had written anything. */
    engine->first_needed_log = engine->checkpoint_file = position.file;
    engine->lowest_written_slot = UINT64_MAX;
    engine->has_unneeded_files = true;
    return 0;
}

static enum result bdb_settle(struct engine *engine, struct error *error) {
    if (engine->unsettled_bytes < SETTLE_BYTES)
        return RESULT_ABSENT;
    engine->unsettled_bytes = 0;
    DB_ENV *handle = engine->environment.handle;
    struct segments *segments = &engine->segments;
    DB_LSN position;
    int written, code = log_position(engine, &position);
    if (code)
        return judge(engine, code, "find the end of its log", error);
    engine->wanted_log = position.file + (position.offset >= LOG_FILE_BYTES / 8);
    if (position.file >= engine->checkpoint_file + FILES_PER_CHECKPOINT)
        code = take_checkpoint(engine);
    else if (engine->syncs)
        code = handle->memp_trickle(handle, 100, &written);
    engine->has_unsynced_pages = true;
    if (!code)
        code = segments_start_new_if_full(segments);
    if (!code)
        code = segments_limit_open(segments);
    engine->newest_segment = segments->items[segments->count - 1].first_slot;
    return judge(engine, code, "write its pages", error);
}

/* DB_NOTFOUND once none is left. */
static int drop_segments_before(struct engine *engine, uint64_t slot) {
    struct segments *segments = &engine->segments;
    size_t count = segments_locate(segments, slot);
    if (!count)
        return DB_NOTFOUND;
    if (count > SEGMENTS_PER_TRIM)
        count = SEGMENTS_PER_TRIM;
    uint64_t first_needed = segments->items[count].first_slot;
    DB_ENV *handle = engine->environment.handle;
    /* Before the files go, the trim must be durable, and recovery must have no use for them. */
    int code = engine->lowest_written_slot < first_needed ? take_checkpoint(engine)
                                                          : handle->log_flush(handle, NULL);
    if (!code)
        code = segments_forget(segments, count);
    if (code)
        return code;
    engine->first_needed_segment = first_needed;
    engine->has_unneeded_files = true;
    return 0;
}

static int erase_from_main(struct engine *engine, struct key first, struct key end, size_t budget) {
    DBC *cursor = NULL;
    DBT key = room_for(&first);
    int code = engine->main->cursor(engine->main, engine->transaction, &cursor, 0);
    size_t spent = 0;
    for (uint32_t step = DB_SET_RANGE; !code && spent < budget; step = DB_NEXT) {
        code = cursor->get(cursor, &key, &engine->found_value, step);
        if (!code)
            code = memcmp(&first, &end, sizeof end) < 0 ? cursor->del(cursor, 0) : DB_NOTFOUND;
        spent += engine->found_value.size + RECORD_COST;
    }
    engine->unsettled_bytes += spent;
    return close_cursor(cursor, code);
}

static enum result bdb_delete(struct engine *engine, struct key first, struct key end,
                              size_t budget, struct error *error) {
    int code = key_kind(first) == RECORD_ENTRY ? drop_segments_before(engine, key_slot(end))
                                               : erase_from_main(engine, first, end, budget);
    return code == DB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "trim", error);
}

static const struct transaction_calls transactions = {.begin = bdb_begin,
                                                      .put = bdb_put,
                                                      .erase = bdb_delete,
                                                      .commit = bdb_commit,
                                                      .erase_bytes = 64 << 10};

static enum result bdb_write(struct engine *engine, const struct record *records, size_t count,
                             bool sync, struct error *error) {
    return transact_write(&transactions, engine, &engine->buffer, records, count, sync, error);
}

static enum result bdb_erase(struct engine *engine, enum record_kind kind, uint64_t slot,
                             size_t budget, struct error *error) {
    return transact_erase(&transactions, engine, kind, slot, budget, error);
}

/* The maintenance thread's part */

static bool remove_if_unneeded(void *context, const char *name) {
    struct engine *engine = context;
    uint32_t log = log_file_number(name);
    uint64_t slot;
    if (log ? log < engine->first_needed_log
            : is_segment_name(&engine->directory->identity, name, &slot) &&
                  slot < engine->first_needed_segment)
        (void)file_remove(engine->directory->fd, name);
    return true;
}

/* Whatever stays behind goes the next time. */
static void remove_unneeded_files(struct engine *engine) {
    if (atomic_exchange(&engine->has_unneeded_files, false))
        (void)files_each(engine->directory->fd, remove_if_unneeded, engine);
}

static enum result bdb_tidy(struct engine *engine, struct error *error) {
    (void)error;
    int directory = engine->directory->fd;
    uint32_t wanted = engine->wanted_log;
    if (engine->syncs && wanted > engine->prepared_log && wanted > engine->first_needed_log) {
        engine->prepared_log = wanted;
        if (bdb_log_prepare(directory, wanted))
            engine->named_log = wanted;
    }
    remove_unneeded_files(engine);
    if (!atomic_exchange(&engine->has_unsynced_pages, false))
        return RESULT_OK;
    struct segment_name name = segment_name(engine->directory, engine->newest_segment);
    int file = file_open(directory, name.text, O_RDONLY);
    /* Only starts the writing, so that no vote waits behind a flush. The checkpoint's sync finishes
     * it, and reports any failure. */
    if (file >= 0)
        (void)sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE);
    file_close(file);
    return RESULT_OK;
}

/* Opening and closing */

static enum result bdb_open(struct engine **opened, const struct directory *directory,
                            size_t cache_bytes, bool syncs, struct error *error) {
    struct engine *engine = *opened = calloc(1, sizeof *engine);
    if (!engine)
        return out_of_memory(error);
    engine->directory = directory;
    engine->syncs = syncs;
    engine->found_value.flags = DB_DBT_REALLOC;
    enum result result = environment_open(&engine->environment, directory, cache_bytes, error);
    if (result != RESULT_OK)
        return result;

    DB_ENV *handle = engine->environment.handle;
    DB_LSN position;
    int code = bdb_open_database(handle, directory->identity.file_name, DB_CREATE, &engine->main);
    if (!code)
        code = segments_open(&engine->segments, directory, handle);
    if (!code)
        code = take_checkpoint(engine);
    if (!code)
        code = log_position(engine, &position);
    if (code)
        return judge(engine, code, "open its databases", error);
    engine->prepared_log = position.file;
    engine->unsettled_bytes = SETTLE_BYTES;
    if (syncs)
        bdb_log_fill_rest(directory->fd, position.file, position.offset);
    return RESULT_OK;
}

static void bdb_close(struct engine *engine, bool healthy) {
    if (!engine)
        return;
    /* Failures here lose nothing: the next open recovers from the log. */
    if (healthy && take_checkpoint(engine) == 0)
        remove_unneeded_files(engine);
    uncached_close(&engine->uncached);
    environment_calm(&engine->environment);
    if (engine->transaction)
        (void)engine->transaction->abort(engine->transaction);
    segments_close(&engine->segments);
    if (engine->main)
        (void)engine->main->close(engine->main, DB_NOSYNC);
    environment_close(&engine->environment);
    free(engine->found_value.data);
    free(engine->buffer.blob);
    free(engine);
}

const struct engine_kind bdb_engine = {.understands = bdb_understands,
                                       .open = bdb_open,
                                       .close = bdb_close,
                                       .write = bdb_write,
                                       .erase = bdb_erase,
                                       .bypass_caches = bdb_bypass_caches,
                                       .seek = bdb_seek,
                                       .settle = bdb_settle,
                                       .tidy = bdb_tidy};
