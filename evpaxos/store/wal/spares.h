/* Files that wait to become segments. A sync of blocks that were written before need not wait for
 * the file system's own journal, so trimmed segments are used again, and new ones filled ahead.
 * This is for speed and space alone, so failures are ignored. */
#ifndef EVPAXOS_STORE_WAL_SPARES_H
#define EVPAXOS_STORE_WAL_SPARES_H

#include "evpaxos/store/directory.h"

enum { SPARES = 2 };

struct spares {
    const struct directory *directory;
    uint64_t segment_bytes;
    atomic_int states[SPARES];

    /* What the maintenance thread is to do. */
    _Atomic uint64_t first_segment; /* set only once the trim is durable */
    atomic_bool wants_filled;
    uint64_t oldest_file; /* its own */
};

void spares_init(struct spares *spares, const struct directory *directory, uint64_t segment_bytes,
                 uint64_t oldest_file);
/* The name of a spare, or NULL. Call spares_used once the file has its new name. */
const char *spares_take(struct spares *spares);
void spares_used(struct spares *spares);

/* On the maintenance thread: turns trimmed segments into spares or deletes them. */
void spares_collect(struct spares *spares);
/* Likewise: fills a spare, if one is wanted and none is ready. */
void spares_fill(struct spares *spares);

#endif
