/* A snapshot is one file: a header, the chunks, and a table that says where each chunk is. */
#include "evpaxos/store/bad_blocks.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/snapshots.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define DRAFT_FILE SNAPSHOT_FILE ".new"

/* Syncing as it goes keeps a large snapshot from queueing up ahead of the votes' syncs. */
enum { SYNC_BYTES = 4 << 20 };

/* Both as on disk: little-endian. */
struct header {
    uint64_t id, index, chunks, bytes, checksum;
};
struct place {
    uint64_t offset, size, checksum;
};

struct file_snapshots {
    struct snapshot_store snapshots;
    const struct directory *directory;
    int draft;
    struct encoder table;
    size_t unsynced_bytes;
    pthread_mutex_t mutex; /* so that a load never discards a snapshot that was just replaced */
};

static uint64_t header_checksum(const struct header *header) {
    return htole64(XXH3_64bits(header, offsetof(struct header, checksum)));
}

static uint64_t chunk_checksum(uint64_t id, uint64_t number, const struct blob *bytes) {
    return XXH3_64bits_withSeed(bytes ? bytes->bytes : NULL, blob_size(bytes), id + number);
}

static bool draft_failed(const struct file_snapshots *files, struct error *error) {
    file_error(error, "write", DRAFT_FILE);
    return error_wrap(error, "store %s", files->directory->path);
}

static bool append(struct snapshot_store *snapshots, struct blob *bytes, struct error *error) {
    struct file_snapshots *files = (struct file_snapshots *)snapshots;
    const struct snapshot *draft = &snapshots->draft;
    if (files->draft < 0)
        files->draft = file_open(files->directory->fd, DRAFT_FILE, O_WRONLY | O_CREAT | O_TRUNC);
    uint64_t offset = sizeof(struct header) + draft->bytes;
    if (files->draft < 0 || (bytes && !file_write(files->draft, bytes->bytes, bytes->size, offset)))
        return draft_failed(files, error);
    files->unsynced_bytes += blob_size(bytes);
    if (files->unsynced_bytes >= SYNC_BYTES) {
        files->unsynced_bytes = 0;
        if (fdatasync(files->draft) != 0)
            return draft_failed(files, error);
    }
    put_u64(&files->table, offset);
    put_u64(&files->table, blob_size(bytes));
    put_u64(&files->table, chunk_checksum(draft->id, draft->chunks, bytes));
    return !files->table.failed || error_set(error, "out of memory");
}

static void abandon(struct snapshot_store *snapshots) {
    struct file_snapshots *files = (struct file_snapshots *)snapshots;
    if (files->draft >= 0)
        (void)file_remove(files->directory->fd, DRAFT_FILE);
    file_close(files->draft);
    files->draft = -1;
    files->unsynced_bytes = 0;
    free(files->table.blob);
    files->table = (struct encoder){0};
}

static bool publish(struct snapshot_store *snapshots, struct error *error) {
    struct file_snapshots *files = (struct file_snapshots *)snapshots;
    const struct snapshot *draft = &snapshots->draft;
    const struct blob *table = files->table.blob;
    int directory = files->directory->fd;
    struct header header = {htole64(draft->id), htole64(draft->index), htole64(draft->chunks),
                            htole64(draft->bytes), 0};
    header.checksum = header_checksum(&header);
    if (!file_write(files->draft, table->bytes, table->size, sizeof header + draft->bytes) ||
        !file_write(files->draft, &header, sizeof header, 0) || fsync(files->draft) != 0)
        return draft_failed(files, error);
    pthread_mutex_lock(&files->mutex);
    bool renamed = renameat(directory, DRAFT_FILE, directory, SNAPSHOT_FILE) == 0;
    pthread_mutex_unlock(&files->mutex);
    if (!renamed || fsync(directory) != 0)
        return draft_failed(files, error);
    abandon(snapshots);
    return true;
}

/* Leaves the cause of a failure in errno. */
static enum result read_exactly(const struct file_snapshots *files, int file, void *bytes,
                                size_t size, uint64_t offset) {
    return read_stored(files->directory, file, SNAPSHOT_FILE, bytes, size, offset, NULL);
}

