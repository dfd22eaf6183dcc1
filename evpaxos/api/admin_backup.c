/* Backs up a running acceptor: its snapshot, and then its log. The checkpoints, which are never
 * sent, come from applying the entries here. */
#include "evpaxos/api/backup.h"
#include "evpaxos/api/page_reader.h"
#include "evpaxos/store/backup/draft.h"
#include "paxos/log/log_state.h"

#include <stdlib.h>

enum {
    MOST_RESTARTS = 20,
    TOUCH_US = 500000,
    /* The members may share the disk, and one sync of the whole file would hold up theirs. */
    SYNC_BYTES = 4 << 20,
};

enum outcome_of_copy { COPIED, COPY_FAILED, COPY_AGAIN };

struct copy {
    struct admin *admin;
    int id;
    struct page_reader reader;
    struct draft draft;
    uint64_t synced_offset;
    struct node_limits limits;

    struct snapshot snapshot;
    uint64_t touched_at;
    struct frame_file after_snapshot;
    struct log_state state;
    uint64_t last_slot, first_index;
    struct checkpoint checkpoint; /* the last; without its state */
    int restarts;
};

static bool put(struct copy *copy, struct frame frame) {
    struct frame_file *file = &copy->draft.file;
    struct error why;
    bool written = frames_write(file, frame, &why);
    if (written && file->offset >= copy->synced_offset + SYNC_BYTES) {
        copy->synced_offset = file->offset;
        written = draft_sync(&copy->draft, &why);
    }
    return written || admin_fail(copy->admin, FPAXOS_REFUSED, "%s", why.text);
}

static bool go_back(struct copy *copy, struct frame_file place) {
    struct error why;
    copy->synced_offset = place.offset;
    return draft_rewind(&copy->draft, place, &why) ||
           admin_fail(copy->admin, FPAXOS_REFUSED, "%s", why.text);
}

static bool fail(struct copy *copy, const char *what) {
    return admin_fail(copy->admin, FPAXOS_REFUSED, "acceptor %d %s; try another", copy->id, what);
}

static bool may_restart(struct copy *copy) {
    return ++copy->restarts <= MOST_RESTARTS ||
           fail(copy, "trims its log or replaces its snapshot faster than they can be copied");
}

static enum outcome_of_copy copy_snapshot(struct copy *copy) {
    const struct snapshot *snapshot = &copy->snapshot;
    page_reader_seek_snapshot(&copy->reader, snapshot);
    for (uint64_t number = 0; number < snapshot->chunks; number++) {
        error_set(&copy->admin->progress, "copying the snapshot: %" PRIu64 " of %" PRIu64 " MiB",
                  copy->draft.file.offset >> 20, snapshot->bytes >> 20);
        const struct message *chunk = page_reader_next(&copy->reader);
        if (!chunk) {
            fail(copy, "stopped answering");
            return COPY_FAILED;
        }
        if (!chunk->blob)
            return COPY_AGAIN;
        bool last = number + 1 == snapshot->chunks;
        if (!put(copy,
                 (struct frame){FRAME_CHUNK, {snapshot->id, snapshot->index, last}, chunk->blob}))
            return COPY_FAILED;
    }
    copy->touched_at = clock_us();
    copy->after_snapshot = copy->draft.file;
    return COPIED;
}

/* An acceptor keeps a snapshot that is being read, and so the log after it. */
static void touch_snapshot(struct copy *copy) {
    if (!copy->snapshot.id || clock_us() < copy->touched_at + TOUCH_US)
        return;
    copy->touched_at = clock_us();
    struct message touch = {MESSAGE_FETCH_CHUNK, .chunk = {.id = ++copy->admin->last_fetch_id,
                                                           .snapshot_id = copy->snapshot.id,
                                                           .number = copy->snapshot.chunks - 1,
                                                           .flags = FETCH_CHECK}};
    node_ask(copy->admin->core, copy->id, &touch);
    host_wake(copy->admin->host);
}

/* Without the log's hash, so that release 1.0.0 can restore it too. */
static bool put_checkpoint(struct copy *copy, enum frame_kind kind) {
    struct checkpoint *checkpoint = &copy->checkpoint;
    *checkpoint = log_state_checkpoint(&copy->state, false);
    struct frame frame = {
        kind, {checkpoint->slot, checkpoint->index, checkpoint->bytes}, checkpoint->state};
    bool written =
        frame.body ? put(copy, frame) : admin_fail(copy->admin, FPAXOS_REFUSED, "out of memory");
    blob_release(checkpoint->state);
    checkpoint->state = NULL;
    return written;
}

