/* Records on disk in key order: all that differs between the durable stores. */
#ifndef EVPAXOS_STORE_ENGINE_H
#define EVPAXOS_STORE_ENGINE_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

struct engine;

struct engine_kind {
    /* Optional. False if the files may be sound, but are not for this program or machine to read.
     * Changes nothing. */
    bool (*understands)(const struct directory *directory, struct error *error);
    /* Recovers, and makes what it recovered durable. Sets `engine`, to be closed, even on failure.
     * With `syncs` false, no write will ask for a sync. */
    enum result (*open)(struct engine **engine, const struct directory *directory,
                        size_t cache_bytes, bool syncs, struct error *error);
    /* Undoes an unfinished write. Only a `healthy` engine writes anything out. Takes NULL. */
    void (*close)(struct engine *engine, bool healthy);

    /* These three do what a table's do. */
    enum result (*write)(struct engine *engine, const struct record *records, size_t count,
                         bool sync, struct error *error);
    enum result (*erase)(struct engine *engine, enum record_kind kind, uint64_t slot, size_t budget,
                         struct error *error);
    enum result (*bypass_caches)(struct engine *engine, bool bypass, struct error *error);

    /* The first pair from a key on, good until the next call. */
    enum result (*seek)(struct engine *engine, struct key from, struct span *key,
                        struct span *value, struct error *error);
    /* Upkeep between requests. ABSENT if there was none to do. */
    enum result (*settle)(struct engine *engine, struct error *error);
    /* Upkeep now and then, mostly on another thread, but never on two at once. */
    enum result (*tidy)(struct engine *engine, struct error *error);
    /* Optional: how much it can write before its files must grow. */
    uint64_t (*reusable_bytes)(const struct engine *engine);
};

extern const struct engine_kind bdb_engine, lmdb_engine, wal_engine;

#endif
