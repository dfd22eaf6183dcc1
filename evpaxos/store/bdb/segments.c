#include "evpaxos/store/bdb/segments.h"

#include "evpaxos/store/bdb/environment.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/record.h"
#include "paxos/base/array.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* No larger than what the kernel writes as one: a torn page could not be recovered. */
    PAGE_BYTES = 4096,
    SEGMENT_BYTES = 8 << 20,
    MAX_OPEN = 6,
};

int bdb_open_database(DB_ENV *environment, const char *name, uint32_t flags, DB **database) {
    int code = db_create(database, environment, 0);
    DB *handle = *database;
    if (!code)
        code = handle->set_pagesize(handle, PAGE_BYTES);
    if (!code)
        code = handle->set_flags(handle, DB_CHKSUM);
    if (!code)
        code = handle->open(handle, NULL, name, NULL, DB_BTREE,
                            flags & DB_RDONLY ? flags : flags | DB_AUTO_COMMIT, 0600);
    if (!code)
        code = handle->get_flags(handle, &flags);
    /* No checksum covers the bit that turns checksums on. */
    return code || flags & DB_CHKSUM ? code : DB_VERIFY_BAD;
}

static bool append(struct segments *segments, uint64_t first_slot) {
    struct segment *items =
        array_make_room(segments->items, segments->count, &segments->capacity, sizeof *items);
    if (!items)
        return false;
    segments->items = items;
    segments->items[segments->count++] = (struct segment){first_slot, NULL};
    return true;
}

static int open_segment(struct segments *segments, struct segment *segment, uint32_t flags) {
    struct segment_name name = segment_name(segments->directory, segment->first_slot);
    segments->open_count++;
    return bdb_open_database(segments->environment, name.text, flags, &segment->database);
}

/* Its pages stay in the cache, for the next checkpoint to write. */
static int close_segment(struct segments *segments, struct segment *segment) {
    DB *database = segment->database;
    if (!database)
        return 0;
    segment->database = NULL;
    segments->open_count--;
    return database->close(database, DB_NOSYNC);
}

static int create(struct segments *segments, uint64_t first_slot) {
    if (!append(segments, first_slot))
        return ENOMEM;
    segments->newest_bytes = 0;
    int code = open_segment(segments, &segments->items[segments->count - 1], DB_CREATE);
    return code || fsync(segments->directory->fd) == 0
               ? code
               : environment_system_code(segments->environment);
}

static bool list_segment(void *context, const char *name) {
    struct segments *segments = context;
    uint64_t first_slot;
    return !is_segment_name(&segments->directory->identity, name, &first_slot) ||
           append(segments, first_slot);
}

static int compare(const void *a, const void *b) {
    const struct segment *left = a, *right = b;
    return (left->first_slot > right->first_slot) - (left->first_slot < right->first_slot);
}

int segments_open(struct segments *segments, const struct directory *directory,
                  DB_ENV *environment) {
    *segments = (struct segments){.directory = directory, .environment = environment};
    if (!files_each(directory->fd, list_segment, segments))
        return environment_system_code(segments->environment);
    if (!segments->count)
        return create(segments, 0);
    qsort(segments->items, segments->count, sizeof *segments->items, compare);
    struct segment *newest = &segments->items[segments->count - 1];
    struct stat status;
    if (fstatat(directory->fd, segment_name(directory, newest->first_slot).text, &status, 0) != 0)
        return environment_system_code(segments->environment);
    segments->newest_bytes = (uint64_t)status.st_size;
    return open_segment(segments, newest, 0);
}

void segments_close(struct segments *segments) {
    for (size_t i = 0; i < segments->count; i++)
        (void)close_segment(segments, &segments->items[i]);
    free(segments->items);
    *segments = (struct segments){0};
}

size_t segments_locate(const struct segments *segments, uint64_t slot) {
    size_t low = 0, high = segments->count - 1;
    while (low < high) {
        size_t middle = high - (high - low) / 2;
        if (segments->items[middle].first_slot <= slot)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

int segments_use(struct segments *segments, size_t position, DB **database) {
    struct segment *segment = &segments->items[position];
    int code = segment->database ? 0 : open_segment(segments, segment, 0);
    *database = segment->database;
    return code;
}

int segments_limit_open(struct segments *segments) {
    if (segments->open_count <= MAX_OPEN)
        return 0;
    int code = 0;
    for (size_t i = 0; !code && i + 2 < segments->count; i++)
        code = close_segment(segments, &segments->items[i]);
    return code;
}

int segments_start_new_if_full(struct segments *segments) {
    if (segments->newest_bytes < SEGMENT_BYTES)
        return 0;
    const struct segment *newest = &segments->items[segments->count - 1];
    struct key last;
    DBT key = {.data = last.bytes, .ulen = KEY_BYTES, .flags = DB_DBT_USERMEM};
    DBT nothing = {.flags = DB_DBT_USERMEM | DB_DBT_PARTIAL};
    DBC *cursor;
    int code = newest->database->cursor(newest->database, NULL, &cursor, 0);
    if (code)
        return code;
    code = cursor->get(cursor, &key, &nothing, DB_LAST);
    int closed = cursor->close(cursor);
    if (code || closed)
        return code && code != DB_NOTFOUND ? code : closed;
    return key_slot(last) >= newest->first_slot ? create(segments, key_slot(last) + 1) : 0;
}

/* Or else the cache would open the file once more, to sync it as its last page leaves. */
static int detach_from_cache(struct segments *segments, size_t position) {
    DB *database;
    int code = segments_use(segments, position, &database);
    if (code)
        return code;
    DB_MPOOLFILE *cached = database->get_mpf(database);
    code = cached->set_flags(cached, DB_MPOOL_NOFILE, 1);
    return code ? code : close_segment(segments, &segments->items[position]);
}

int segments_forget(struct segments *segments, size_t count) {
    for (size_t i = 0; i < count; i++) {
        int code = detach_from_cache(segments, i);
        if (code)
            return code;
    }
    segments->count -= count;
    memmove(segments->items, segments->items + count, segments->count * sizeof *segments->items);
    return 0;
}