static enum result open_newest(const struct file_snapshots *files, int *file,
                               struct snapshot *snapshot) {
    *snapshot = (struct snapshot){0};
    *file = file_open(files->directory->fd, SNAPSHOT_FILE, O_RDONLY);
    if (*file < 0)
        return errno == ENOENT ? RESULT_OK : RESULT_FAILED;
    struct header header;
    struct stat status;
    enum result result = read_exactly(files, *file, &header, sizeof header, 0);
    if (result != RESULT_OK || fstat(*file, &status) != 0)
        return result == RESULT_OK ? RESULT_FAILED : result;
    struct snapshot found = {le64toh(header.id), le64toh(header.index), le64toh(header.chunks),
                             le64toh(header.bytes)};
    if (header.checksum != header_checksum(&header) ||
        (uint64_t)status.st_size !=
            sizeof header + found.bytes + found.chunks * sizeof(struct place))
        return RESULT_DAMAGED;
    *snapshot = found;
    return RESULT_OK;
}

static enum result read_chunk(const struct file_snapshots *files, int file,
                              const struct snapshot *snapshot, struct store_chunk *chunk) {
    struct place place;
    uint64_t table = sizeof(struct header) + snapshot->bytes;
    enum result result =
        read_exactly(files, file, &place, sizeof place, table + chunk->number * sizeof place);
    if (result != RESULT_OK)
        return result;
    if (le64toh(place.size) > MAX_CHUNK_BYTES || le64toh(place.offset) > table)
        return RESULT_DAMAGED;
    struct blob *bytes = blob_new(le64toh(place.size));
    if (!bytes) {
        errno = ENOMEM;
        return RESULT_FAILED;
    }
    result = read_exactly(files, file, bytes->bytes, bytes->size, le64toh(place.offset));
    if (result == RESULT_OK &&
        chunk_checksum(snapshot->id, chunk->number, bytes) != le64toh(place.checksum))
        result = RESULT_DAMAGED;
    if (result == RESULT_OK)
        chunk->bytes = bytes;
    else
        blob_release(bytes);
    return result;
}

/* Puts a result that is not OK into words, and discards a damaged snapshot. */
static void explain(const struct file_snapshots *files, enum result result, struct error *error) {
    const struct directory *directory = files->directory;
    if (result == RESULT_FAILED) {
        file_error(error, "read", SNAPSHOT_FILE);
        error_wrap(error, "store %s", directory->path);
        return;
    }
    bool discarded =
        directory->use != DIRECTORY_EXISTING && file_remove(directory->fd, SNAPSHOT_FILE);
    error_set(error, "store %s: the snapshot is damaged%s", directory->path,
              discarded ? ", and was discarded" : "");
    report(directory->reporter, true, "%s", error->text);
}

static bool fetch(struct snapshot_store *snapshots, struct store_chunk *chunk,
                  struct error *error) {
    struct file_snapshots *files = (struct file_snapshots *)snapshots;
    struct snapshot snapshot;
    int file;
    if (chunk->uncached)
        directory_forget_file(files->directory, SNAPSHOT_FILE);
    enum result result = open_newest(files, &file, &snapshot);
    if (result == RESULT_OK)
        result = snapshot_has_chunk(&snapshot, chunk, error)
                     ? read_chunk(files, file, &snapshot, chunk)
                     : RESULT_ABSENT;
    file_close(file);
    if (result != RESULT_OK && result != RESULT_ABSENT)
        explain(files, result, error);
    return result == RESULT_OK;
}

static bool newest(struct snapshot_store *snapshots, struct snapshot *snapshot,
                   struct error *error) {
    struct file_snapshots *files = (struct file_snapshots *)snapshots;
    int file;
    pthread_mutex_lock(&files->mutex);
    enum result result = open_newest(files, &file, snapshot);
    /* Its name may not be durable yet. */
    if (snapshot->id && fsync(files->directory->fd) != 0)
        result = RESULT_FAILED;
    file_close(file);
    if (result != RESULT_OK)
        explain(files, result, error);
    pthread_mutex_unlock(&files->mutex);
    return result != RESULT_FAILED;
}

static void free_snapshots(struct snapshot_store *snapshots) {
    abandon(snapshots);
    pthread_mutex_destroy(&((struct file_snapshots *)snapshots)->mutex);
    free(snapshots);
}

struct snapshot_store *file_snapshots_new(const struct directory *directory) {
    struct file_snapshots *files = malloc(sizeof *files);
    if (!files)
        return NULL;
    *files = (struct file_snapshots){.snapshots = {.append = append,
                                                   .publish = publish,
                                                   .abandon = abandon,
                                                   .fetch = fetch,
                                                   .newest = newest,
                                                   .free = free_snapshots},
                                     .directory = directory,
                                     .draft = -1,
                                     .mutex = PTHREAD_MUTEX_INITIALIZER};
    return &files->snapshots;
}
