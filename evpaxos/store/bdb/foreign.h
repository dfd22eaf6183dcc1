/* Recognizes a Berkeley DB library, or files, of another version than this was built with. */
#ifndef EVPAXOS_STORE_BDB_FOREIGN_H
#define EVPAXOS_STORE_BDB_FOREIGN_H

#include "evpaxos/store/directory.h"

bool bdb_understands(const struct directory *directory, struct error *error);

#endif
