/* Checksummed records in a database, with the evidence that tells lost writes from a torn tail. */
#ifndef EVPAXOS_STORE_DISK_TABLE_H
#define EVPAXOS_STORE_DISK_TABLE_H

#include "evpaxos/store/space.h"
#include "evpaxos/store/table.h"

/* False if this build lacks the backend. */
bool disk_table_supports(enum store_backend backend, struct error *error);
/* False if the files are of another version of the database, or of another kind of machine. */
bool disk_table_understands(const struct directory *directory, struct error *error);
/* The directory and the space must outlive the table. NULL when memory is short. */
struct table *disk_table_new(const struct directory *directory, struct space *space,
                             size_t cache_bytes, bool syncs);

#endif
