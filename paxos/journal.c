#include "paxos/core.h"

#include <stdlib.h>
#include <utlist.h>

/* Chosen batches wait this long, or for this many bytes, for a vote to share a write with. */
#define GATHER_SPAN (20 * MILLISECOND)
enum { GATHER_BYTES = 512 << 10 };
#define SYNC_SPAN (200 * MILLISECOND)
#define STALL_SPAN (500 * MILLISECOND)
#define HANG_SPAN SECOND
enum { SLOW_DISK_BYTES_PER_US = 4 };
#define FIRST_RELOAD_DELAY (100 * MILLISECOND)
#define LAST_RELOAD_DELAY (4 * SECOND)

bool journal_is_open(const struct node *node) {
    return node->journal.mode == JOURNAL_OPEN;
}

bool journal_is_ready(const struct node *node) {
    return journal_is_open(node) && node->journal.record_is_durable;
}

bool journal_is_full(const struct node *node) {
    const struct journal *journal = &node->journal;
    return journal->next.entries.bytes + journal->sent_bytes >= node->options.limits.backlog_bytes;
}

bool journal_is_stalled(const struct node *node) {
    return node->journal.sent_at && !node_within(node, node->journal.sent_at, STALL_SPAN);
}

void journal_put(struct node *node, struct entry entry) {
    if (!entry_list_add(&node->journal.next.entries, entry))
        node_halt(node, "out of memory");
}

void journal_record_changed(struct node *node) {
    blob_release(node->journal.record);
    node->journal.record = NULL;
}

void journal_reply_when_durable(struct node *node, link_id link, const struct message *reply) {
    mailbox_add(&node->journal.next_replies, link, reply);
    node->journal.next.sync = true;
}

void journal_probe(struct node *node) {
    if (journal_is_open(node))
        node->journal.next.sync = true;
}

static void replace_checkpoint(struct checkpoint *place, struct checkpoint checkpoint) {
    blob_release(place->state);
    *place = checkpoint;
}

void journal_checkpoint(struct node *node) {
    struct journal *journal = &node->journal;
    if (!journal_is_open(node) || node->state.slot <= journal->checkpoint_slot)
        return;
    struct checkpoint checkpoint = log_state_checkpoint(&node->state);
    if (!checkpoint.state)
        return;
    replace_checkpoint(&journal->next.checkpoint, checkpoint);
    journal->checkpoint_slot = checkpoint.slot;
    journal->checkpoint_bytes = checkpoint.bytes;
    journal->trim_changed = true;
}

void journal_note_chosen(struct node *node, struct entry entry, bool stored) {
    const struct journal *journal = &node->journal;
    const struct node_options *options = &node->options;
    if (!journal_is_open(node))
        return;
    if (!stored)
        journal_put(node, entry);
    uint64_t bytes = options->limits.checkpoint_bytes;
    if (options->retain_bytes)
        bytes = min_u64(bytes, options->retain_bytes / 4);
    if (entry.slot - journal->checkpoint_slot >= options->limits.checkpoint_slots ||
        node->state.bytes - journal->checkpoint_bytes >= bytes)
        journal_checkpoint(node);
}

void journal_rebase(struct node *node, struct checkpoint base) {
    struct journal *journal = &node->journal;
    if (!journal_is_open(node))
        return;
    struct entry_list gathered = journal->next.entries;
    journal->next.entries = (struct entry_list){0};
    for (size_t i = 0; i < gathered.count; i++)
        if (gathered.items[i].slot > base.slot)
            journal_put(node, gathered.items[i]);
    entry_list_clear(&gathered);
    blob_retain(base.state);
    replace_checkpoint(&journal->next.base, base);
    replace_checkpoint(&journal->next.checkpoint, (struct checkpoint){0});
    journal->next.sync = true;
    journal->checkpoint_slot = base.slot;
    journal->checkpoint_bytes = base.bytes;
    journal->base_index = base.index;
}

