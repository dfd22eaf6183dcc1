/* Evidence, outside the database, of how many writes it has made durable. A database that recovers
 * to fewer has lost some. The file is written after each synced commit and synced a little later,
 * so it may trail the truth after a power cut, but never leads it. */
#ifndef EVPAXOS_STORE_WATERMARK_H
#define EVPAXOS_STORE_WATERMARK_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

struct watermark {
    int fd; /* -1 when closed */
    uint64_t sequence;
};

/* Creates the file in a directory that has no database yet. */
enum result watermark_open(struct watermark *watermark, const struct directory *directory,
                           struct error *error);
bool watermark_note(struct watermark *watermark, uint64_t sequence, struct error *error);
/* May run on another thread. */
bool watermark_sync(const struct watermark *watermark, struct error *error);
void watermark_close(struct watermark *watermark);

#endif
