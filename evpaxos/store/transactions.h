/* An engine's writes and deletions, made of a key-value database's transactions. */
#ifndef EVPAXOS_STORE_TRANSACTIONS_H
#define EVPAXOS_STORE_TRANSACTIONS_H

#include "evpaxos/store/engine.h"

/* Any of these may answer REPLAY. */
struct transaction_calls {
    enum result (*begin)(struct engine *engine, struct error *error);
    enum result (*put)(struct engine *engine, struct key key, struct span value,
                       struct error *error);
    /* Deletes keys from `first` up to but without `end`, as table->erase does. It may keep some
     * until a later call. */
    enum result (*erase)(struct engine *engine, struct key first, struct key end, size_t budget,
                         struct error *error);
    enum result (*commit)(struct engine *engine, bool sync, struct error *error);

    size_t erase_bytes; /* the least that is worth a transaction */
};

/* Encodes the records in `buffer`, which the engine keeps between calls. */
enum result transact_write(const struct transaction_calls *calls, struct engine *engine,
                           struct encoder *buffer, const struct record *records, size_t count,
                           bool sync, struct error *error);
enum result transact_erase(const struct transaction_calls *calls, struct engine *engine,
                           enum record_kind kind, uint64_t slot, size_t budget,
                           struct error *error);

#endif
