#include "evpaxos/store/snapshots.h"

#include <inttypes.h>

static void abandon(struct snapshot_store *snapshots) {
    snapshots->abandon(snapshots);
    snapshots->draft = (struct snapshot){0};
}

static bool save(struct snapshot_store *snapshots, struct store_piece *piece, struct error *error) {
    struct snapshot *draft = &snapshots->draft;
    if (piece->number == 0) {
        abandon(snapshots);
        *draft = (struct snapshot){.id = piece->snapshot.id, .index = piece->snapshot.index};
    }
    if (!draft->id || draft->id != piece->snapshot.id || draft->pieces != piece->number)
        return error_set(error, "the snapshot was abandoned before piece %" PRIu64, piece->number);
    if (blob_size(piece->bytes) > MAX_PIECE_BYTES)
        return error_set(error, "a snapshot's piece is over %d bytes", MAX_PIECE_BYTES);
    if (!snapshots->append(snapshots, piece->bytes, error))
        return false;
    draft->pieces++;
    draft->bytes += blob_size(piece->bytes);
    if (!piece->last)
        return true;
    if (!snapshots->publish(snapshots, error))
        return false;
    piece->snapshot = *draft;
    *draft = (struct snapshot){0};
    return true;
}

bool snapshot_has_piece(const struct snapshot *snapshot, const struct store_piece *piece,
                        struct error *error) {
    if (!snapshot->id || snapshot->id != piece->snapshot.id)
        return error_set(error, "the snapshot is gone");
    return piece->number < snapshot->pieces ||
           error_set(error, "the snapshot has no piece %" PRIu64, piece->number);
}

void snapshot_store_serve(struct snapshot_store *snapshots, struct store_request *request) {
    if (request->operation == STORE_FETCH_PIECE) {
        request->failed = !snapshots->fetch(snapshots, &request->piece, &request->error);
        return;
    }
    request->failed = !save(snapshots, &request->piece, &request->error);
    /* A stray piece of an older snapshot does not end the one under way. */
    if (request->failed && request->piece.snapshot.id == snapshots->draft.id)
        abandon(snapshots);
}
