#include "paxos/core.h"

#include <inttypes.h>

#define GIVE_UP_AFTER (3 * SECOND)

bool snapshots_hold_delivery(const struct node *node) {
    enum snapshot_task task = node->snapshots.task;
    return task == SNAPSHOT_RESTORING ||
           (task == SNAPSHOT_SAVING && !node->options.delivers_while_saving);
}

bool snapshots_are_lacking(const struct node *node) {
    return node->options.saves && node->snapshots.stored.index < node->journal.base_index &&
           !node->delivery.stranded;
}

static void begin(struct node *node, enum snapshot_task task, struct snapshot snapshot) {
    struct snapshots *snapshots = &node->snapshots;
    snapshots->task = task;
    snapshots->current = snapshot;
    snapshots->number = 0;
    snapshots->moved_at = node->now;
    snapshots->asked_at = 0;
    node->again = true;
}

static void finish(struct node *node) {
    node->snapshots.task = SNAPSHOT_IDLE;
    node->again = true;
}

static bool store_chunk(struct node *node, struct blob *bytes, bool last) {
    struct snapshots *snapshots = &node->snapshots;
    struct job *job = journal_new_job(node, STORE_SAVE_CHUNK);
    if (!job)
        return false;
    job->request.chunk =
        (struct store_chunk){{.id = snapshots->current.id, .index = snapshots->current.index},
                             snapshots->number,
                             last,
                             blob_retain(bytes)};
    snapshots->chunk_at_store = true;
    journal_submit(node, job);
    return true;
}

static void fail_to_save(struct node *node, const char *reason) {
    node_log(node, LEVEL_ERROR, "could not save a snapshot, and will try again: %s", reason);
    node->snapshots.failed_at = node->now;
    node->snapshots.requested = true;
    node->snapshots.keeps_copy = false;
    if (node->snapshots.task == SNAPSHOT_SAVING)
        finish(node);
}

void snapshots_chunk_saved(struct node *node, const struct store_request *request) {
    struct snapshots *snapshots = &node->snapshots;
    snapshots->chunk_at_store = false;
    snapshots->moved_at = node->now;
    if (request->failed) {
        fail_to_save(node, request->error.text);
    } else if (request->chunk.last) {
        snapshots->stored = request->chunk.snapshot;
        node->journal.trim_changed = true;
        node_log(node, LEVEL_INFO, "stored a snapshot at index %" PRIu64 " (%" PRIu64 " bytes)",
                 snapshots->stored.index, snapshots->stored.bytes);
    }
}

void snapshots_forget(struct node *node, const struct store_chunk *chunk, const char *reason) {
    if (chunk->snapshot.id != node->snapshots.stored.id)
        return;
    node_log(node, LEVEL_ERROR, "the stored snapshot cannot be read, and will be replaced: %s",
             reason);
    node->journal.base_index = max_u64(node->journal.base_index, node->snapshots.stored.index);
    node->snapshots.unreadable =
        (struct unreadable_chunk){node->snapshots.stored, chunk->number, node->now};
    node->snapshots.stored = (struct snapshot){0};
}

/* The fault may pass, and there may be no other snapshot to replace this one. */
static void try_unreadable(struct node *node) {
    struct unreadable_chunk *chunk = &node->snapshots.unreadable;
    if (!chunk->snapshot.id || node->snapshots.stored.id || !journal_is_open(node) ||
        !node_due(node, chunk->tried_at + SECOND))
        return;
    chunk->tried_at = node->now;
    log_server_try_chunk(node, &chunk->snapshot, chunk->number);
}

void snapshots_recall(struct node *node, uint64_t id) {
    struct snapshots *snapshots = &node->snapshots;
    if (snapshots->stored.id || id != snapshots->unreadable.snapshot.id)
        return;
    node_log(node, LEVEL_INFO, "the stored snapshot can be read again");
    snapshots->stored = snapshots->unreadable.snapshot;
}

static bool wants_to_save(struct node *node) {
    const struct snapshots *snapshots = &node->snapshots;
    uint64_t delivered = node->delivery.delivered;
    if (!node->options.saves || snapshots->chunk_at_store || !journal_is_ready(node) ||
        delivered <= snapshots->stored.index || delivered < node->journal.base_index)
        return false;
    uint64_t every = max_u64(node->options.snapshot_bytes, snapshots->stored.bytes);
    if (!snapshots->requested && !snapshots_are_lacking(node) &&
        snapshots->bytes_since < every + every / 256 * snapshots->stagger)
        return false;
    /* A new snapshot would pull the old one from under a peer that is reading it. */
    return (!snapshots->served_at || node_due(node, snapshots->served_at + SECOND)) &&
           (!snapshots->failed_at || node_due(node, snapshots->failed_at + SECOND));
}

static void begin_saving(struct node *node) {
    struct snapshots *snapshots = &node->snapshots;
    begin(
        node, SNAPSHOT_SAVING,
        (struct snapshot){.id = random_next(&node->random) | 1, .index = node->delivery.delivered});
    snapshots->requested = false;
    snapshots->bytes_since = 0;
    snapshots->stagger = random_below(&node->random, 64);
    journal_checkpoint(node);
}

