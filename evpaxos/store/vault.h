/* A store without the queues: its log and its snapshots, served on the calling thread. */
#ifndef EVPAXOS_STORE_VAULT_H
#define EVPAXOS_STORE_VAULT_H

#include "evpaxos/store/ledger.h"
#include "evpaxos/store/snapshots.h"

struct vault {
    struct directory directory;
    char name[PATH_MAX + 8]; /* for messages */
    struct ledger *ledger;
    struct snapshot_store *snapshots;
};

/* The vault must stay where it is. It is to be closed even if this fails. */
bool vault_open(struct vault *vault, const struct store_options *options, enum directory_use use,
                struct reporter reporter, struct error *error);
void vault_close(struct vault *vault);
/* Closes a vault whose restore failed, and deletes its files. */
void vault_discard(struct vault *vault);

static inline bool is_snapshot_request(const struct store_request *request) {
    return request->operation == STORE_SAVE_PIECE || request->operation == STORE_FETCH_PIECE;
}

/* On disk, one log request and one snapshot request may be served at the same time. */
void vault_serve(struct vault *vault, struct store_request *request);
/* The same, and false with the request's error if it failed. */
bool vault_call(struct vault *vault, struct store_request *request, struct error *error);

#endif
