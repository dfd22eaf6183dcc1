#include "evpaxos/store/snapshots.h"

#include <inttypes.h>

static void abandon(struct snapshot_store *snapshots) {
    snapshots->abandon(snapshots);
    snapshots->draft = (struct snapshot){0};
}

static bool save(struct snapshot_store *snapshots, struct store_chunk *chunk, struct error *error) {
    struct snapshot *draft = &snapshots->draft;
    if (chunk->number == 0) {
        abandon(snapshots);
        *draft = (struct snapshot){.id = chunk->snapshot.id, .index = chunk->snapshot.index};
    }
    if (!draft->id || draft->id != chunk->snapshot.id || draft->chunks != chunk->number)
        return error_set(error, "the snapshot was abandoned before chunk %" PRIu64, chunk->number);
    if (blob_size(chunk->bytes) > MAX_CHUNK_BYTES)
        return error_set(error, "a snapshot's chunk is over %d bytes", MAX_CHUNK_BYTES);
    if (!snapshots->append(snapshots, chunk->bytes, error))
        return false;
    draft->chunks++;
    draft->bytes += blob_size(chunk->bytes);
    if (!chunk->last)
        return true;
    if (!snapshots->publish(snapshots, error))
        return false;
    chunk->snapshot = *draft;
    *draft = (struct snapshot){0};
    return true;
}

bool snapshot_has_chunk(const struct snapshot *snapshot, const struct store_chunk *chunk,
                        struct error *error) {
    if (!snapshot->id || snapshot->id != chunk->snapshot.id)
        return error_set(error, "the snapshot is gone");
    return chunk->number < snapshot->chunks ||
           error_set(error, "the snapshot has no chunk %" PRIu64, chunk->number);
}

void snapshot_store_serve(struct snapshot_store *snapshots, struct store_request *request) {
    if (request->operation == STORE_FETCH_CHUNK) {
        request->failed = !snapshots->fetch(snapshots, &request->chunk, &request->error);
        return;
    }
    request->failed = !save(snapshots, &request->chunk, &request->error);
    /* A stray chunk of an older snapshot does not end the one under way. */
    if (request->failed && request->chunk.snapshot.id == snapshots->draft.id)
        abandon(snapshots);
}
