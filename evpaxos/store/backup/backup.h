/* Copies a stopped acceptor's store to a file, and makes a new cluster's store from that file. */
#ifndef EVPAXOS_STORE_BACKUP_BACKUP_H
#define EVPAXOS_STORE_BACKUP_BACKUP_H

#include "evpaxos/store/store.h"
#include "paxos/log/refound.h"

struct backup_summary {
    struct extent extent;
    uint64_t checksum; /* of the whole file */
};

/* The file appears only once it is whole and durable, and never replaces another. */
bool backup_create(const struct store_options *options, const char *path,
                   struct backup_summary *summary, struct error *error);
/* The store is for one of `target`'s acceptors. A failure leaves its directory as it was. */
bool backup_restore(const struct store_options *options, const struct membership *target,
                    const char *path, struct backup_summary *summary, struct error *error);

#endif
