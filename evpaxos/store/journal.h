/* An acceptor's log over any table: serves loads, writes and reads, one at a time and at once. */
#ifndef EVPAXOS_STORE_JOURNAL_H
#define EVPAXOS_STORE_JOURNAL_H

#include "evpaxos/store/reporter.h"
#include "evpaxos/store/table.h"
#include "paxos/storage.h"

struct journal;

/* Owns the table, even if it returns NULL because memory is short. `name` must outlive it. */
struct journal *journal_new(struct table *table, const char *name, struct reporter reporter);
void journal_free(struct journal *journal);

/* Leaves a load's snapshot to the caller. */
void journal_serve(struct journal *journal, struct store_request *request);
/* Fails every request, for this reason, until the next load. */
void journal_stop(struct journal *journal, const struct error *reason);
/* To follow each request: deletes a little of what is trimmed, and lets the table settle. True
 * while there is more. */
bool journal_sweep(struct journal *journal);
/* After a load: the first checkpoint from `slot` on, or one without a state if there is none. */
bool journal_checkpoint(struct journal *journal, uint64_t slot, struct checkpoint *checkpoint,
                        struct error *error);

#endif
