#include "paxos/learner/snapshots.h"
#include "paxos/learner/delivery.h"

#include <inttypes.h>

#define GIVE_UP_AFTER (3 * SECOND)

bool snapshots_hold_delivery(const struct snapshots *snapshots) {
    enum snapshot_task task = snapshots->task;
    return task == SNAPSHOT_RESTORING ||
           (task == SNAPSHOT_SAVING && !snapshots->context->options.delivers_while_saving);
}

bool snapshots_are_lacking(const struct snapshots *snapshots) {
    return snapshots->context->options.saves &&
           snapshots->stored.index < snapshots->journal->base_index &&
           !snapshots->delivery->stranded;
}

static void begin(struct snapshots *snapshots, enum snapshot_task task, struct snapshot snapshot) {
    snapshots->task = task;
    snapshots->current = snapshot;
    snapshots->number = 0;
    snapshots->moved_at = snapshots->context->now;
    snapshots->asked_at = 0;
    step_again(snapshots->context);
}

static void finish(struct snapshots *snapshots) {
    snapshots->task = SNAPSHOT_IDLE;
    step_again(snapshots->context);
}

static bool store_chunk(struct snapshots *snapshots, struct blob *bytes, bool last) {
    struct job *job = journal_new_job(snapshots->journal, STORE_SAVE_CHUNK);
    if (!job)
        return false;
    job->request.chunk =
        (struct store_chunk){{.id = snapshots->current.id, .index = snapshots->current.index},
                             snapshots->number,
                             last,
                             blob_retain(bytes)};
    snapshots->chunk_at_store = true;
    journal_submit(snapshots->journal, job);
    return true;
}

static void fail_to_save(struct snapshots *snapshots, const char *reason) {
    context_log(snapshots->context, LEVEL_ERROR,
                "could not save a snapshot, and will try again: %s", reason);
    snapshots->failed_at = snapshots->context->now;
    snapshots->requested = true;
    snapshots->keeps_copy = false;
    if (snapshots->task == SNAPSHOT_SAVING)
        finish(snapshots);
}

void snapshots_chunk_saved(struct snapshots *snapshots, const struct store_request *request) {
    snapshots->chunk_at_store = false;
    snapshots->moved_at = snapshots->context->now;
    if (request->failed) {
        fail_to_save(snapshots, request->error.text);
    } else if (request->chunk.last) {
        snapshots->stored = request->chunk.snapshot;
        journal_note_snapshot_stored(snapshots->journal);
        context_log(snapshots->context, LEVEL_INFO,
                    "stored a snapshot at index %" PRIu64 " (%" PRIu64 " bytes)",
                    snapshots->stored.index, snapshots->stored.bytes);
    }
}

void snapshots_note_stored(struct snapshots *snapshots, struct snapshot snapshot) {
    snapshots->stored = snapshot;
}

void snapshots_note_served(struct snapshots *snapshots) {
    snapshots->served_at = snapshots->context->now;
}

void snapshots_request(struct snapshots *snapshots) {
    snapshots->requested = true;
    step_again(snapshots->context);
}

static bool wants_to_save(struct snapshots *snapshots) {
    uint64_t delivered = snapshots->delivery->delivered;
    if (!snapshots->context->options.saves || snapshots->chunk_at_store ||
        !journal_is_ready(snapshots->journal) || delivered <= snapshots->stored.index ||
        delivered < snapshots->journal->base_index)
        return false;
    uint64_t every = max_u64(snapshots->context->options.snapshot_bytes, snapshots->stored.bytes);
    if (!snapshots->requested && !snapshots_are_lacking(snapshots) &&
        snapshots->delivery->bytes - snapshots->delivered_bytes <
            every + every / 256 * snapshots->stagger)
        return false;
    /* A new snapshot would pull the old one from under a peer that is reading it. */
    return (!snapshots->served_at || is_due(snapshots->context, snapshots->served_at + SECOND)) &&
           (!snapshots->failed_at || is_due(snapshots->context, snapshots->failed_at + SECOND));
}

static void begin_saving(struct snapshots *snapshots) {
    begin(snapshots, SNAPSHOT_SAVING,
          (struct snapshot){.id = random_next(&snapshots->context->random) | 1,
                            .index = snapshots->delivery->delivered});
    snapshots->requested = false;
    snapshots->delivered_bytes = snapshots->delivery->bytes;
    snapshots->stagger = random_below(&snapshots->context->random, 64);
    journal_checkpoint(snapshots->journal);
}

static void save_chunk(struct snapshots *snapshots) {
    bool last = false;
    struct blob *chunk = snapshots->context->effects.save(
        snapshots->context->effects.context, snapshots->current.index, snapshots->number, &last);
    if (!chunk || chunk->size > MAX_CHUNK_BYTES || !store_chunk(snapshots, chunk, last))
        fail_to_save(snapshots, "the application gave up, or memory is short");
    else if (last)
        finish(snapshots);
    snapshots->number++;
    blob_release(chunk);
}

