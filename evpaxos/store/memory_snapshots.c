#include "evpaxos/store/snapshots.h"

#include <stdlib.h>

struct memory_snapshots {
    struct snapshot_store snapshots;
    struct snapshot newest;
    struct entry_list chunks, draft_chunks;
};

static bool append(struct snapshot_store *snapshots, struct blob *bytes, struct error *error) {
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    struct blob *chunk = bytes ? blob_retain(bytes) : blob_new(0);
    bool added = chunk && entry_list_add(&memory->draft_chunks, (struct entry){.batch = chunk});
    blob_release(chunk);
    return added || error_set(error, "out of memory");
}

static bool publish(struct snapshot_store *snapshots, struct error *error) {
    (void)error;
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    entry_list_clear(&memory->chunks);
    memory->chunks = memory->draft_chunks;
    memory->draft_chunks = (struct entry_list){0};
    memory->newest = snapshots->draft;
    return true;
}

static void abandon(struct snapshot_store *snapshots) {
    entry_list_clear(&((struct memory_snapshots *)snapshots)->draft_chunks);
}

static bool fetch(struct snapshot_store *snapshots, struct store_chunk *chunk,
                  struct error *error) {
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    if (!snapshot_has_chunk(&memory->newest, chunk, error))
        return false;
    chunk->bytes = blob_retain(memory->chunks.items[chunk->number].batch);
    return true;
}

static bool newest(struct snapshot_store *snapshots, struct snapshot *snapshot,
                   struct error *error) {
    (void)error;
    *snapshot = ((struct memory_snapshots *)snapshots)->newest;
    return true;
}

static void free_snapshots(struct snapshot_store *snapshots) {
    abandon(snapshots);
    entry_list_clear(&((struct memory_snapshots *)snapshots)->chunks);
    free(snapshots);
}

struct snapshot_store *memory_snapshots_new(void) {
    struct memory_snapshots *memory = calloc(1, sizeof *memory);
    if (!memory)
        return NULL;
    memory->snapshots = (struct snapshot_store){.append = append,
                                                .publish = publish,
                                                .abandon = abandon,
                                                .fetch = fetch,
                                                .newest = newest,
                                                .free = free_snapshots};
    return &memory->snapshots;
}