void journal_allow_trim(struct node *node, uint64_t index) {
    if (index <= node->journal.trim_index)
        return;
    node->journal.trim_index = index;
    node->journal.trim_changed = true;
    journal_checkpoint(node);
}

static struct trim allowed_trim(const struct node *node) {
    uint64_t retain = node->options.retain_bytes;
    struct trim trim = {UINT64_MAX, node->journal.trim_index, 0};
    if (node->options.saves)
        trim.limit = node->snapshots.stored.index;
    else if (node->options.delivers && !node->delivery.stranded)
        trim.limit = node->delivery.delivered;
    if (retain)
        trim.bytes = node->state.bytes - min_u64(retain, node->state.bytes);
    else if (node->options.saves)
        trim.index = trim.limit;
    return trim.index || trim.bytes ? trim : (struct trim){0};
}

struct job *journal_new_job(struct node *node, enum store_operation operation) {
    struct job *job = node->halted ? NULL : calloc(1, sizeof *job);
    if (!job)
        return NULL;
    job->request.operation = operation;
    job->generation = node->journal.generation;
    DL_APPEND(node->journal.jobs, job);
    return job;
}

void journal_submit(struct node *node, struct job *job) {
    node->effects.store(node->effects.context, &job->request);
}

static void send_write(struct node *node) {
    struct journal *journal = &node->journal;
    if (!journal->record)
        journal->record = acceptor_record_encode(&node->acceptor.record);
    struct job *job = journal->record ? journal_new_job(node, STORE_WRITE) : NULL;
    if (!job) {
        node_halt(node, "out of memory");
        return;
    }
    struct store_write *write = &job->request.write;
    *write = journal->next;
    write->acceptor = blob_retain(journal->record);
    write->chosen = journal->sent = node->state.slot;
    if (journal->trim_changed)
        write->trim = allowed_trim(node);
    struct mailbox spare = journal->replies;
    journal->replies = journal->next_replies;
    journal->next_replies = spare;
    journal->next = (struct store_write){0};
    journal->trim_changed = false;
    journal->gathering_since = 0;
    journal->sent_at = node->now;
    journal->sent_bytes = write->entries.bytes;
    if (write->sync)
        journal->unsynced_since = 0;
    else if (!journal->unsynced_since)
        journal->unsynced_since = node->now;
    journal_submit(node, job);
}

static void drop_gathered(struct journal *journal) {
    struct store_request gathered = {.operation = STORE_WRITE, .write = journal->next};
    store_request_clear(&gathered);
    journal->next = (struct store_write){0};
    mailbox_empty(&journal->next_replies);
    mailbox_empty(&journal->replies);
}

static void fail(struct node *node, const char *reason) {
    struct journal *journal = &node->journal;
    node_log(node, LEVEL_ERROR, "acceptor %d has stopped voting, and will try its store again: %s",
             node->options.id, reason);
    bool again = node_within(node, journal->failed_at, 3 * LAST_RELOAD_DELAY);
    journal->reload_delay =
        again ? min_u64(2 * journal->reload_delay, LAST_RELOAD_DELAY) : FIRST_RELOAD_DELAY;
    journal->failed_at = node->now;
    journal->mode = JOURNAL_FAILED;
    journal->generation++;
    journal->sent_at = 0;
    journal->sent_bytes = 0;
    drop_gathered(journal);
    node->acceptor.reported = STANDING_UNKNOWN;
    node->again = true;
}

static void write_done(struct node *node, const struct store_write *write) {
    struct journal *journal = &node->journal;
    journal->written = write->chosen;
    if (write->sync) {
        uint64_t sample = node->now - journal->sent_at;
        journal->sync_us = journal->sync_us ? (7 * journal->sync_us + sample) / 8 : sample;
        journal->durable = write->chosen;
        if (!journal->record_is_durable)
            survey_soon(node);
        journal->record_is_durable = true;
    }
    journal->sent_at = 0;
    journal->sent_bytes = 0;
    for (size_t i = 0; i < journal->replies.count; i++)
        acceptor_release(node, journal->replies.letters[i].link,
                         &journal->replies.letters[i].message);
    mailbox_empty(&journal->replies);
}

