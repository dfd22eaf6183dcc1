#include "paxos/journal/journal.h"

#include <stdlib.h>
#include <utlist.h>

/* Chosen batches wait this long, or for this many bytes, for a vote to share a write with. A larger
 * write would hold up the next vote. */
#define GATHER_SPAN (20 * MILLISECOND)
enum { GATHER_BYTES = 128 << 10 };
#define SYNC_SPAN (200 * MILLISECOND)
#define STALL_SPAN (500 * MILLISECOND)
#define HANG_SPAN SECOND
enum { SLOW_DISK_BYTES_PER_US = 4 };
#define FIRST_RELOAD_DELAY (100 * MILLISECOND)
#define LAST_RELOAD_DELAY (4 * SECOND)

bool journal_is_open(const struct journal *journal) {
    return journal->mode == JOURNAL_OPEN;
}

bool journal_is_ready(const struct journal *journal) {
    return journal_is_open(journal) && journal->record_is_durable;
}

bool journal_names_cluster(const struct journal *journal) {
    return journal_is_ready(journal) && journal->durable_cluster == journal->context->cluster;
}

bool journal_is_full(const struct journal *journal) {
    return journal->next.entries.bytes + journal->sent_bytes >=
           journal->context->options.limits.backlog_bytes;
}

/* How long the write in flight may take on a disk that is merely slow. */
static uint64_t time_allowed(const struct journal *journal, uint64_t least, unsigned syncs) {
    return max_u64(least, syncs * journal->slow_sync_us) +
           journal->sent_bytes / SLOW_DISK_BYTES_PER_US;
}

bool journal_is_stalled(const struct journal *journal) {
    return journal->sent_at &&
           !is_recent(journal->context, journal->sent_at, time_allowed(journal, STALL_SPAN, 3));
}

bool journal_is_replying(const struct journal *journal) {
    return journal->replies.count || journal->next_replies.count;
}

uint64_t journal_write_us(const struct journal *journal) {
    return max_u64(journal->sync_us,
                   journal->sent_at ? journal->context->now - journal->sent_at : 0);
}

void journal_put(struct journal *journal, struct entry entry) {
    INVARIANT(entry.slot > journal->sent); /* a chosen slot never changes */
    if (!entry_list_add(&journal->next.entries, entry))
        context_halt(journal->context, "out of memory");
}

void journal_record_changed(struct journal *journal) {
    blob_release(journal->encoded_record);
    journal->encoded_record = NULL;
}

/* Safety: the proposer counts on a promise or a vote outliving a crash (paper, section 2). */
void journal_reply_when_durable(struct journal *journal, link_id link,
                                const struct message *reply) {
    mailbox_add(&journal->next_replies, link, reply);
    journal->next.sync = true;
}

void journal_probe(struct journal *journal) {
    if (journal_is_open(journal))
        journal->next.sync = true;
}

static void replace_checkpoint(struct checkpoint *place, struct checkpoint checkpoint) {
    blob_release(place->state);
    *place = checkpoint;
}

void journal_checkpoint(struct journal *journal) {
    if (!journal_is_open(journal) || log_chosen(journal->log) <= journal->checkpoint_slot)
        return;
    struct checkpoint checkpoint = log_state_checkpoint(&journal->log->state, journal->stores_hash);
    if (!checkpoint.state)
        return;
    replace_checkpoint(&journal->next.checkpoint, checkpoint);
    journal->checkpoint_slot = checkpoint.slot;
    journal->checkpoint_bytes = checkpoint.bytes;
}

void journal_note_chosen(struct journal *journal, struct entry entry, bool stored) {
    const struct node_options *options = &journal->context->options;
    if (!journal_is_open(journal))
        return;
    if (!stored)
        journal_put(journal, entry);
    uint64_t bytes = options->limits.checkpoint_bytes;
    if (options->retain_bytes)
        bytes = min_u64(bytes, options->retain_bytes / 4);
    if (entry.slot - journal->checkpoint_slot >= options->limits.checkpoint_slots ||
        journal->log->state.bytes - journal->checkpoint_bytes >= bytes)
        journal_checkpoint(journal);
}

