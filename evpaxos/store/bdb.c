/* The Berkeley DB engine: one B-tree in a private environment. One thread makes every transaction,
 * so there are no locks; another takes checkpoints. */
#include "evpaxos/store/bdb_logs.h"
#include "evpaxos/store/engine.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/table.h"

#include <db.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* No larger than what the kernel writes as one: a torn page could not be recovered. */
    PAGE_BYTES = 4096,
    DEFAULT_CACHE_BYTES = 8 << 20,
    MIN_CACHE_BYTES = 1 << 20,
    LOG_BUFFER_BYTES = 1 << 20,
    /* Bounds the work of recovery, and the log files on disk. */
    FILES_PER_CHECKPOINT = 2,
};

struct engine {
    const struct directory *directory;
    bool syncs;
    DB_ENV *environment;
    DB *database;
    DB_TXN *transaction;
    DBT key, value; /* of the last seek */

    uint32_t prepared_file, checkpoint_file; /* for tidy */

    pthread_mutex_t mutex; /* guards what the library has said, from either thread */
    struct error complaint;
    bool system_failed;
};

static bool is_shortage(int code) {
    return code == ENOSPC || code == EDQUOT || code == EFBIG || code == ENOMEM || code == EMFILE ||
           code == ENFILE || code == EACCES || code == EPERM || code == EROFS || code == EAGAIN;
}

/* Any failure can surface as a panic, and a bad log as EIO, so the code alone does not tell damage
 * from a failing system call. Messages BDB01xx come from the layer that makes those calls. */
static void on_complaint(const DB_ENV *environment, const char *prefix, const char *text) {
    (void)prefix;
    struct engine *engine = environment->app_private;
    pthread_mutex_lock(&engine->mutex);
    if (!engine->complaint.text[0])
        error_set(&engine->complaint, "%s", text);
    engine->system_failed |= strncmp(text, "BDB01", 5) == 0;
    pthread_mutex_unlock(&engine->mutex);
}

static void on_message(const DB_ENV *environment, const char *text) {
    (void)environment, (void)text;
}

static void on_event(DB_ENV *environment, uint32_t event, void *details) {
    struct engine *engine = environment->app_private;
    if (event != DB_EVENT_PANIC || !details || !is_shortage(*(const int *)details))
        return;
    pthread_mutex_lock(&engine->mutex);
    engine->system_failed = true;
    pthread_mutex_unlock(&engine->mutex);
}

static enum result judge(struct engine *engine, int code, const char *action, struct error *error) {
    if (!code)
        return RESULT_OK;
    pthread_mutex_lock(&engine->mutex);
    bool failed = engine->system_failed || is_shortage(code);
    const char *complaint = engine->complaint.text;
    error_set(error, "Berkeley DB cannot %s: %s%s%s%s", action, db_strerror(code),
              *complaint ? " (" : "", complaint, *complaint ? ")" : "");
    pthread_mutex_unlock(&engine->mutex);
    return failed ? RESULT_FAILED : RESULT_DAMAGED;
}

static DBT dbt_of(const void *bytes, size_t size) {
    return (DBT){.data = (void *)bytes, .size = (uint32_t)size};
}

static enum result bdb_begin(struct engine *engine, struct error *error) {
    DB_ENV *environment = engine->environment;
    return judge(engine, environment->txn_begin(environment, NULL, &engine->transaction, 0),
                 "begin a transaction", error);
}

static enum result bdb_put(struct engine *engine, struct key key, struct span value,
                           struct error *error) {
    DBT key_dbt = dbt_of(key.bytes, KEY_BYTES), value_dbt = dbt_of(value.bytes, value.size);
    DB *database = engine->database;
    return judge(engine, database->put(database, engine->transaction, &key_dbt, &value_dbt, 0),
                 "write", error);
}

static enum result bdb_commit(struct engine *engine, bool sync, struct error *error) {
    DB_TXN *transaction = engine->transaction;
    engine->transaction = NULL;
    /* Explicit, since a DB_CONFIG file overrides the environment's flags. */
    int code = transaction->commit(transaction, sync ? DB_TXN_SYNC : DB_TXN_WRITE_NOSYNC);
    return judge(engine, code, "commit", error);
}

