/* Finds where the log ends. It reads the last segment alone, however long the log is. */
#ifndef EVPAXOS_STORE_WAL_RECOVERY_H
#define EVPAXOS_STORE_WAL_RECOVERY_H

#include "evpaxos/store/wal/catalog.h"

/* Where the next frame goes in the last segment, and what it must follow on from. */
struct tail {
    uint64_t offset, salt, previous;
};

/* Fills in an empty catalog. `oldest_file` is the lowest number that a segment's file has, needed
 * or not. All stay zero if there is none. */
enum result wal_recover(struct reader *reader, struct catalog *catalog, struct tail *tail,
                        uint64_t *oldest_file, struct error *error);

#endif
