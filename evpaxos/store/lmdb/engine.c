/* The LMDB engine. One thread makes every call, and the directory is locked, so it locks nothing.
 */
#include "evpaxos/store/engine.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/lmdb/foreign.h"
#include "evpaxos/store/lmdb/pages.h"
#include "evpaxos/store/transactions.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    DEFAULT_MAP_BYTES = 64 << 20,
    MAP_UNIT = 1 << 20,
    /* Mapped pages count as the process's memory, so the map is renewed after this much use. */
    REMAP_BYTES = 16 << 20,
    AUDIT_PAGES = 1024,
    /* LMDB reuses free pages but never returns them. Copying does, and holds up commits. */
    COPY_AT_MOST_BYTES = 16 << 20,
    COPY_SAVES_BYTES = 24 << 20,
};

struct engine {
    const struct directory *directory;
    size_t map_bytes; /* at first */
    bool syncs;

    MDB_env *environment;
    int file; /* the environment's */
    MDB_dbi database;
    MDB_txn *transaction;
    struct encoder buffer;
    struct pages *pages;
    size_t touched_bytes;
    bool trimmed;
    atomic_int replaced_file; /* for the maintenance thread to close, since freeing its blocks takes
                                 long */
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
    /* LMDB reports a write that a full disk cut short as EIO. */
    if (code == EIO && !volume_of(engine->directory->fd).free_bytes)
        code = ENOSPC;
    error_set(error, "LMDB cannot %s: %s", action, mdb_strerror(code));
    /* The meta pages were checked, so a library that rejects them is of another version. */
    if (code == MDB_VERSION_MISMATCH || code == MDB_INVALID) {
        error_wrap(error, "the linked %s does not know this file's format",
                   mdb_version(NULL, NULL, NULL));
        return RESULT_FAILED;
    }
    /* The system's errors are positive, and LMDB's own negative. */
    return code > 0 || code == MDB_TXN_FULL || code == MDB_PANIC ? RESULT_FAILED : RESULT_DAMAGED;
}

static enum result lmdb_begin(struct engine *engine, struct error *error) {
    end_transaction(engine);
    enum result result = pages_begin(engine->pages, engine->file, true, error);
    if (result != RESULT_OK)
        return result;
    int code = engine->touched_bytes >= REMAP_BYTES ? remap(engine, 1) : 0;
    if (!code)
        code = mdb_txn_begin(engine->environment, NULL, 0, &engine->transaction);
    return judge(engine, code, "begin a transaction", error);
}

