#include "paxos/learner/snapshots.h"

bool snapshots_hold_delivery(const struct snapshots *snapshots) {
    const struct saver *saver = &snapshots->saver;
    return snapshots->restorer.state != RESTORER_IDLE ||
           (saver->active &&
            (!saver->number || !snapshots->context->options.delivers_while_saving));
}

bool snapshots_store_chunk(struct snapshots *snapshots, const struct snapshot *snapshot,
                           uint64_t number, bool last, struct blob *bytes) {
    INVARIANT(!snapshots->chunk_sent_at);
    struct job *job = journal_new_job(snapshots->journal, STORE_SAVE_CHUNK);
    if (!job)
        return false;
    job->request.chunk =
        (struct store_chunk){.snapshot = {.id = snapshot->id, .index = snapshot->index},
                             .number = number,
                             .last = last,
                             .bytes = blob_retain(bytes)};
    snapshots->chunk_sent_at = snapshots->context->now;
    journal_submit(snapshots->journal, job);
    return true;
}

void snapshots_chunk_saved(struct snapshots *snapshots, const struct store_request *request) {
    const struct snapshot *snapshot = &request->chunk.snapshot;
    bool copied = snapshot->id == snapshots->copier.reader.snapshot.id;
    snapshots->chunk_sent_at = 0;
    if (copied && (request->failed || request->chunk.last))
        copier_stop(snapshots);
    if (request->failed) {
        saver_fail(snapshots, request->error.text);
        return;
    }
    if (!request->chunk.last)
        return;
    snapshots->stored = *snapshot;
    snapshots->saver.doublings = 0;
    snapshots->received += copied;
    snapshots->copier.copied_id = copied ? snapshot->id : 0;
    context_log(snapshots->context, LEVEL_INFO,
                "stored a snapshot at index %" PRIu64 " (%" PRIu64 " bytes)", snapshot->index,
                snapshot->bytes);
}

void snapshots_note_stored(struct snapshots *snapshots, struct snapshot snapshot) {
    snapshots->stored = snapshot;
}

void snapshots_note_served(struct snapshots *snapshots, link_id link) {
    snapshots->served_link = link;
    snapshots->served_at = snapshots->context->now;
}

void snapshots_pause(struct snapshots *snapshots, bool paused) {
    snapshots->paused = paused;
    step_again(snapshots->context);
}

bool snapshots_on_chunk(struct snapshots *snapshots, const struct message *message) {
    return fetcher_on_page(&snapshots->copier.reader.fetcher, message) ||
           fetcher_on_page(&snapshots->restorer.reader.fetcher, message);
}

void snapshots_link_down(struct snapshots *snapshots, link_id link) {
    fetcher_link_down(&snapshots->copier.reader.fetcher, link);
    fetcher_link_down(&snapshots->restorer.reader.fetcher, link);
}

void snapshots_step(struct snapshots *snapshots) {
    copier_step(snapshots);
    if (snapshots->paused)
        return;
    restorer_step(snapshots);
    saver_step(snapshots);
}

void snapshots_free(struct snapshots *snapshots) {
    fetcher_free(&snapshots->copier.reader.fetcher);
    fetcher_free(&snapshots->restorer.reader.fetcher);
}
