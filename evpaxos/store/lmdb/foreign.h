/* Recognizes an LMDB library or file of another kind than the one whose pages we can check. */
#ifndef EVPAXOS_STORE_LMDB_FOREIGN_H
#define EVPAXOS_STORE_LMDB_FOREIGN_H

#include "evpaxos/store/directory.h"

bool lmdb_understands(const struct directory *directory, struct error *error);

#endif
