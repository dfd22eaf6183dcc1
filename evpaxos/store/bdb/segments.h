/* Entries are spread by slot over databases of a few megabytes. Trimming then deletes whole files,
 * which gives the space back, whereas deleting a record copies it to the log once more.
 * Calls return Berkeley DB's codes. */
#ifndef EVPAXOS_STORE_BDB_SEGMENTS_H
#define EVPAXOS_STORE_BDB_SEGMENTS_H

#include "evpaxos/store/directory.h"

#include <db.h>

struct segment {
    uint64_t first_slot;
    DB *database; /* NULL while closed */
};

struct segments {
    const struct directory *directory;
    DB_ENV *environment;
    struct segment *items; /* by slot; at least one */
    size_t count, capacity, open_count;
    uint64_t newest_bytes; /* roughly */
};

/* Sets `database`, to be closed, even on failure. */
int bdb_open_database(DB_ENV *environment, const char *name, uint32_t flags, DB **database);

int segments_open(struct segments *segments, const struct directory *directory,
                  DB_ENV *environment);
void segments_close(struct segments *segments);
/* The position of the segment that holds the slot. */
size_t segments_locate(const struct segments *segments, uint64_t slot);
int segments_use(struct segments *segments, size_t position, DB **database);

/* These close databases, so no transaction may be open. */
int segments_limit_open(struct segments *segments);
int segments_start_new_if_full(struct segments *segments);
/* Forgets the first `count`, whose pages must all be written, and leaves their files to delete. */
int segments_forget(struct segments *segments, size_t count);

#endif
