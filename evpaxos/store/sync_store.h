/* A store without the queues: its log and its snapshots, served on the calling thread. */
#ifndef EVPAXOS_STORE_SYNC_STORE_H
#define EVPAXOS_STORE_SYNC_STORE_H

#include "evpaxos/store/log_store.h"
#include "evpaxos/store/snapshots.h"
#include "evpaxos/store/space.h"

struct sync_store {
    struct directory directory;
    struct space space;      /* of a durable store */
    char name[PATH_MAX + 8]; /* for messages */
    struct log_store *log_store;
    struct snapshot_store *snapshots;
};

/* The synchronous store must stay where it is. It is to be closed even if this fails. */
bool sync_store_open(struct sync_store *sync_store, const struct store_options *options,
                     enum directory_use use, struct reporter reporter, struct error *error);
void sync_store_close(struct sync_store *sync_store);
/* Closes a synchronous store whose restore failed, and deletes its files. */
void sync_store_discard(struct sync_store *sync_store);

static inline bool is_snapshot_request(const struct store_request *request) {
    return request->operation == STORE_SAVE_CHUNK || request->operation == STORE_FETCH_CHUNK;
}

/* On disk, one log request and one snapshot request may be served at the same time. */
void sync_store_serve(struct sync_store *sync_store, struct store_request *request);
/* The same, and false with the request's error if it failed. */
bool sync_store_call(struct sync_store *sync_store, struct store_request *request,
                     struct error *error);

#endif
