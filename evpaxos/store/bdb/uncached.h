/* Reads a database from the disk. An environment cannot be told to drop a sound page, so this opens
 * the file in a second one, whose cache starts empty. */
#ifndef EVPAXOS_STORE_BDB_UNCACHED_H
#define EVPAXOS_STORE_BDB_UNCACHED_H

#include "evpaxos/store/bdb/environment.h"

/* Starts zeroed. */
struct uncached {
    DB_ENV *handle;
    DB *database;
    char name[NAME_MAX + 1];
};

/* Gives the twin of an open database, good until the next call. Returns Berkeley DB's code. */
int uncached_open(struct uncached *uncached, struct environment *environment, DB **database);
void uncached_close(struct uncached *uncached);

#endif
