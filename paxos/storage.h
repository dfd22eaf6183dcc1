/* What the core asks of a store. A request and all that it points to belong to the core, which
 * leaves them alone until node_store_done; the store retains any blob that it keeps.
 *
 * Log requests (load, write, read) take effect in the order made. So do snapshot requests, but the
 * two kinds may overtake each other. */
#ifndef PAXOS_STORAGE_H
#define PAXOS_STORAGE_H

#include "paxos/base/blob.h"
#include "paxos/base/error.h"

/* A vote, or the chosen batch once the slot is within the chosen prefix. Slots start at 1. In that
 * prefix there is no gap, and each batch's first_index follows on from the one before. */
struct entry {
    uint64_t slot, ballot;
    struct blob *batch;
};

/* Starts zeroed, and holds a reference to each batch. */
struct entry_list {
    struct entry *items;
    size_t count, capacity;
    size_t bytes; /* of all batches */
};

/* Retains the batch. False when memory is short. */
bool entry_list_add(struct entry_list *list, struct entry entry);
void entry_list_clear(struct entry_list *list);

/* All that the log up to `slot` implies. The log is trimmed only up to a checkpoint, which then
 * is its base. `state` is NULL where there is no checkpoint. */
struct checkpoint {
    uint64_t slot;
    uint64_t index; /* of the last value */
    uint64_t bytes; /* of the whole log so far, trimmed or not */
    struct blob *state;
};

/* The application's state after value `index`, in chunks. `id` is 0 where there is none. */
struct snapshot {
    uint64_t id, index;
    uint64_t chunks, bytes;
};

enum { MAX_CHUNK_BYTES = 20 << 20 };

/* Opens the store, again if it has failed, and returns what the node starts from. Everything
 * returned is durable. A store found damaged is set aside, and an empty one returned. */
struct store_load {
    struct blob *acceptor; /* of the last write; NULL in an empty store */
    bool damaged;          /* empty because of damage; stays so until a write is durable */
    uint64_t chosen;
    uint64_t base_index;          /* values up to this one are trimmed */
    struct checkpoint checkpoint; /* the newest */
    struct entry_list entries;    /* all after that checkpoint, by slot */
    struct snapshot snapshot;
};

/* The base may move to the newest checkpoint with index <= limit, and with either
 * index <= `index` or bytes <= `bytes`. It never moves back. All zero trims nothing.
 * To make room, a store may trim even in a write that then fails. */
struct trim {
    uint64_t limit, index, bytes;
};

/* Atomic. A crash may lose writes that were not synced, but only from the end. */
struct store_write {
    struct checkpoint base;       /* if set, first drop all up to its slot and make it the base */
    struct entry_list entries;    /* in any order; the last one for a slot wins */
    struct checkpoint checkpoint; /* if set, keep it beside the older ones */
    struct blob *acceptor;        /* the acceptor's own record, opaque to the store */
    uint64_t chosen;              /* the end of the chosen prefix */
    struct trim trim;
    bool sync; /* complete only once this write and all before it are durable */
};

/* Consecutive chosen entries, from `slot` or, if that is 0, from the one holding value `index`. */
struct store_read {
    uint64_t slot, index;
    uint64_t last_slot;            /* read no further; within the written chosen prefix */
    size_t max_entries, max_bytes; /* stop once either is reached */
    bool uncached;                 /* check what is on the disk, not a copy in memory */
    struct entry_list entries;     /* result; none if the start is trimmed or past last_slot */
    struct checkpoint base;        /* result, set only if the start is trimmed */
};

/* Saving chunk 0 abandons any unfinished snapshot. The save with `last` completes once the snapshot
 * is durable and has replaced the previous one; only then are `chunks` and `bytes` filled in.
 * Fetching needs only the snapshot's id and the number, and returns `bytes`. */
struct store_chunk {
    struct snapshot snapshot;
    uint64_t number;
    bool last;
    bool uncached; /* of a fetch, as of a read */
    struct blob *bytes;
};

enum store_operation { STORE_LOAD, STORE_WRITE, STORE_READ, STORE_SAVE_CHUNK, STORE_FETCH_CHUNK };

struct store_request {
    enum store_operation operation;
    /* A log request that fails, for damage too, fails all later ones until a load succeeds.
     * A failed save abandons that snapshot. A fetch fails if the snapshot is gone or damaged. */
    bool failed;
    struct error error;
    union {
        struct store_load load;
        struct store_write write;
        struct store_read read;
        struct store_chunk chunk;
    };
    struct store_request *next; /* for the store's queue */
};

/* Releases what the request points to. */
void store_request_clear(struct store_request *request);

#endif
