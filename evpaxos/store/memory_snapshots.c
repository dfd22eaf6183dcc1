#include "evpaxos/store/snapshots.h"

#include <stdlib.h>

struct memory_snapshots {
    struct snapshot_store snapshots;
    struct snapshot newest;
    struct entry_list pieces, draft_pieces;
};

static bool append(struct snapshot_store *snapshots, struct blob *bytes, struct error *error) {
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    struct blob *piece = bytes ? blob_retain(bytes) : blob_new(0);
    bool added = piece && entry_list_add(&memory->draft_pieces, (struct entry){.batch = piece});
    blob_release(piece);
    return added || error_set(error, "out of memory");
}

static bool publish(struct snapshot_store *snapshots, struct error *error) {
    (void)error;
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    entry_list_clear(&memory->pieces);
    memory->pieces = memory->draft_pieces;
    memory->draft_pieces = (struct entry_list){0};
    memory->newest = snapshots->draft;
    return true;
}

static void abandon(struct snapshot_store *snapshots) {
    entry_list_clear(&((struct memory_snapshots *)snapshots)->draft_pieces);
}

static bool fetch(struct snapshot_store *snapshots, struct store_piece *piece,
                  struct error *error) {
    struct memory_snapshots *memory = (struct memory_snapshots *)snapshots;
    if (!snapshot_has_piece(&memory->newest, piece, error))
        return false;
    piece->bytes = blob_retain(memory->pieces.items[piece->number].batch);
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
    entry_list_clear(&((struct memory_snapshots *)snapshots)->pieces);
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