bool journal_rebase(struct journal *journal, const struct log_state *state) {
    if (!journal_is_open(journal))
        return true;
    struct checkpoint base = log_state_checkpoint(state, journal->stores_hash);
    if (!base.state)
        return false;
    struct entry_list gathered = journal->next.entries;
    journal->next.entries = (struct entry_list){0};
    for (size_t i = 0; i < gathered.count; i++)
        if (gathered.items[i].slot > base.slot)
            journal_put(journal, gathered.items[i]);
    entry_list_clear(&gathered);

    replace_checkpoint(&journal->next.base, base);
    replace_checkpoint(&journal->next.checkpoint, (struct checkpoint){0});
    journal->next.sync = true;
    journal->checkpoint_slot = base.slot;
    journal->checkpoint_bytes = base.bytes;
    journal->base_index = base.index;
    return true;
}

void journal_allow_trim(struct journal *journal, uint64_t index) {
    if (index <= journal->trim_index)
        return;
    journal->trim_index = index;
    journal_checkpoint(journal);
}

void journal_note_blocking(struct journal *journal) {
    journal->blocks_learner = true;
}

void journal_allow_hash(struct journal *journal) {
    journal->stores_hash = true;
}

void journal_note_snapshot_lost(struct journal *journal, uint64_t index) {
    journal->base_index = max_u64(journal->base_index, index);
}

static struct trim allowed_trim(const struct journal *journal, uint64_t limit) {
    uint64_t retain = journal->context->options.retain_bytes;
    struct trim trim = {limit, journal->trim_index, 0};
    if (retain)
        trim.bytes = journal->log->state.bytes - min_u64(retain, journal->log->state.bytes);
    else if (journal->context->options.saves)
        trim.index = trim.limit;
    return trim.index || trim.bytes ? trim : (struct trim){0};
}

struct job *journal_new_job(struct journal *journal, enum store_operation operation) {
    struct job *job = journal->context->halted ? NULL : calloc(1, sizeof *job);
    if (!job)
        return NULL;
    job->request.operation = operation;
    job->generation = journal->generation;
    job->sent_at = journal->context->now;
    DL_APPEND(journal->jobs, job);
    return job;
}

void journal_submit(struct journal *journal, struct job *job) {
    journal->context->effects.store(journal->context->effects.context, &job->request);
}

static void send_write(struct journal *journal, struct trim trim) {
    /* Neither the promise nor the chosen prefix ever goes back. */
    INVARIANT(journal->record->promised >= journal->sent_promise &&
              log_chosen(journal->log) >= journal->sent);
    INVARIANT(journal->next.sync || !journal->next_replies.count);
    if (!journal->encoded_record)
        journal->encoded_record = acceptor_record_encode(journal->record);
    struct job *job = journal->encoded_record ? journal_new_job(journal, STORE_WRITE) : NULL;
    if (!job) {
        context_halt(journal->context, "out of memory");
        return;
    }
    struct store_write *write = &job->request.write;
    *write = journal->next;
    write->acceptor = blob_retain(journal->encoded_record);
    write->chosen = journal->sent = log_chosen(journal->log);
    write->trim = journal->sent_trim = trim;
    journal->sent_promise = journal->record->promised;
    journal->sent_cluster = journal->record->cluster;
    struct mailbox spare = journal->replies;
    journal->replies = journal->next_replies;
    journal->next_replies = spare;
    journal->next = (struct store_write){0};

    journal->gathering_since = 0;
    journal->sent_at = journal->context->now;
    journal->sent_bytes = write->entries.bytes;
    if (write->sync)
        journal->unsynced_since = 0;
    else if (!journal->unsynced_since)
        journal->unsynced_since = journal->context->now;
    journal_submit(journal, job);
}

static void drop_gathered(struct journal *journal) {
    struct store_request gathered = {.operation = STORE_WRITE, .write = journal->next};
    store_request_clear(&gathered);
    journal->next = (struct store_write){0};
    mailbox_empty(&journal->next_replies);
    mailbox_empty(&journal->replies);
}

static void fail(struct journal *journal, const char *reason) {
    context_log(journal->context, LEVEL_ERROR,
                "acceptor %d has stopped voting, and will try its store again: %s",
                journal->context->options.id, reason);
    bool again = is_recent(journal->context, journal->failed_at, 3 * LAST_RELOAD_DELAY);
    journal->reload_delay =
        again ? min_u64(2 * journal->reload_delay, LAST_RELOAD_DELAY) : FIRST_RELOAD_DELAY;
    journal->failed_at = journal->context->now;
    journal->mode = JOURNAL_FAILED;
    journal->generation++;
    journal->sent_at = 0;
    journal->sent_bytes = 0;
    drop_gathered(journal);

    step_again(journal->context);
}

