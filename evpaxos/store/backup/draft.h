/* A backup that is being written. It gets its name only once it is whole and durable, and never
 * replaces another file. */
#ifndef EVPAXOS_STORE_BACKUP_DRAFT_H
#define EVPAXOS_STORE_BACKUP_DRAFT_H

#include "evpaxos/store/backup/frames.h"

#include <limits.h>

struct draft {
    struct frame_file file;
    char path[PATH_MAX]; /* empty while there is nothing to remove */
};

/* Fails if the name is taken. The draft is to be closed even then. */
bool draft_open(struct draft *draft, const char *name, struct error *error);
bool draft_sync(struct draft *draft, struct error *error);
/* Drops all that was written since `file` was as given. */
bool draft_rewind(struct draft *draft, struct frame_file file, struct error *error);
bool draft_publish(struct draft *draft, struct error *error);
/* Removes it, unless it is published. */
void draft_close(struct draft *draft);

#endif
