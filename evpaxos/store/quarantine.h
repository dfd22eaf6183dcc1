/* Sets a damaged store's files aside. Two sets are kept: the first, which may be the only full copy
 * if damage strikes again during the rebuild, and the latest. */
#ifndef EVPAXOS_STORE_QUARANTINE_H
#define EVPAXOS_STORE_QUARANTINE_H

#include "evpaxos/store/directory.h"

/* Records durably that the files are to be set aside. */
bool quarantine_begin(const struct directory *directory, struct error *error);
/* Moves them, if that was begun, in this process or before a crash. */
bool quarantine_finish(const struct directory *directory, struct error *error);
bool quarantine_exists(const struct directory *directory);
bool quarantine_remove(const struct directory *directory, struct error *error);

#endif