static int close_cursor(DBC *cursor, int code) {
    int closed = cursor ? cursor->close(cursor) : 0;
    return closed && (!code || code == DB_NOTFOUND) ? closed : code;
}

static enum result bdb_erase(struct engine *engine, struct key first, struct key end, size_t budget,
                             struct error *error) {
    DBC *cursor = NULL;
    int code = engine->database->cursor(engine->database, engine->transaction, &cursor, 0);
    DBT key = {.data = first.bytes, .size = KEY_BYTES, .ulen = KEY_BYTES, .flags = DB_DBT_USERMEM};
    size_t spent = 0;
    for (uint32_t step = DB_SET_RANGE; !code && spent < budget; step = DB_NEXT) {
        DBT nothing = {.flags = DB_DBT_USERMEM | DB_DBT_PARTIAL}, size = {.flags = DB_DBT_USERMEM};
        code = cursor->get(cursor, &key, &nothing, step);
        if (!code && memcmp(first.bytes, end.bytes, KEY_BYTES) >= 0)
            code = DB_NOTFOUND;
        if (!code)
            code = cursor->get(cursor, &key, &size, DB_CURRENT);
        if (code == DB_BUFFER_SMALL || !code)
            code = cursor->del(cursor, 0);
        spent += size.size + RECORD_COST;
    }
    code = close_cursor(cursor, code);
    return code == DB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "trim", error);
}

static enum result bdb_seek(struct engine *engine, struct key from, struct span *key,
                            struct span *value, struct error *error) {
    memcpy(engine->key.data, from.bytes, KEY_BYTES);
    engine->key.size = KEY_BYTES;
    DBC *cursor = NULL;
    int code = engine->database->cursor(engine->database, NULL, &cursor, 0);
    if (!code)
        code = cursor->get(cursor, &engine->key, &engine->value, DB_SET_RANGE);
    code = close_cursor(cursor, code);
    *key = (struct span){engine->key.data, engine->key.size};
    *value = (struct span){engine->value.data, engine->value.size};
    return code == DB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "read", error);
}

static int log_position(struct engine *engine, DB_LSN *position) {
    DB_LOG_STAT *statistics;
    int code = engine->environment->log_stat(engine->environment, &statistics, 0);
    if (code)
        return code;
    *position = (DB_LSN){statistics->st_cur_file, statistics->st_cur_offset};
    free(statistics);
    return 0;
}

static int take_checkpoint(struct engine *engine) {
    DB_ENV *environment = engine->environment;
    int code = environment->txn_checkpoint(environment, 0, 0, 0);
    return code ? code : environment->log_archive(environment, NULL, DB_ARCH_REMOVE);
}

static enum result bdb_tidy(struct engine *engine, struct error *error) {
    DB_LSN position;
    int code = log_position(engine, &position);
    if (code)
        return judge(engine, code, "find the end of its log", error);
    if (engine->syncs && engine->prepared_file <= position.file &&
        position.offset >= LOG_FILE_BYTES / 4) {
        engine->prepared_file = position.file + 1;
        bdb_log_prepare(engine->directory->fd, engine->prepared_file);
    }
    if (position.file < engine->checkpoint_file + FILES_PER_CHECKPOINT)
        return RESULT_OK;
    engine->checkpoint_file = position.file;
    code = take_checkpoint(engine);
    /* A lack of descriptors loses nothing, so the next checkpoint will do. */
    return code == EMFILE || code == ENFILE ? RESULT_OK
                                            : judge(engine, code, "take a checkpoint", error);
}

static int open_environment(struct engine *engine, size_t cache_bytes) {
    int code = db_env_create(&engine->environment, 0);
    if (code)
        return code;
    DB_ENV *environment = engine->environment;
    environment->app_private = engine;
    environment->set_errcall(environment, on_complaint);
    environment->set_msgcall(environment, on_message);
    uint64_t cache = cache_bytes ? cache_bytes : DEFAULT_CACHE_BYTES;
    if (cache < MIN_CACHE_BYTES)
        cache = MIN_CACHE_BYTES;
    if ((code = environment->set_event_notify(environment, on_event)) != 0)
        return code;
    if ((code = environment->set_cachesize(environment, (uint32_t)(cache >> 30),
                                           (uint32_t)(cache & ((1 << 30) - 1)), 1)) != 0)
        return code;
    if ((code = environment->set_lg_bsize(environment, LOG_BUFFER_BYTES)) != 0)
        return code;
    if ((code = environment->set_lg_max(environment, LOG_FILE_BYTES)) != 0)
        return code;
    return environment->open(environment, engine->directory->path,
                             DB_CREATE | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL | DB_INIT_LOG |
                                 DB_INIT_TXN | DB_RECOVER,
                             0600);
}

