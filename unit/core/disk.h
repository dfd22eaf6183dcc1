/* An actor's disk: the library's memory store, which a crash takes back to its last sync. */
#ifndef UNIT_CORE_DISK_H
#define UNIT_CORE_DISK_H

#include "paxos/format/membership.h"
#include "paxos/storage.h"

struct disk;

/* One that is `damaged` is empty, and says why until it is written to. */
struct disk *disk_new(bool damaged);
void disk_free(struct disk *disk);
void disk_serve(struct disk *disk, struct store_request *request);
void disk_crash(struct disk *disk);

/* What a crash would leave of the log, as a backup has it. */
struct disk *disk_backup(const struct disk *disk);
/* As `paxosctl restore` does. */
struct disk *disk_restore(const struct disk *backup, const struct membership *target);
/* Replaces a value by one of the same length, as an editor that mends the checksums would. */
void disk_edit(struct disk *disk, const char *value, const char *forgery);

#endif
