#include "evpaxos/store/backup/backup.h"
#include "evpaxos/store/backup/frames.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/sync_store.h"
#include "paxos/format/batch.h"

#include <fcntl.h>
#include <string.h>
#include <xxhash.h>

enum { WRITE_ENTRIES = 1024, WRITE_BYTES = 1 << 20 };

struct restore {
    struct sync_store sync_store;
    struct frame_file file;
    struct store_request gathered; /* a write */
    uint64_t slot;                 /* the last so far */
    uint64_t chunks;
    bool ended;
    struct error *error;
};

static bool flush(struct restore *restore, uint64_t chosen) {
    restore->gathered.write.chosen = chosen;
    bool written = sync_store_call(&restore->sync_store, &restore->gathered, restore->error);
    store_request_clear(&restore->gathered);
    restore->gathered = (struct store_request){.operation = STORE_WRITE};
    log_store_sweep(restore->sync_store.log_store);
    return written;
}

static bool take_chunk(struct restore *restore, const struct frame *frame) {
    struct store_request save = {.operation = STORE_SAVE_CHUNK,
                                 .chunk = {{.id = frame->numbers[0], .index = frame->numbers[1]},
                                           .number = restore->chunks++,
                                           .last = frame->numbers[2] != 0,
                                           .bytes = frame->body}};
    return sync_store_call(&restore->sync_store, &save, restore->error);
}

static bool take_checkpoint(struct restore *restore, const struct frame *frame) {
    struct store_write *write = &restore->gathered.write;
    bool is_base = frame->kind == FRAME_BASE;
    if (is_base ? restore->slot != 0 : restore->slot != frame->numbers[0])
        return frames_damaged(&restore->file, restore->error);
    restore->slot = frame->numbers[0];
    *(is_base ? &write->base : &write->checkpoint) = (struct checkpoint){
        restore->slot, frame->numbers[1], frame->numbers[2], blob_retain(frame->body)};
    return flush(restore, restore->slot);
}

static bool take_entry(struct restore *restore, const struct frame *frame) {
    struct entry_list *entries = &restore->gathered.write.entries;
    if (frame->numbers[0] <= restore->slot || !batch_is_sound(frame->body, false))
        return frames_damaged(&restore->file, restore->error);
    restore->slot = frame->numbers[0];
    if (!entry_list_add(entries, (struct entry){restore->slot, frame->numbers[1], frame->body}))
        return error_set(restore->error, "out of memory");
    return (entries->count < WRITE_ENTRIES && entries->bytes < WRITE_BYTES) || flush(restore, 0);
}

static bool take(struct restore *restore, const struct frame *frame) {
    switch (frame->kind) {
    case FRAME_CHUNK:
        return take_chunk(restore, frame);
    case FRAME_BASE:
    case FRAME_CHECKPOINT:
        return take_checkpoint(restore, frame);
    case FRAME_ENTRY:
        return take_entry(restore, frame);
    case FRAME_END:
        restore->ended = true;
        return flush(restore, frame->numbers[0]);
    default:
        return frames_damaged(&restore->file, restore->error);
    }
}

static bool copy_in(struct restore *restore) {
    struct store_request load = {.operation = STORE_LOAD};
    bool copied = sync_store_call(&restore->sync_store, &load, restore->error);
    store_request_clear(&load);
    while (copied && !restore->ended) {
        struct frame frame;
        if (!frames_read(&restore->file, &frame, restore->error))
            return false;
        copied = take(restore, &frame);
        blob_release(frame.body);
    }
    return copied;
}

/* Acceptors that write the same log get the same seed, and no others. */
static bool draw_seed(const struct restore *restore, struct refounding *refounding) {
    const char *name = restore->sync_store.directory.identity.cluster_name;
    struct blob *target = membership_encode(refounding->target);
    if (!target)
        return error_set(restore->error, "out of memory");
    uint64_t seed = XXH3_64bits_withSeed(name, strlen(name), restore->file.checksum);
    refounding->seed = XXH3_64bits_withSeed(target->bytes, target->size, seed);
    blob_release(target);
    return true;
}

static bool found_cluster(struct restore *restore, const struct membership *target,
                          struct extent *extent) {
    struct refounding refounding = {.target = target};
    struct store_request load = {.operation = STORE_LOAD};
    bool founded = draw_seed(restore, &refounding) &&
                   sync_store_call(&restore->sync_store, &load, restore->error) &&
                   (!load.load.damaged || error_set(restore->error, "the disk lost the copy")) &&
                   refound_measure(&load.load, extent, restore->error) &&
                   refound(&refounding, &load.load, &restore->gathered.write, restore->error) &&
                   flush(restore, restore->gathered.write.chosen);
    store_request_clear(&load);
    return founded;
}

static bool fill_store(struct restore *restore, const struct store_options *options,
                       const struct membership *target, struct extent *extent) {
    struct sync_store *sync_store = &restore->sync_store;
    struct store_options synced = *options;
    synced.sync = true;
    bool done = sync_store_open(sync_store, &synced, DIRECTORY_EMPTY, (struct reporter){0},
                                restore->error) &&
                copy_in(restore) && found_cluster(restore, target, extent) &&
                directory_finish_restoring(&sync_store->directory, restore->error);
    store_request_clear(&restore->gathered);
    if (!done && sync_store->directory.fd >= 0)
        sync_store_discard(sync_store);
    sync_store_close(sync_store);
    return done;
}

bool backup_restore(const struct store_options *options, const struct membership *target,
                    const char *path, struct backup_summary *summary, struct error *error) {
    struct restore restore = {
        .file = {.fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK), .name = path},
        .gathered = {.operation = STORE_WRITE},
        .error = error};
    if (restore.file.fd < 0)
        return file_error(error, "open", path);
    bool done = frames_begin_reading(&restore.file, error) &&
                fill_store(&restore, options, target, &summary->extent);
    summary->checksum = restore.file.checksum;
    file_close(restore.file.fd);
    return done;
}
