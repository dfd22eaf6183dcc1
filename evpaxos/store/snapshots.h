/* Keeps the newest snapshot, and the one being saved. Serves requests one at a time and at once. */
#ifndef EVPAXOS_STORE_SNAPSHOTS_H
#define EVPAXOS_STORE_SNAPSHOTS_H

#include "evpaxos/store/directory.h"

struct snapshot_store {
    /* Adds to the unfinished snapshot, which has `draft.chunks` so far. */
    bool (*append)(struct snapshot_store *snapshots, struct blob *bytes, struct error *error);
    /* Makes the unfinished snapshot, which `draft` describes, the newest. */
    bool (*publish)(struct snapshot_store *snapshots, struct error *error);
    void (*abandon)(struct snapshot_store *snapshots);
    bool (*fetch)(struct snapshot_store *snapshots, struct store_chunk *chunk, struct error *error);
    /* The id is 0 if there is none. For files, this may run beside the other calls. */
    bool (*newest)(struct snapshot_store *snapshots, struct snapshot *snapshot,
                   struct error *error);
    void (*free)(struct snapshot_store *snapshots);

    struct snapshot draft;
};

/* Both return NULL when memory is short. The directory must outlive the snapshots. */
struct snapshot_store *memory_snapshots_new(void);
struct snapshot_store *file_snapshots_new(const struct directory *directory);

void snapshot_store_serve(struct snapshot_store *snapshots, struct store_request *request);
/* False, with the error for a fetch, unless the chunk is one of this snapshot's. */
bool snapshot_has_chunk(const struct snapshot *snapshot, const struct store_chunk *chunk,
                        struct error *error);

#endif
