/* An ordered, transactional key-value database: all that differs between Berkeley DB and LMDB. */
#ifndef EVPAXOS_STORE_ENGINE_H
#define EVPAXOS_STORE_ENGINE_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

struct engine;

struct engine_kind {
    /* Recovers, and makes what it recovered durable. Sets `engine`, to be closed, even on failure.
     * With `syncs` false, no commit will ask for a sync. */
    enum result (*open)(struct engine **engine, const struct directory *directory,
                        size_t cache_bytes, bool syncs, struct error *error);
    /* Undoes an open transaction. Only a `healthy` engine writes anything out. Takes NULL. */
    void (*close)(struct engine *engine, bool healthy);

    enum result (*begin)(struct engine *engine, struct error *error);
    enum result (*put)(struct engine *engine, struct key key, struct span value,
                       struct error *error);
    /* Deletes keys from `first` up to but without `end`, as table->erase does. It may keep some
     * until a later call. */
    enum result (*erase)(struct engine *engine, struct key first, struct key end, size_t budget,
                         struct error *error);
    enum result (*commit)(struct engine *engine, bool sync, struct error *error);

    /* Outside a transaction: the first pair from a key on, good until the next call. */
    enum result (*seek)(struct engine *engine, struct key from, struct span *key,
                        struct span *value, struct error *error);
    /* Upkeep between requests. ABSENT if there was none to do. */
    enum result (*settle)(struct engine *engine, struct error *error);
    /* Upkeep now and then, on another thread. */
    enum result (*tidy)(struct engine *engine, struct error *error);

    size_t erase_bytes; /* the least that is worth a transaction */
};

extern const struct engine_kind bdb_engine, lmdb_engine;

#endif
