/* The LMDB engine. One thread does everything, and the directory is locked, so LMDB locks nothing.
 */
#include "evpaxos/store/engine.h"
#include "evpaxos/store/table.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <stdlib.h>
#include <string.h>

enum {
    DEFAULT_MAP_BYTES = 64 << 20,
    MIN_MAP_BYTES = 1 << 20,
    /* Mapped pages count as the process's memory, so the map is renewed after this much use. */
    REMAP_BYTES = 16 << 20,
};

struct engine {
    bool syncs;
    MDB_env *environment;
    MDB_dbi database;
    MDB_txn *transaction; /* a write, or the read behind the last seek */
    size_t touched_bytes;
};

static void end_transaction(struct engine *engine) {
    if (engine->transaction)
        mdb_txn_abort(engine->transaction);
    engine->transaction = NULL;
}

static int remap(struct engine *engine, size_t factor) {
    MDB_envinfo info;
    int code = mdb_env_info(engine->environment, &info);
    engine->touched_bytes = 0;
    return code ? code : mdb_env_set_mapsize(engine->environment, factor * info.me_mapsize);
}

static enum result judge(struct engine *engine, int code, const char *action, struct error *error) {
    if (code == MDB_MAP_FULL) {
        end_transaction(engine);
        code = remap(engine, 2);
        if (!code)
            return RESULT_REPLAY;
    }
    if (!code)
        return RESULT_OK;
    error_set(error, "LMDB cannot %s: %s", action, mdb_strerror(code));
    /* The system's errors are positive, and LMDB's own negative. */
    return code > 0 || code == MDB_TXN_FULL || code == MDB_PANIC ? RESULT_FAILED : RESULT_DAMAGED;
}

static int begin(struct engine *engine, unsigned flags) {
    end_transaction(engine);
    int code = engine->touched_bytes >= REMAP_BYTES ? remap(engine, 1) : 0;
    return code ? code : mdb_txn_begin(engine->environment, NULL, flags, &engine->transaction);
}

static enum result lmdb_begin(struct engine *engine, struct error *error) {
    return judge(engine, begin(engine, 0), "begin a transaction", error);
}

static enum result lmdb_put(struct engine *engine, struct key key, struct span value,
                            struct error *error) {
    MDB_val key_val = {KEY_BYTES, key.bytes}, value_val = {value.size, (void *)value.bytes};
    engine->touched_bytes += value.size + RECORD_COST;
    return judge(engine, mdb_put(engine->transaction, engine->database, &key_val, &value_val, 0),
                 "write", error);
}

static enum result lmdb_commit(struct engine *engine, bool sync, struct error *error) {
    /* Without any sync a power cut could wreck the tree, so an unsynced write skips only one of the
     * two: that of the page which makes it current. */
    int code = mdb_env_set_flags(engine->environment, MDB_NOMETASYNC, !sync);
    if (!code) {
        code = mdb_txn_commit(engine->transaction);
        engine->transaction = NULL;
    }
    return judge(engine, code, "commit", error);
}

static enum result lmdb_erase(struct engine *engine, struct key first, struct key end,
                              size_t budget, struct error *error) {
    MDB_cursor *cursor = NULL;
    int code = mdb_cursor_open(engine->transaction, engine->database, &cursor);
    for (size_t spent = 0; !code && spent < budget;) {
        MDB_val key = {KEY_BYTES, first.bytes}, value;
        code = mdb_cursor_get(cursor, &key, &value, MDB_SET_RANGE);
        if (code)
            break;
        if (key.mv_size != KEY_BYTES)
            code = MDB_CORRUPTED;
        else if (memcmp(key.mv_data, end.bytes, KEY_BYTES) >= 0)
            code = MDB_NOTFOUND;
        else
            code = mdb_cursor_del(cursor, 0);
        spent += value.mv_size + 8 * RECORD_COST;
        engine->touched_bytes += value.mv_size + RECORD_COST;
    }
    if (cursor)
        mdb_cursor_close(cursor);
    return code == MDB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "trim", error);
}

static enum result lmdb_seek(struct engine *engine, struct key from, struct span *key,
                             struct span *value, struct error *error) {
    MDB_cursor *cursor = NULL;
    MDB_val key_val = {KEY_BYTES, from.bytes}, value_val = {0};
    int code = begin(engine, MDB_RDONLY);
    if (!code)
        code = mdb_cursor_open(engine->transaction, engine->database, &cursor);
    if (!code) {
        code = mdb_cursor_get(cursor, &key_val, &value_val, MDB_SET_RANGE);
        mdb_cursor_close(cursor);
    }
    *key = (struct span){key_val.mv_data, key_val.mv_size};
    *value = (struct span){value_val.mv_data, value_val.mv_size};
    engine->touched_bytes += value->size + RECORD_COST;
    return code == MDB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "read", error);
}

static int open_environment(struct engine *engine, const char *path, size_t map_bytes) {
    int code = mdb_env_create(&engine->environment), file;
    if (!code)
        code = mdb_env_set_mapsize(engine->environment, map_bytes);
    if (!code)
        code = mdb_env_open(engine->environment, path,
                            MDB_NOLOCK | MDB_NOTLS | (engine->syncs ? 0 : MDB_NOSYNC), 0600);
    if (!code)
        code = mdb_env_get_fd(engine->environment, &file);
    if (!code && fcntl(file, F_SETFD, FD_CLOEXEC) != 0)
        code = errno;
    return code;
}

static enum result lmdb_open(struct engine **opened, const struct directory *directory,
                             size_t map_bytes, bool syncs, struct error *error) {
    struct engine *engine = *opened = calloc(1, sizeof *engine);
    if (!engine) {
        error_set(error, "out of memory");
        return RESULT_FAILED;
    }
    engine->syncs = syncs;
    map_bytes = map_bytes ? map_bytes / MIN_MAP_BYTES * MIN_MAP_BYTES : DEFAULT_MAP_BYTES;
    int code = open_environment(engine, directory->path, map_bytes ? map_bytes : MIN_MAP_BYTES);
    if (!code)
        code = begin(engine, MDB_RDONLY);
    if (!code)
        code = mdb_dbi_open(engine->transaction, NULL, 0, &engine->database);
    if (!code)
        code = mdb_env_sync(engine->environment, 1);
    return judge(engine, code, "open its database", error);
}

static void lmdb_close(struct engine *engine, bool healthy) {
    if (!engine)
        return;
    end_transaction(engine);
    if (healthy)
        (void)mdb_env_sync(engine->environment, 1);
    if (engine->environment)
        mdb_env_close(engine->environment);
    free(engine);
}

const struct engine_kind lmdb_engine = {.open = lmdb_open,
                                        .close = lmdb_close,
                                        .begin = lmdb_begin,
                                        .put = lmdb_put,
                                        .erase = lmdb_erase,
                                        .commit = lmdb_commit,
                                        .seek = lmdb_seek,
                                        .erase_bytes = 8 << 20};