/* The usual time shrugs off a single slow write, and the worst remembers it for a while. */
static void time_write(struct journal *journal, const struct job *job) {
    uint64_t sample = journal->context->now - job->sent_at, usual = journal->sync_us;
    if (!job->request.write.sync) {
        journal->slow_sync_us = max_u64(journal->slow_sync_us, sample);
        return;
    }
    journal->slow_sync_us = max_u64(journal->slow_sync_us - journal->slow_sync_us / 8, sample);
    if (!usual)
        journal->sync_us = sample;
    else if (sample < usual / 4)
        journal->sync_us = (usual + sample) / 2;
    else
        journal->sync_us = (7 * usual + min_u64(sample, 8 * usual)) / 8;
}

bool journal_check_answer(struct journal *journal, const struct job *job) {
    /* Also a write that was given up, so that a slow disk is not taken for a hung one again. */
    if (job->request.operation == STORE_WRITE && !job->request.failed)
        time_write(journal, job);
    if (job->request.operation == STORE_LOAD)
        journal->loading = false;
    if (job->generation != journal->generation)
        return false;
    /* Safety: after a failed sync nobody knows what is on the disk, so no reply may follow. */
    if (job->request.failed)
        fail(journal, job->request.error.text);
    return !job->request.failed;
}

struct mailbox *journal_written(struct journal *journal, const struct store_write *write) {
    journal->written = write->chosen;
    if (write->sync) {

        journal->durable = write->chosen;
        journal->durable_promise = journal->sent_promise;
        journal->durable_cluster = journal->sent_cluster;
        if (!journal->record_is_durable)
            pings_soon(journal->pings);
        journal->record_is_durable = true;
    }
    journal->sent_at = 0;
    journal->sent_bytes = 0;
    return &journal->replies;
}

void journal_loaded(struct journal *journal, const struct store_load *load) {
    journal->sent_promise = journal->durable_promise = journal->record->promised;
    journal->mode = JOURNAL_OPEN;
    journal->sent = journal->written = journal->durable = load->chosen;
    journal->checkpoint_slot = load->checkpoint.slot;
    journal->checkpoint_bytes = load->checkpoint.bytes;
    journal->base_index = load->base_index;
    /* Also shows that the disk takes writes, before anyone counts on this acceptor. */
    journal->record_is_durable = false;
    journal->next.sync = true;
    journal_record_changed(journal);
}

void journal_free_job(struct journal *journal, struct job *job) {
    DL_DELETE(journal->jobs, job);
    store_request_clear(&job->request);
    free(job);
}

void journal_load(struct journal *journal) {
    if (journal->loading || !is_due(journal->context, journal->failed_at + journal->reload_delay))
        return;
    struct job *job = journal_new_job(journal, STORE_LOAD);
    if (!job) {
        context_halt(journal->context, "out of memory");
        return;
    }
    journal->loading = true;
    journal_submit(journal, job);
}

static bool has_news(const struct journal *journal, struct trim trim) {
    return journal->sent != log_chosen(journal->log) || !journal->encoded_record ||
           journal->next.checkpoint.state || trim.limit != journal->sent_trim.limit ||
           trim.index != journal->sent_trim.index;
}

static bool write_is_due(struct journal *journal, struct trim trim) {
    if (journal->unsynced_since && is_due(journal->context, journal->unsynced_since + SYNC_SPAN))
        journal->next.sync = true;
    if (journal->next.sync)
        return true;
    if (!has_news(journal, trim))
        return false;
    if (!journal->gathering_since)
        journal->gathering_since = journal->context->now;
    return journal->blocks_learner || journal->next.entries.bytes >= GATHER_BYTES ||
           is_due(journal->context, journal->gathering_since + GATHER_SPAN);
}

/* A hung disk must not hold up what this node leads or delivers. */
void journal_fail_if_hung(struct journal *journal) {
    if (journal->sent_at && journal->blocks_learner &&
        is_due(journal->context, journal->sent_at + time_allowed(journal, HANG_SPAN, 6)))
        fail(journal, "a write hangs");
}

void journal_flush(struct journal *journal, uint64_t trim_limit) {
    struct trim trim = allowed_trim(journal, trim_limit);
    if (journal_is_open(journal) && !journal->sent_at && write_is_due(journal, trim))
        send_write(journal, trim);
    journal->blocks_learner = false;
}

void journal_free(struct journal *journal) {
    struct job *job, *next;
    DL_FOREACH_SAFE (journal->jobs, job, next) {
        store_request_clear(&job->request);
        free(job);
    }
    drop_gathered(journal);
    mailbox_free(&journal->next_replies);
    mailbox_free(&journal->replies);
    blob_release(journal->encoded_record);
}