static void save_chunk(struct node *node) {
    struct snapshots *snapshots = &node->snapshots;
    bool last = false;
    struct blob *chunk = node->effects.save(node->effects.context, snapshots->current.index,
                                            snapshots->number, &last);
    if (!chunk || chunk->size > MAX_CHUNK_BYTES || !store_chunk(node, chunk, last))
        fail_to_save(node, "the application gave up, or memory is short");
    else if (last)
        finish(node);
    snapshots->number++;
    blob_release(chunk);
}

bool snapshots_restore(struct node *node, link_id source, const struct snapshot *snapshot) {
    struct snapshots *snapshots = &node->snapshots;
    /* A save that lets delivery go on gives way: it is older than what delivery now needs. */
    if (!node->options.restores || snapshots_hold_delivery(node) || !snapshot->id ||
        snapshot->index <= node->delivery.delivered)
        return false;
    begin(node, SNAPSHOT_RESTORING, *snapshot);
    node->delivery.stranded = false;
    snapshots->source = source;
    snapshots->source_failed = false;
    snapshots->id = random_next(&node->random);
    snapshots->keeps_copy = source != SELF_LINK && node->options.saves && journal_is_open(node) &&
                            !snapshots->chunk_at_store;
    return true;
}

static void restore_chunk(struct node *node, uint64_t index, uint64_t number, bool last,
                          const struct blob *chunk) {
    if (!node->effects.restore(node->effects.context, index, number, last, chunk))
        node_halt(node, "the application could not restore a snapshot");
}

static void abandon_restore(struct node *node) {
    finish(node);
    if (node->snapshots.number) {
        node_log(node, LEVEL_INFO, "restoring a snapshot broke off; starting over");
        restore_chunk(node, 0, 0, true, NULL);
        node->delivery.delivered = 0;
    }
    delivery_try_elsewhere(node);
}

void snapshots_on_chunk(struct node *node, link_id link, const struct message *message) {
    (void)link;
    struct snapshots *snapshots = &node->snapshots;
    bool current = snapshots->task == SNAPSHOT_RESTORING && message->chunk.id == snapshots->id;
    if (!current && message->blob)
        node_time_fetch(node, 0);
    if (!current || !snapshots->asked_at || snapshots->arrived ||
        message->chunk.number != snapshots->number)
        return;
    node_time_fetch(node, snapshots->moved_at);
    snapshots->arrived = blob_retain(message->blob);
    snapshots->source_failed = !message->blob;
}

void snapshots_link_down(struct node *node, link_id link) {
    if (link == node->snapshots.source)
        node->snapshots.source_failed = true;
}

static void take_chunk(struct node *node) {
    struct snapshots *snapshots = &node->snapshots;
    bool last = snapshots->number + 1 >= snapshots->current.chunks;
    if (snapshots->keeps_copy)
        snapshots->keeps_copy = store_chunk(node, snapshots->arrived, last);
    restore_chunk(node, snapshots->current.index, snapshots->number++, last, snapshots->arrived);
    blob_release(snapshots->arrived);
    snapshots->arrived = NULL;
    snapshots->asked_at = 0;
    snapshots->moved_at = node->now;
    if (!last)
        return;
    bool own = snapshots->source == SELF_LINK;
    finish(node);
    snapshots->bytes_since = 0;
    snapshots->received += !own;
    delivery_move(node, snapshots->current.index);
    node_log(node, LEVEL_INFO, "restored %s snapshot at index %" PRIu64,
             own ? "its own" : "a peer's", snapshots->current.index);
}

static void continue_restoring(struct node *node) {
    struct snapshots *snapshots = &node->snapshots;
    bool waits_for_store = snapshots->keeps_copy && snapshots->chunk_at_store;
    if (snapshots->source_failed ||
        node_due(node, snapshots->moved_at + 3 * node_fetch_timeout(node))) {
        if (snapshots->source_failed || !waits_for_store) {
            abandon_restore(node);
            return;
        }
        snapshots->keeps_copy = waits_for_store = false;
        snapshots->moved_at = node->now;
    }
    if (waits_for_store || (snapshots->asked_at &&
                            !node_due(node, snapshots->asked_at + node_fetch_timeout(node) / 2)))
        return;
    snapshots->asked_at = node->now;
    struct message fetch = {MESSAGE_FETCH_CHUNK,
                            .chunk = {snapshots->id, snapshots->current.id, snapshots->number}};
    node_send(node, snapshots->source, &fetch);
    node_due(node, node->now + node_fetch_timeout(node) / 2);
}

void snapshots_step(struct node *node) {
    struct snapshots *snapshots = &node->snapshots;
    try_unreadable(node);
    if (snapshots->task == SNAPSHOT_IDLE && wants_to_save(node))
        begin_saving(node);
    if (snapshots->arrived)
        take_chunk(node);
    if (snapshots->task == SNAPSHOT_RESTORING)
        continue_restoring(node);
    if (snapshots->task != SNAPSHOT_SAVING)
        return;
    if (!snapshots->chunk_at_store)
        save_chunk(node);
    if (snapshots->task == SNAPSHOT_SAVING && node_due(node, snapshots->moved_at + GIVE_UP_AFTER))
        fail_to_save(node, "the store does not answer");
}
