/* Finds entries and checkpoints in a table, in a number of steps logarithmic in the log's length.
 */
#ifndef EVPAXOS_STORE_SEARCH_H
#define EVPAXOS_STORE_SEARCH_H

#include "evpaxos/store/table.h"
#include "paxos/storage.h"

/* A record that must be there: its absence is damage. */
enum result find_exactly(struct table *table, enum record_kind kind, uint64_t slot,
                         struct record *record, struct error *error);

/* The first checkpoint from `slot` on, without its state. */
enum result find_checkpoint(struct table *table, uint64_t slot, struct checkpoint *checkpoint,
                            struct error *error);

bool trim_allows(struct trim trim, const struct checkpoint *checkpoint);
/* Moves `checkpoint` on to the newest one up to `last_slot` that the trim allows, if there is any.
 */
enum result find_newest_allowed(struct table *table, struct trim trim, uint64_t last_slot,
                                struct checkpoint *checkpoint, struct error *error);

/* The slot that holds value `index`, which is after `base`; last_slot + 1 if there is none. */
enum result find_slot_of(struct table *table, uint64_t index, struct checkpoint base,
                         uint64_t last_slot, uint64_t *slot, struct error *error);

#endif
