#include "evpaxos/store/backup/backup.h"
#include "evpaxos/store/backup/draft.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/sync_store.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READ_ENTRIES = 1024, READ_BYTES = 4 << 20 };

struct copy {
    struct sync_store sync_store;
    struct store_request load;
    struct draft draft;
    struct error *error;
};

static bool copy_snapshot(struct copy *copy) {
    struct snapshot snapshot = copy->load.load.snapshot;
    /* A load passes over a damaged snapshot, since a node can get another. */
    bool readable = snapshot.id || !file_exists(copy->sync_store.directory.fd, SNAPSHOT_FILE) ||
                    error_set(copy->error, "%s: the snapshot is damaged", copy->sync_store.name);
    bool written = true;
    for (uint64_t number = 0; readable && written && number < snapshot.chunks; number++) {
        struct store_request fetch = {.operation = STORE_FETCH_CHUNK,
                                      .chunk = {.snapshot = snapshot, .number = number}};
        readable = sync_store_call(&copy->sync_store, &fetch, copy->error);
        struct frame frame = {FRAME_CHUNK,
                              {snapshot.id, snapshot.index, number + 1 == snapshot.chunks},
                              fetch.chunk.bytes};
        written = readable && frames_write(&copy->draft.file, frame, copy->error);
        store_request_clear(&fetch);
    }
    return readable ? written
                    : error_wrap(copy->error, "use another acceptor, or move " SNAPSHOT_FILE
                                              " away to back up the log alone");
}

static bool put_entries(struct copy *copy, const struct entry_list *entries) {
    for (size_t i = 0; i < entries->count; i++) {
        const struct entry *entry = &entries->items[i];
        struct frame frame = {FRAME_ENTRY, {entry->slot, entry->ballot}, entry->batch};
        if (!frames_write(&copy->draft.file, frame, copy->error))
            return false;
    }
    return true;
}

static bool put_checkpoint(struct copy *copy, enum frame_kind kind,
                           const struct checkpoint *checkpoint) {
    struct frame frame = {
        kind, {checkpoint->slot, checkpoint->index, checkpoint->bytes}, checkpoint->state};
    return frames_write(&copy->draft.file, frame, copy->error);
}

/* Copies chosen entries, or the base if they are trimmed, until `*slot` has reached `last`. */
static bool copy_entries(struct copy *copy, uint64_t *slot, uint64_t last) {
    bool copied = true;
    while (copied && *slot < last) {
        struct store_request request = {.operation = STORE_READ,
                                        .read = {.slot = *slot + 1,
                                                 .last_slot = last,
                                                 .max_entries = READ_ENTRIES,
                                                 .max_bytes = READ_BYTES}};
        const struct store_read *read = &request.read;
        copied = sync_store_call(&copy->sync_store, &request, copy->error);
        if (copied && read->base.state)
            copied = put_checkpoint(copy, FRAME_BASE, &read->base);
        else if (copied)
            copied = read->entries.count ? put_entries(copy, &read->entries)
                                         : error_set(copy->error, "the log is not consistent");
        *slot = read->base.state ? read->base.slot : *slot + read->entries.count;
        store_request_clear(&request);
    }
    return copied;
}

static bool copy_log(struct copy *copy) {
    const struct store_load *load = &copy->load.load;
    bool copied = true;
    for (uint64_t slot = 0; copied && slot < load->checkpoint.slot;) {
        struct checkpoint next;
        copied = log_store_checkpoint(copy->sync_store.log_store, slot + 1, &next, copy->error) &&
                 (next.state || error_set(copy->error, "a checkpoint is missing")) &&
                 copy_entries(copy, &slot, next.slot) &&
                 put_checkpoint(copy, FRAME_CHECKPOINT, &next);
        blob_release(next.state);
    }
    return copied && put_entries(copy, &load->entries) &&
           frames_write(&copy->draft.file, (struct frame){FRAME_END, {load->chosen}, NULL},
                        copy->error);
}

static bool write_file(struct copy *copy, const char *path) {
    bool written = draft_open(&copy->draft, path, copy->error) && copy_snapshot(copy) &&
                   copy_log(copy) && draft_publish(&copy->draft, copy->error);
    draft_close(&copy->draft);
    return written;
}

bool backup_create(const struct store_options *options, const char *path,
                   struct backup_summary *summary, struct error *error) {
    if (file_exists(AT_FDCWD, path))
        return error_set(error, "%s exists already; choose another name", path);
    struct stat status;
    /* Recovery writes files, which the node could then not open. */
    if (stat(options->directory, &status) == 0 && status.st_uid != geteuid())
        return error_set(error, "store %s belongs to user %u; back it up as that user",
                         options->directory, (unsigned)status.st_uid);
    struct copy copy = {.load = {.operation = STORE_LOAD}, .error = error};
    bool done = sync_store_open(&copy.sync_store, options, DIRECTORY_EXISTING, (struct reporter){0},
                                error) &&
                sync_store_call(&copy.sync_store, &copy.load, error) &&
                refound_measure(&copy.load.load, &summary->extent, error) &&
                write_file(&copy, path);
    summary->checksum = copy.draft.file.checksum;
    store_request_clear(&copy.load);
    sync_store_close(&copy.sync_store);
    return done;
}