bool snapshots_restore(struct snapshots *snapshots, link_id source,
                       const struct snapshot *snapshot) {
    /* A save that lets delivery go on gives way: it is older than what delivery now needs. */
    if (!snapshots->context->options.restores || snapshots_hold_delivery(snapshots) ||
        !snapshot->id || snapshot->index <= snapshots->delivery->delivered)
        return false;
    begin(snapshots, SNAPSHOT_RESTORING, *snapshot);
    snapshots->delivery->stranded = false;
    snapshots->source = source;
    snapshots->source_failed = false;
    snapshots->id = random_next(&snapshots->context->random);
    snapshots->keeps_copy = source != SELF_LINK && snapshots->context->options.saves &&
                            journal_is_open(snapshots->journal) && !snapshots->chunk_at_store;
    return true;
}

static void restore_chunk(struct snapshots *snapshots, uint64_t index, uint64_t number, bool last,
                          const struct blob *chunk) {
    if (!snapshots->context->effects.restore(snapshots->context->effects.context, index, number,
                                             last, chunk))
        context_halt(snapshots->context, "the application could not restore a snapshot");
}

static void abandon_restore(struct snapshots *snapshots) {
    finish(snapshots);
    if (snapshots->number) {
        context_log(snapshots->context, LEVEL_INFO,
                    "restoring a snapshot broke off; starting over");
        restore_chunk(snapshots, 0, 0, true, NULL);
        snapshots->delivery->delivered = 0;
    }
    delivery_try_elsewhere(snapshots->delivery);
}

void snapshots_on_chunk(struct snapshots *snapshots, const struct message *message) {
    bool current = snapshots->task == SNAPSHOT_RESTORING && message->chunk.id == snapshots->id;
    if (!current && message->blob)
        fetch_note_answer(snapshots->pace, 0);
    if (!current || !snapshots->asked_at || snapshots->arrived ||
        message->chunk.number != snapshots->number)
        return;
    fetch_note_answer(snapshots->pace, snapshots->moved_at);
    snapshots->arrived = blob_retain(message->blob);
    snapshots->source_failed = !message->blob;
}

void snapshots_link_down(struct snapshots *snapshots, link_id link) {
    if (link == snapshots->source)
        snapshots->source_failed = true;
}

static void take_chunk(struct snapshots *snapshots) {
    bool last = snapshots->number + 1 >= snapshots->current.chunks;
    if (snapshots->keeps_copy)
        snapshots->keeps_copy = store_chunk(snapshots, snapshots->arrived, last);
    restore_chunk(snapshots, snapshots->current.index, snapshots->number++, last,
                  snapshots->arrived);
    blob_release(snapshots->arrived);
    snapshots->arrived = NULL;
    snapshots->asked_at = 0;
    snapshots->moved_at = snapshots->context->now;
    if (!last)
        return;
    bool own = snapshots->source == SELF_LINK;
    finish(snapshots);
    snapshots->delivered_bytes = snapshots->delivery->bytes;
    snapshots->received += !own;
    delivery_move(snapshots->delivery, snapshots->current.index);
    context_log(snapshots->context, LEVEL_INFO, "restored %s snapshot at index %" PRIu64,
                own ? "its own" : "a peer's", snapshots->current.index);
}

static void continue_restoring(struct snapshots *snapshots) {
    bool waits_for_store = snapshots->keeps_copy && snapshots->chunk_at_store;
    if (snapshots->source_failed ||
        is_due(snapshots->context, snapshots->moved_at + 3 * fetch_timeout(snapshots->pace))) {
        if (snapshots->source_failed || !waits_for_store) {
            abandon_restore(snapshots);
            return;
        }
        snapshots->keeps_copy = waits_for_store = false;
        snapshots->moved_at = snapshots->context->now;
    }
    if (waits_for_store ||
        (snapshots->asked_at &&
         !is_due(snapshots->context, snapshots->asked_at + fetch_timeout(snapshots->pace) / 2)))
        return;
    snapshots->asked_at = snapshots->context->now;
    struct message fetch = {MESSAGE_FETCH_CHUNK,
                            .chunk = {snapshots->id, snapshots->current.id, snapshots->number}};
    context_send(snapshots->context, snapshots->source, &fetch);
    wake_by(snapshots->context, snapshots->context->now + fetch_timeout(snapshots->pace) / 2);
}

void snapshots_step(struct snapshots *snapshots) {

    if (snapshots->task == SNAPSHOT_IDLE && wants_to_save(snapshots))
        begin_saving(snapshots);
    if (snapshots->arrived)
        take_chunk(snapshots);
    if (snapshots->task == SNAPSHOT_RESTORING)
        continue_restoring(snapshots);
    if (snapshots->task != SNAPSHOT_SAVING)
        return;
    if (!snapshots->chunk_at_store)
        save_chunk(snapshots);
    if (snapshots->task == SNAPSHOT_SAVING &&
        is_due(snapshots->context, snapshots->moved_at + GIVE_UP_AFTER))
        fail_to_save(snapshots, "the store does not answer");
}
