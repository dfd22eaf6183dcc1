/* An acceptor's log over any table: serves loads, writes and reads, one at a time and at once. */
#ifndef EVPAXOS_STORE_LEDGER_H
#define EVPAXOS_STORE_LEDGER_H

#include "evpaxos/store/reporter.h"
#include "evpaxos/store/table.h"
#include "paxos/storage.h"

struct ledger;

/* Owns the table, even if it returns NULL because memory is short. `name` must outlive it. */
struct ledger *ledger_new(struct table *table, const char *name, struct reporter reporter);
void ledger_free(struct ledger *ledger);

/* Leaves a load's snapshot to the caller. */
void ledger_serve(struct ledger *ledger, struct store_request *request);
/* Fails every request, for this reason, until the next load. */
void ledger_stop(struct ledger *ledger, const struct error *reason);
/* To follow each request: deletes a little of what is trimmed, and lets the table settle. True
 * while there is more. */
bool ledger_sweep(struct ledger *ledger);
/* After a load: the first checkpoint from `slot` on, or one without a state if there is none. */
bool ledger_checkpoint(struct ledger *ledger, uint64_t slot, struct checkpoint *checkpoint,
                       struct error *error);

#endif
