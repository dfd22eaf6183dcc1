/* Stands in for the C library's reads, writes and syncs of plain files, in the databases too. Syncs
 * take no time, since no test here cuts the power. */
#ifndef UNIT_STORE_BAD_DISK_H
#define UNIT_STORE_BAD_DISK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum disk_fault {
    DISK_SOUND,
    DISK_SYNC_FAILS_ONCE, /* and the next succeeds, as in Linux */
    DISK_FILLS,           /* one write is cut short, and all later ones fail */
    DISK_UNREADABLE,      /* every read fails */
    DISK_REFUSES_DIRECT,  /* writes with O_DIRECT fail */
    DISK_LOSES_NAMES,     /* every sync of a directory fails */
};

/* The fault strikes after that many more calls. */
void bad_disk_set(enum disk_fault fault, int calls);
/* The same, but only the calls of the thread with that name count, or fail. */
void bad_disk_set_for(const char *thread, enum disk_fault fault, int calls);
/* Until the next fault is set, that file cannot be read in the 4 KiB from `offset` on. */
void bad_disk_break_block(const char *path, size_t offset);
/* Since it was set. The second is only for the thread that serves the log. */
bool bad_disk_struck(void);
bool bad_disk_struck_log(void);

/* So far, by threads that serve a log. */
struct disk_calls {
    uint64_t syncs, bytes_written, bytes_read;
};
struct disk_calls bad_disk_log_calls(void);

#endif
