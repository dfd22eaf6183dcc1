/* A snapshot is a copy of the database file, in chunks. It passes through FILE-snapshot. */
#ifndef SQL_SNAPSHOT_H
#define SQL_SNAPSHOT_H

#include <fpaxos.h>

/* Call it once the database is open. */
void snapshot_init(void);
fpaxos_save_fn snapshot_save;
fpaxos_restore_fn snapshot_restore;

#endif
