/* A store's directory: its lock, whose it is, and which of its files are ours. */
#ifndef EVPAXOS_STORE_DIRECTORY_H
#define EVPAXOS_STORE_DIRECTORY_H

#include "evpaxos/store/identity.h"
#include "evpaxos/store/reporter.h"

#include <limits.h>

#define IDENTITY_FILE "fpaxos-store"
#define WATERMARK_FILE "fpaxos-progress"
#define SNAPSHOT_FILE "fpaxos-snapshot"
#define SPARE_FILE "fpaxos-spare"
#define SEGMENT_DRAFT_FILE "wal.new"
#define RESERVE_FILE "fpaxos-reserve"
#define RESTORING_FILE "fpaxos-restoring"

enum directory_use {
    DIRECTORY_ANY,
    DIRECTORY_EXISTING, /* must hold a store, which is never set aside or trashed */
    DIRECTORY_EMPTY,    /* must hold nothing; no node opens it until the restore is finished */
};

/* Does not change while it is open, so threads share it. */
struct directory {
    int fd; /* holds the lock; -1 when closed */
    char path[PATH_MAX];
    enum directory_use use;
    struct identity identity;
    struct reporter reporter;
};

bool directory_open(struct directory *directory, const struct store_options *options,
                    enum directory_use use, struct reporter reporter, struct error *error);
void directory_close(struct directory *directory);
bool directory_finish_restoring(const struct directory *directory, struct error *error);
/* False if the path no longer leads to the directory that is locked. */
bool directory_is_in_place(const struct directory *directory, struct error *error);

/* The number in the name of a Berkeley DB log file, or 0 for any other name. */
uint32_t log_file_number(const char *name);
/* A segment is a Berkeley DB database of the entries from slot `number` on, or a file of the wal.
 */
struct segment_name {
    char text[MAX_FILE_NAME + 24];
};
struct segment_name segment_name(const struct directory *directory, uint64_t number);
bool is_segment_name(const struct identity *identity, const char *name, uint64_t *number);
/* Whether a file holds records. */
bool directory_is_log(const struct identity *identity, const char *name);
/* False if the directory cannot be listed. */
bool directory_find_log(const struct directory *directory, bool *found);
/* Whether a file is part of what the store holds, as opposed to its identity or a stranger's. */
bool directory_is_content(const struct identity *identity, const char *name);
void directory_forget_file(const struct directory *directory, const char *name);
/* Makes the next reads of the content come from the disk, whatever a failed sync left in memory. */
void directory_forget_cache(const struct directory *directory);
bool directory_sync_content(const struct directory *directory, struct error *error);
bool directory_remove_content(const struct directory *directory, struct error *error);
/* Removes all of ours, the identity too. */
bool directory_trash(const struct directory *directory, struct error *error);

#endif