static bool put_entry(struct copy *copy, const struct entry *entry) {
    struct log_state *state = &copy->state;
    if (!batch_is_sound(entry->batch, false) ||
        !log_state_apply(state, entry->batch, REMEMBERED_SESSIONS))
        return fail(copy, "sent a log that is not consistent, or memory is short");
    if (!put(copy, (struct frame){FRAME_ENTRY, {entry->slot, entry->ballot}, entry->batch}))
        return false;
    bool due = state->slot - copy->checkpoint.slot >= copy->limits.checkpoint_slots ||
               state->bytes - copy->checkpoint.bytes >= copy->limits.checkpoint_bytes;
    return !due || !state->membership || put_checkpoint(copy, FRAME_CHECKPOINT);
}

/* The log is trimmed beyond what has been copied, so it starts anew from this base. */
static enum outcome_of_copy rebase(struct copy *copy, const struct message *page) {
    bool restarts = copy->state.slot;
    log_state_clear(&copy->state);
    if (!log_state_decode(&copy->state, page->blob)) {
        fail(copy, "sent a checkpoint that is malformed, or memory is short");
        return COPY_FAILED;
    }
    if (copy->state.index > copy->snapshot.index) {
        if (page->fetched.snapshot.id != copy->snapshot.id)
            return COPY_AGAIN;
        if (restarts && !may_restart(copy))
            return COPY_FAILED;
        /* Or the file could end up with nothing but a base. */
        if (page->fetched.chosen > copy->last_slot)
            copy->last_slot = page->fetched.chosen;
    }
    copy->first_index = copy->state.index + 1;
    page_reader_seek_log(&copy->reader, copy->state.slot + 1, copy->last_slot);
    return go_back(copy, copy->after_snapshot) && put_checkpoint(copy, FRAME_BASE) &&
                   put_checkpoint(copy, FRAME_CHECKPOINT)
               ? COPIED
               : COPY_FAILED;
}

static enum outcome_of_copy copy_page(struct copy *copy) {
    const struct message *page = page_reader_next(&copy->reader);
    if (!page || page->fetched.flags & PAGE_FAILED) {
        fail(copy, page ? "cannot read its store" : "stopped answering");
        return COPY_FAILED;
    }
    if (page->blob)
        return rebase(copy, page);
    for (size_t i = 0; i < page->entries.count; i++)
        if (!put_entry(copy, &page->entries.items[i]))
            return COPY_FAILED;
    return COPIED;
}

static enum outcome_of_copy copy_log(struct copy *copy) {
    log_state_clear(&copy->state);
    copy->checkpoint = (struct checkpoint){0};
    copy->first_index = 1;
    page_reader_seek_log(&copy->reader, 1, copy->last_slot);
    enum outcome_of_copy outcome = COPIED;
    while (outcome == COPIED && copy->state.slot < copy->last_slot) {
        error_set(&copy->admin->progress,
                  "copying the log: value %" PRIu64 " of %" PRIu64 ", %" PRIu64 " MiB in all",
                  copy->state.index, copy->admin->read_index, copy->draft.file.offset >> 20);
        touch_snapshot(copy);
        outcome = copy_page(copy);
    }
    return outcome;
}

static bool copy_store(struct copy *copy) {
    struct frame_file start = copy->draft.file;
    enum outcome_of_copy outcome;
    do {
        const struct fetched *page = page_reader_glance(&copy->reader);
        if (!page)
            return fail(copy, "stopped answering");
        copy->snapshot = page->snapshot;
        copy->last_slot = page->chosen;
        outcome = copy_snapshot(copy);
        if (outcome == COPIED)
            outcome = copy_log(copy);
    } while (outcome == COPY_AGAIN && may_restart(copy) && go_back(copy, start));
    return outcome == COPIED;
}

