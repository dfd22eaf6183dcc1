/* Copies a peer's snapshot into this node's store, without the application. */
#include "paxos/learner/snapshots.h"

void copier_start(struct snapshots *snapshots, link_id source, const struct snapshot *snapshot) {
    saver_abandon(snapshots); /* the store has room for one unfinished snapshot */
    snapshots->copier.active = true;
    snapshot_reader_start(&snapshots->copier.reader, source, snapshot);
    step_again(snapshots->context);
}

void copier_stop(struct snapshots *snapshots) {
    snapshots->copier.active = false;
    fetcher_cancel(&snapshots->copier.reader.fetcher);
    step_again(snapshots->context);
}

void copier_step(struct snapshots *snapshots) {
    struct snapshot_reader *reader = &snapshots->copier.reader;
    if (!snapshots->copier.active || snapshots->chunk_sent_at)
        return;
    if (!journal_names_cluster(snapshots->journal))
        return;
    /* Safety: the log may be trimmed up to the stored snapshot, so no older one replaces it. */
    bool failed = snapshots->stored.index >= reader->snapshot.index;
    struct blob *chunk = failed ? NULL : snapshot_reader_peek(reader, &failed);
    if (chunk && snapshots_store_chunk(snapshots, &reader->snapshot, reader->number,
                                       snapshot_reader_is_at_last(reader), chunk))
        snapshot_reader_pop(reader);
    else if (chunk || failed)
        copier_stop(snapshots);
}