/* A DB_CONFIG file may tune the environment, but not move its files or keep its log in memory. */
static bool keeps_files_in_place(DB_ENV *environment) {
    const char *logs = NULL, **data = NULL;
    int in_memory = 0;
    return environment->get_lg_dir(environment, &logs) == 0 && !logs &&
           environment->get_data_dirs(environment, &data) == 0 && !data &&
           environment->log_get_config(environment, DB_LOG_IN_MEMORY, &in_memory) == 0 &&
           !in_memory;
}

static int open_database(struct engine *engine) {
    int code = db_create(&engine->database, engine->environment, 0);
    if (code)
        return code;
    DB *database = engine->database;
    if ((code = database->set_pagesize(database, PAGE_BYTES)) != 0)
        return code;
    if ((code = database->set_flags(database, DB_CHKSUM)) != 0)
        return code;
    return database->open(database, NULL, engine->directory->identity.file_name, NULL, DB_BTREE,
                          DB_CREATE | DB_AUTO_COMMIT | DB_THREAD, 0600);
}

static enum result bdb_open(struct engine **opened, const struct directory *directory,
                            size_t cache_bytes, bool syncs, struct error *error) {
    struct engine *engine = *opened = malloc(sizeof *engine);
    if (engine)
        *engine = (struct engine){.directory = directory,
                                  .syncs = syncs,
                                  .key = {.data = malloc(KEY_BYTES), .flags = DB_DBT_REALLOC},
                                  .value = {.flags = DB_DBT_REALLOC},
                                  .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (!engine || !engine->key.data) {
        error_set(error, "out of memory");
        return RESULT_FAILED;
    }
    bdb_log_remove_unused(directory->fd);
    int code = open_environment(engine, cache_bytes);
    if (code == EINVAL && file_exists(directory->fd, "DB_CONFIG")) {
        judge(engine, code, "start; try without the DB_CONFIG file", error);
        return RESULT_FAILED;
    }
    if (code)
        return judge(engine, code, "recover", error);
    if (!keeps_files_in_place(engine->environment)) {
        error_set(error, "DB_CONFIG must not set directories, or keep the log in memory");
        return RESULT_FAILED;
    }
    DB_LSN position = {0};
    code = open_database(engine);
    if (!code)
        code = take_checkpoint(engine);
    if (!code)
        code = engine->environment->log_flush(engine->environment, NULL);
    if (!code)
        code = log_position(engine, &position);
    if (code)
        return judge(engine, code, "open its database", error);
    engine->checkpoint_file = position.file;
    engine->complaint.text[0] = '\0';
    if (syncs)
        bdb_log_fill_rest(directory->fd, position.file, position.offset);
    return RESULT_OK;
}

static void bdb_close(struct engine *engine, bool healthy) {
    if (!engine)
        return;
    DB_ENV *environment = engine->environment;
    /* Failures here lose nothing: the next open recovers from the log. */
    if (engine->transaction)
        (void)engine->transaction->abort(engine->transaction);
    if (healthy)
        (void)take_checkpoint(engine);
    if (engine->database)
        (void)engine->database->close(engine->database, DB_NOSYNC);
    if (environment)
        (void)environment->close(environment, 0);
    pthread_mutex_destroy(&engine->mutex);
    free(engine->key.data);
    free(engine->value.data);
    free(engine);
}

const struct engine_kind bdb_engine = {.open = bdb_open,
                                       .close = bdb_close,
                                       .begin = bdb_begin,
                                       .put = bdb_put,
                                       .erase = bdb_erase,
                                       .commit = bdb_commit,
                                       .seek = bdb_seek,
                                       .tidy = bdb_tidy,
                                       .erase_bytes = 64 << 10};
