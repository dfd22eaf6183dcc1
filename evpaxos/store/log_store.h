/* An acceptor's log over any table: serves loads, writes and reads, one at a time and at once. */
#ifndef EVPAXOS_STORE_LOG_STORE_H
#define EVPAXOS_STORE_LOG_STORE_H

#include "evpaxos/store/reporter.h"
#include "evpaxos/store/table.h"
#include "paxos/storage.h"

struct log_store;

/* Owns the table, even if it returns NULL because memory is short. `name` must outlive it. */
struct log_store *log_store_new(struct table *table, const char *name, struct reporter reporter);
void log_store_free(struct log_store *log_store);

/* Leaves a load's snapshot to the caller. */
void log_store_serve(struct log_store *log_store, struct store_request *request);
/* Fails every request, for this reason, until the next load. */
void log_store_stop(struct log_store *log_store, const struct error *reason);
/* To follow each request: deletes a little of what is trimmed, and lets the table settle. True
 * while there is more. */
bool log_store_sweep(struct log_store *log_store);
/* After a load: the first checkpoint from `slot` on, or one without a state if there is none. */
bool log_store_checkpoint(struct log_store *log_store, uint64_t slot, struct checkpoint *checkpoint,
                          struct error *error);

#endif