static enum result lmdb_put(struct engine *engine, struct key key, struct span value,
                            struct error *error) {
    enum result result =
        pages_check(engine->pages, (struct page_range){.from = key, .budget = 1}, error);
    if (result != RESULT_OK)
        return result;
    MDB_val key_val = {KEY_BYTES, key.bytes}, value_val = {value.size, (void *)value.bytes};
    engine->touched_bytes += value.size + PAGES_RECORD_COST;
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

static enum result lmdb_delete(struct engine *engine, struct key first, struct key end,
                               size_t budget, struct error *error) {
    enum result result =
        pages_check(engine->pages, (struct page_range){first, &end, budget, true}, error);
    if (result != RESULT_OK)
        return result;
    MDB_cursor *cursor = NULL;
    int code = mdb_cursor_open(engine->transaction, engine->database, &cursor);
    for (size_t spent = 0; !code && spent < budget;) {
        MDB_val key = {KEY_BYTES, first.bytes}, value;
        code = mdb_cursor_get(cursor, &key, &value, MDB_SET_RANGE);
        if (code)
            break;
        spent += value.mv_size + PAGES_RECORD_COST;
        engine->touched_bytes += value.mv_size + PAGES_RECORD_COST;
        bool doomed = memcmp(key.mv_data, end.bytes, KEY_BYTES) < 0;
        code = doomed ? mdb_cursor_del(cursor, 0) : MDB_NOTFOUND;
    }
    if (cursor)
        mdb_cursor_close(cursor);
    engine->trimmed = true;
    return code == MDB_NOTFOUND ? RESULT_ABSENT : judge(engine, code, "trim", error);
}

static const struct transaction_calls transactions = {.begin = lmdb_begin,
                                                      .put = lmdb_put,
                                                      .erase = lmdb_delete,
                                                      .commit = lmdb_commit,
                                                      .erase_bytes = 8 << 20};

static enum result lmdb_write(struct engine *engine, const struct record *records, size_t count,
                              bool sync, struct error *error) {
    return transact_write(&transactions, engine, &engine->buffer, records, count, sync, error);
}

static enum result lmdb_erase(struct engine *engine, enum record_kind kind, uint64_t slot,
                              size_t budget, struct error *error) {
    return transact_erase(&transactions, engine, kind, slot, budget, error);
}

static enum result lmdb_seek(struct engine *engine, struct key from, struct span *key,
                             struct span *value, struct error *error) {
    enum result result = pages_begin(engine->pages, engine->file, false, error);
    return result == RESULT_OK ? pages_seek(engine->pages, from, key, value, error) : result;
}

static enum result lmdb_bypass_caches(struct engine *engine, bool bypass, struct error *error) {
    if (!bypass)
        return RESULT_OK;
    /* The kernel keeps the pages that are mapped. */
    end_transaction(engine);
    int code = remap(engine, 1);
    file_forget_cache(engine->file);
    return judge(engine, code, "renew its map", error);
}

static enum result audit(struct engine *engine, int file, size_t page_limit, struct error *error) {
    enum result result = pages_begin(engine->pages, file, false, error);
    return result == RESULT_OK ? pages_audit(engine->pages, page_limit, error) : result;
}

static enum result audit_before_opening(struct engine *engine, struct error *error) {
    const char *name = engine->directory->identity.file_name;
    struct stat status;
    int file = file_open(engine->directory->fd, name, O_RDONLY | O_CREAT);
    enum result result = RESULT_OK;
    if (file < 0 || fstat(file, &status) != 0) {
        file_error(error, "open", name);
        result = RESULT_FAILED;
    } else if (status.st_size) {
        result = audit(engine, file, AUDIT_PAGES, error);
    }
    file_close(file);
    return result;
}

static enum result open_environment(struct engine *engine, struct error *error) {
    int code = mdb_env_create(&engine->environment);
    if (!code)
        code = mdb_env_set_mapsize(engine->environment, engine->map_bytes);
    if (!code)
        code = mdb_env_open(engine->environment, engine->directory->path,
                            MDB_NOLOCK | MDB_NOTLS | (engine->syncs ? 0 : MDB_NOSYNC), 0600);
    if (!code)
        code = mdb_env_get_fd(engine->environment, &engine->file);
    if (!code && fcntl(engine->file, F_SETFD, FD_CLOEXEC) != 0)
        code = errno;
    if (!code)
        code = mdb_txn_begin(engine->environment, NULL, MDB_RDONLY, &engine->transaction);
    if (!code)
        code = mdb_dbi_open(engine->transaction, NULL, 0, &engine->database);
    if (!code)
        code = mdb_env_sync(engine->environment, 1);
    return judge(engine, code, "open its database", error);
}

static void close_environment(struct engine *engine) {
    end_transaction(engine);
    if (engine->environment)
        mdb_env_close(engine->environment);
    engine->environment = NULL;
}

static enum result replace_with_copy(struct engine *engine, struct error *error) {
    int directory = engine->directory->fd;
    int copy = file_open(directory, SPARE_FILE, O_WRONLY | O_CREAT | O_TRUNC);
    bool replaced =
        copy >= 0 && mdb_env_copyfd2(engine->environment, copy, MDB_CP_COMPACT) == 0 &&
        fsync(copy) == 0 &&
        renameat(directory, SPARE_FILE, directory, engine->directory->identity.file_name) == 0;
    file_close(copy);
    if (!replaced) {
        /* The old file is as good as it was. */
        (void)file_remove(directory, SPARE_FILE);
        return RESULT_OK;
    }
    file_close(atomic_exchange(&engine->replaced_file, fcntl(engine->file, F_DUPFD_CLOEXEC, 0)));
    close_environment(engine);
    if (fsync(directory) != 0)
        return file_failure(error, "sync", "the directory");
    enum result result = open_environment(engine, error);
    return result == RESULT_OK ? pages_begin(engine->pages, engine->file, false, error) : result;
}

static enum result lmdb_settle(struct engine *engine, struct error *error) {
    if (!engine->trimmed)
        return RESULT_ABSENT;
    engine->trimmed = false;
    end_transaction(engine);
    enum result result = pages_begin(engine->pages, engine->file, false, error);
    if (result != RESULT_OK)
        return result;
    uint64_t live = pages_live_bytes(engine->pages), size = pages_file_bytes(engine->pages);
    if (live > COPY_AT_MOST_BYTES || size < 4 * live || size < live + COPY_SAVES_BYTES)
        return RESULT_ABSENT;
    result = audit(engine, engine->file, SIZE_MAX, error);
    return result == RESULT_OK ? replace_with_copy(engine, error) : result;
}

static enum result lmdb_tidy(struct engine *engine, struct error *error) {
    (void)error;
    file_close(atomic_exchange(&engine->replaced_file, -1));
    return RESULT_OK;
}

static uint64_t lmdb_reusable_bytes(const struct engine *engine) {
    uint64_t live = pages_live_bytes(engine->pages), size = pages_file_bytes(engine->pages);
    return size > live ? size - live : 0;
}

static enum result lmdb_open(struct engine **opened, const struct directory *directory,
                             size_t map_bytes, bool syncs, struct error *error) {
    if (map_bytes < MAP_UNIT)
        map_bytes = map_bytes ? MAP_UNIT : DEFAULT_MAP_BYTES;
    struct engine *engine = *opened = malloc(sizeof *engine);
    if (engine)
        *engine = (struct engine){.directory = directory,
                                  .map_bytes = map_bytes - map_bytes % MAP_UNIT,
                                  .syncs = syncs,
                                  .pages = pages_new(directory),
                                  .replaced_file = -1};
    if (!engine || !engine->pages)
        return out_of_memory(error);
    (void)file_remove(directory->fd, SPARE_FILE);
    enum result result = audit_before_opening(engine, error);
    return result == RESULT_OK ? open_environment(engine, error) : result;
}

static void lmdb_close(struct engine *engine, bool healthy) {
    if (!engine)
        return;
    if (healthy)
        (void)mdb_env_sync(engine->environment, 1);
    close_environment(engine);
    file_close(engine->replaced_file);
    pages_free(engine->pages);
    free(engine->buffer.blob);
    free(engine);
}

const struct engine_kind lmdb_engine = {.understands = lmdb_understands,
                                        .open = lmdb_open,
                                        .close = lmdb_close,
                                        .write = lmdb_write,
                                        .erase = lmdb_erase,
                                        .bypass_caches = lmdb_bypass_caches,
                                        .seek = lmdb_seek,
                                        .settle = lmdb_settle,
                                        .tidy = lmdb_tidy,
                                        .reusable_bytes = lmdb_reusable_bytes};