static void load_done(struct node *node, const struct store_load *load) {
    struct journal *journal = &node->journal;
    restart_from(node, load);
    journal->mode = JOURNAL_OPEN;
    journal->sent = journal->written = journal->durable = load->chosen;
    journal->checkpoint_slot = load->checkpoint.slot;
    journal->checkpoint_bytes = load->checkpoint.bytes;
    journal->base_index = load->base_index;
    /* Also shows that the disk takes writes, before anyone counts on this acceptor. */
    journal->record_is_durable = false;
    journal->next.sync = true;
    journal_record_changed(node);
}

static void free_job(struct journal *journal, struct job *job) {
    DL_DELETE(journal->jobs, job);
    store_request_clear(&job->request);
    free(job);
}

void journal_job_done(struct node *node, struct job *job) {
    const struct store_request *request = &job->request;
    bool current = job->generation == node->journal.generation;
    if (request->operation == STORE_LOAD)
        node->journal.loading = false;
    if (request->operation == STORE_READ)
        log_server_read_done(node, job);
    if (request->operation == STORE_FETCH_CHUNK)
        log_server_chunk_done(node, job);
    else if (request->operation == STORE_SAVE_CHUNK)
        snapshots_chunk_saved(node, request);
    else if (current && request->failed)
        fail(node, request->error.text);
    else if (current && request->operation == STORE_LOAD)
        load_done(node, &request->load);
    else if (current && request->operation == STORE_WRITE)
        write_done(node, &request->write);
    free_job(&node->journal, job);
}

static void load(struct node *node) {
    struct journal *journal = &node->journal;
    if (journal->loading || restart_would_harm(node) ||
        !node_due(node, journal->failed_at + journal->reload_delay))
        return;
    struct job *job = journal_new_job(node, STORE_LOAD);
    if (!job) {
        node_halt(node, "out of memory");
        return;
    }
    journal->loading = true;
    journal_submit(node, job);
}

static bool write_is_due(struct node *node) {
    struct journal *journal = &node->journal;
    if (journal->unsynced_since && node_due(node, journal->unsynced_since + SYNC_SPAN))
        journal->next.sync = true;
    if (journal->next.sync)
        return true;
    if (journal->sent == node->state.slot && journal->record && !journal->trim_changed)
        return false;
    if (!journal->gathering_since)
        journal->gathering_since = node->now;
    return journal->blocks_learner || journal->next.entries.bytes >= GATHER_BYTES ||
           node_due(node, journal->gathering_since + GATHER_SPAN);
}

void journal_step(struct node *node) {
    struct journal *journal = &node->journal;
    if (journal->mode == JOURNAL_ABSENT)
        return;
    if (journal_is_open(node) && node->acceptor.record.cluster != node->cluster) {
        node->acceptor.record.cluster = node->cluster;
        journal_record_changed(node);
    }
    /* A hung disk must not hold up what this node leads or delivers. */
    if (journal->sent_at && journal->blocks_learner &&
        node_due(node, journal->sent_at + HANG_SPAN + journal->sent_bytes / SLOW_DISK_BYTES_PER_US))
        fail(node, "a write hangs");
    if (!journal_is_open(node))
        load(node);
    else if (!journal->sent_at && write_is_due(node))
        send_write(node);
    journal->blocks_learner = false;
}

void journal_free(struct node *node) {
    struct journal *journal = &node->journal;
    struct job *job, *next;
    DL_FOREACH_SAFE (journal->jobs, job, next) {
        store_request_clear(&job->request);
        free(job);
    }
    drop_gathered(journal);
    mailbox_free(&journal->next_replies);
    mailbox_free(&journal->replies);
    blob_release(journal->record);
}