static bool is_fit(struct copy *copy) {
    const struct fpaxos_member *member = admin_acceptor(copy->admin, copy->id);
    if (!member || !member->up)
        return fail(copy, "stopped answering");
    if (member->status.flags & STATUS_HOLDS_LOG &&
        !(member->status.flags & (STATUS_LACKS_STATE | STATUS_RESTORING)))
        return true;
    struct error why;
    error_set(&why, "cannot be backed up while it runs (%s)", fpaxos_member_condition(member));
    return fail(copy, why.text);
}

/* Safety: an acceptor outside the Q2 may not have the newest acknowledged values yet. */
static bool await_acknowledged(struct copy *copy) {
    struct admin *admin = copy->admin;
    if (!admin_read(admin))
        return admin_fail(admin, FPAXOS_REFUSED,
                          "no leader says where the log ends. If the quorum is lost for good, stop "
                          "acceptor %d and back it up on its own machine",
                          copy->id);
    error_set(&admin->progress, "waiting for acceptor %d to catch up", copy->id);
    uint64_t reached = 0, moved_at = clock_us();
    while (reached < admin->read_index) {
        if (!admin_survey(admin) || !is_fit(copy))
            return false;
        uint64_t index = admin_acceptor(admin, copy->id)->status.index;
        moved_at = index > reached ? clock_us() : moved_at;
        reached = index;
        if (clock_us() >= moved_at + admin->timeout_us)
            return fail(copy, "does not catch up");
    }
    return true;
}

static bool finish(struct copy *copy, struct backup_summary *summary) {
    const struct log_state *state = &copy->state;
    uint64_t snapshot = copy->snapshot.index;
    /* It may have lost its store, or its snapshot, since it was found fit. */
    if (!state->membership || state->index < copy->admin->read_index ||
        (copy->snapshot.id && copy->first_index > snapshot + 1))
        return fail(copy, "lost a part of its store meanwhile");
    if (!admin_survey(copy->admin) || !is_fit(copy) ||
        (copy->checkpoint.slot < state->slot && !put_checkpoint(copy, FRAME_CHECKPOINT)) ||
        !put(copy, (struct frame){FRAME_END, {state->slot}, NULL}))
        return false;
    /* As refound_measure will find it. */
    summary->extent =
        snapshot > state->index
            ? (struct extent){snapshot, snapshot + 1, snapshot, snapshot}
            : (struct extent){snapshot, copy->first_index, state->index, state->index};
    summary->checksum = copy->draft.file.checksum;
    struct error why;
    return draft_publish(&copy->draft, &why) ||
           admin_fail(copy->admin, FPAXOS_REFUSED, "%s", why.text);
}

static bool back_up(struct admin *admin, int id, const char *path, struct backup_summary *summary) {
    const struct fpaxos_member *member = admin_acceptor(admin, id);
    if (!member)
        return admin_fail(admin, FPAXOS_STOPPED, "the running cluster has no acceptor %d", id);
    if (!member->up)
        return admin_fail(admin, FPAXOS_STOPPED, "acceptor %d does not answer at %s", id,
                          member->address);
    if (!path || !*path)
        return admin_fail(admin, FPAXOS_INVALID, "the backup file needs a name");
    struct copy copy = {.admin = admin, .id = id, .limits = node_default_options().limits};
    struct error why;
    page_reader_open(&copy.reader, admin, id, 0);
    bool done = (draft_open(&copy.draft, path, &why) ||
                 admin_fail(admin, FPAXOS_REFUSED, "%s", why.text)) &&
                is_fit(&copy) && await_acknowledged(&copy) && copy_store(&copy) &&
                finish(&copy, summary);
    draft_close(&copy.draft);
    page_reader_close(&copy.reader);
    log_state_clear(&copy.state);
    return done;
}

enum fpaxos_result fpaxos_admin_backup(const char *config_path, int id, const char *backup_path,
                                       struct fpaxos_backup **backup,
                                       const struct fpaxos_options *options, unsigned timeout_ms,
                                       fpaxos_report_fn *report) {
    struct admin admin;
    struct fpaxos_backup *made = calloc(1, sizeof *made);
    bool done = admin_open(&admin, config_path, options, timeout_ms, report) &&
                (made ? back_up(&admin, id, backup_path, &made->summary)
                      : admin_fail(&admin, FPAXOS_REFUSED, "out of memory"));
    if (backup)
        *backup = done ? made : NULL;
    if (!backup || !done)
        free(made);
    return admin_close(&admin);
}
