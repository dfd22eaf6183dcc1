/* Evidence, outside the database, of how many writes it has made durable. A database that recovers
 * to fewer has lost some. The file is written after each synced commit and synced a little later,
 * so it may trail the truth after a power cut, but never leads it. */
#ifndef EVPAXOS_STORE_PROGRESS_H
#define EVPAXOS_STORE_PROGRESS_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

struct progress_file {
    int fd; /* -1 when closed */
    uint64_t sequence;
};

/* Creates the file in a directory that has no database yet. */
enum result progress_open(struct progress_file *progress, const struct directory *directory,
                          struct error *error);
bool progress_note(struct progress_file *progress, uint64_t sequence, struct error *error);
/* May run on another thread. */
bool progress_sync(const struct progress_file *progress, struct error *error);
void progress_close(struct progress_file *progress);

#endif
