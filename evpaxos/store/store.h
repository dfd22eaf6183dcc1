/* Serves the requests of paxos/storage.h. All calls, and all callbacks, are on the caller's thread.
 *
 * A durable store works on threads of its own and wakes the caller through a descriptor. The memory
 * store has neither: its requests are complete as soon as they are submitted. So the host calls
 * store_collect until it returns NULL, after every node_step and after every store_woken. */
#ifndef EVPAXOS_STORE_STORE_H
#define EVPAXOS_STORE_STORE_H

#include "paxos/storage.h"

enum store_backend { STORE_MEMORY, STORE_BDB, STORE_LMDB, STORE_WAL };

/* store_open copies the strings. The memory store looks at `backend` alone. */
struct store_options {
    enum store_backend backend;
    const char *directory; /* in full, as "<env-path>_<ID>"; created, with its parents */
    const char *file_name; /* of Berkeley DB's database; NULL for the default */
    bool sync;             /* false: a write survives the process, but not the machine */
    size_t cache_bytes;    /* Berkeley DB's cache, LMDB's first map or a wal segment; or 0 */
    bool trash_files;      /* first delete what an earlier store left in the directory */
    int acceptor_id;
    const char *cluster_name; /* NULL is the same as empty */

    /* Both are optional, and are called only from store_open, store_collect and store_close. */
    void *context;
    void (*log)(void *context, bool is_error, const char *text);
    void (*synced)(void *context, uint64_t latency_us); /* once for each synced write */
};

struct store;

/* Locks the directory and checks whose it is. The log itself is opened by the first load. */
struct store *store_open(const struct store_options *options, struct error *error);
/* Finishes the writes that were submitted, abandons all else, and joins the threads. Requests that
 * were not collected stay with their owner. Takes NULL. */
void store_close(struct store *store);

/* Neither blocks nor fails: a failure comes back in the request. */
void store_submit(struct store *store, struct store_request *request);
/* The next completed request, or NULL. Makes no system call. */
struct store_request *store_collect(struct store *store);

struct store_usage {
    uint64_t bytes;      /* that its files take, the reserve included */
    uint64_t free_bytes; /* that it may still fill */
};
/* As of about a second ago. False for the memory store. Makes no system call. */
bool store_usage(const struct store *store, struct store_usage *usage);

/* Readable when there may be something to collect. -1 for the memory store. */
int store_descriptor(const struct store *store);
/* Call when the descriptor is readable, before collecting. */
void store_woken(struct store *store);

#endif
