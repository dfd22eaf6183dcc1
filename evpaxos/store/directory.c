#include "evpaxos/store/directory.h"

#include "evpaxos/store/files.h"
#include "evpaxos/store/quarantine.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static bool starts_with(const char *name, const char *prefix) {
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

/* Matches "<stem>.<so many digits>". */
static bool is_numbered(const char *name, const char *stem, size_t digits, uint64_t *number) {
    if (!starts_with(name, stem))
        return false;
    const char *rest = name + strlen(stem);
    if (*rest++ != '.' || strlen(rest) != digits || strspn(rest, "0123456789") != digits)
        return false;
    *number = strtoull(rest, NULL, 10);
    return true;
}

uint32_t log_file_number(const char *name) {
    uint64_t number;
    return is_numbered(name, "log", 10, &number) ? (uint32_t)number : 0;
}

struct segment_name segment_name(const struct directory *directory, uint64_t number) {
    struct segment_name name;
    snprintf(name.text, sizeof name.text, "%s.%020" PRIu64, directory->identity.file_name, number);
    return name;
}

bool is_segment_name(const struct identity *identity, const char *name, uint64_t *number) {
    return identity->backend != STORE_LMDB && is_numbered(name, identity->file_name, 20, number);
}

bool directory_is_log(const struct identity *identity, const char *name) {
    uint64_t number;
    return (identity->backend != STORE_WAL && strcmp(name, identity->file_name) == 0) ||
           is_segment_name(identity, name, &number) ||
           (identity->backend == STORE_BDB && log_file_number(name));
}

struct log_search {
    const struct identity *identity;
    bool found;
};

static bool is_no_log(void *context, const char *name) {
    struct log_search *search = context;
    search->found = directory_is_log(search->identity, name);
    return !search->found;
}

bool directory_find_log(const struct directory *directory, bool *found) {
    struct log_search search = {.identity = &directory->identity};
    bool listed = files_each(directory->fd, is_no_log, &search);
    *found = search.found;
    return listed || *found;
}

bool directory_is_content(const struct identity *identity, const char *name) {
    return starts_with(name, WATERMARK_FILE) || starts_with(name, SPARE_FILE) ||
           strcmp(name, SNAPSHOT_FILE) == 0 || directory_is_log(identity, name) ||
           (identity->backend == STORE_BDB && starts_with(name, "__db.")) ||
           (identity->backend == STORE_WAL && strcmp(name, SEGMENT_DRAFT_FILE) == 0);
}

void directory_forget_file(const struct directory *directory, const char *name) {
    int file = file_open(directory->fd, name, O_RDONLY);
    if (file >= 0)
        file_forget_cache(file);
    file_close(file);
}

static bool forget_file(void *context, const char *name) {
    const struct directory *directory = context;
    if (!directory_is_content(&directory->identity, name))
        return true;
    int file = file_open(directory->fd, name, O_RDONLY);
    if (file >= 0) {
        /* Only clean pages can be dropped. The next load reports a sync that still fails. */
        (void)fdatasync(file);
        file_forget_cache(file);
    }
    file_close(file);
    return true;
}

void directory_forget_cache(const struct directory *directory) {
    (void)files_each(directory->fd, forget_file, (void *)directory);
}

static bool sync_file(void *context, const char *name) {
    const struct directory *directory = context;
    if (!directory_is_content(&directory->identity, name))
        return true;
    int file = file_open(directory->fd, name, O_RDONLY);
    /* The snapshots' thread may have removed its file meanwhile. */
    bool synced = file < 0 ? errno == ENOENT : fdatasync(file) == 0;
    file_close(file);
    return synced;
}

bool directory_sync_content(const struct directory *directory, struct error *error) {
    return (files_each(directory->fd, sync_file, (void *)directory) && fsync(directory->fd) == 0) ||
           file_error(error, "sync", "its files");
}

static bool remove_if_content(void *context, const char *name) {
    const struct directory *directory = context;
    return !directory_is_content(&directory->identity, name) || file_remove(directory->fd, name);
}

bool directory_remove_content(const struct directory *directory, struct error *error) {
    return (files_each(directory->fd, remove_if_content, (void *)directory) &&
            fsync(directory->fd) == 0) ||
           file_error(error, "delete", "its files");
}

bool directory_trash(const struct directory *directory, struct error *error) {
    return directory_remove_content(directory, error) && quarantine_remove(directory, error) &&
           (file_remove(directory->fd, RESERVE_FILE) ||
            file_error(error, "delete", RESERVE_FILE)) &&
           (file_remove(directory->fd, IDENTITY_FILE) ||
            file_error(error, "delete", IDENTITY_FILE));
}

bool directory_is_in_place(const struct directory *directory, struct error *error) {
    struct stat locked, named;
    if (fstat(directory->fd, &locked) != 0 || stat(directory->path, &named) != 0)
        return file_error(error, "find", "the directory");
    return (locked.st_dev == named.st_dev && locked.st_ino == named.st_ino) ||
           error_set(error, "the directory was replaced while in use; restart this node");
}

static bool sync_parent(const char *path) {
    char parent[PATH_MAX + 4];
    snprintf(parent, sizeof parent, "%s/..", path);
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = fd >= 0 ? fsync(fd) == 0 : errno == EACCES;
    file_close(fd);
    return synced;
}

static bool make_directories(const char *path) {
    char prefix[PATH_MAX];
    for (size_t end = 1; end <= strlen(path); end++) {
        if (path[end] && path[end] != '/')
            continue;
        snprintf(prefix, sizeof prefix, "%.*s", (int)end, path);
        if (mkdir(prefix, path[end] ? 0755 : 0700) == 0 ? !sync_parent(prefix) : errno != EEXIST)
            return false;
    }
    return true;
}

static bool lock(struct directory *directory, const char *path, struct error *error) {
    if (strlen(path) >= PATH_MAX)
        return error_set(error, "the path is too long");
    if (directory->use != DIRECTORY_EXISTING && !make_directories(path))
        return file_error(error, "create", "the directory");
    if (!realpath(path, directory->path) ||
        (directory->fd = file_open(AT_FDCWD, directory->path, O_RDONLY | O_DIRECTORY)) < 0)
        return file_error(error, "open", "the directory");
    if (flock(directory->fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        return error_set(error, "it is locked, in use by a running node; stop that one first");
    return file_error(error, "lock", "the directory");
}

struct listing {
    const struct identity *identity;
    bool anything, database;
};

static bool list_entry(void *context, const char *name) {
    struct listing *listing = context;
    listing->anything |= strcmp(name, "lost+found") != 0;
    listing->database |= directory_is_content(listing->identity, name) || log_file_number(name) ||
                         strcmp(name, "data.mdb") == 0 || strcmp(name, "acc.bdb") == 0;
    return true;
}

static bool write_identity(const struct directory *directory, struct error *error) {
    char text[IDENTITY_BYTES];
    size_t size = identity_encode(&directory->identity, text);
    return file_replace(directory->fd, IDENTITY_FILE, text, size) ||
           file_error(error, "write", IDENTITY_FILE);
}

/* Nobody can tell whose the content is, so it must not be voted on. */
static bool disown(const struct directory *directory, bool trash, struct error *error) {
    if (trash)
        return directory_trash(directory, error) && write_identity(directory, error);
    if (directory->use == DIRECTORY_EXISTING)
        return error_set(error, IDENTITY_FILE " is missing or damaged");
    report(directory->reporter, true, "store %s is damaged: " IDENTITY_FILE " is unreadable",
           directory->path);
    return quarantine_begin(directory, error) && write_identity(directory, error);
}

static bool claim_unmarked(const struct directory *directory, const struct listing *listing,
                           bool trash, struct error *error) {
    if (file_exists(directory->fd, WATERMARK_FILE))
        return disown(directory, trash, error);
    if (listing->database)
        return error_set(error, "it holds a database that is not ours, such as a LibPaxos3 data "
                                "directory, which is not supported; move it away, or use another "
                                "directory");
    if (directory->use == DIRECTORY_EXISTING)
        return error_set(error, "it holds no store");
    return write_identity(directory, error);
}

static bool claim_marked(struct directory *directory, const char *text, size_t size, bool trash,
                         struct error *error) {
    struct identity stored, wanted = directory->identity;
    unsigned long format;
    enum identity_state state = identity_decode(text, size, &stored, &format);
    if (state == IDENTITY_NEWER)
        return error_set(error,
                         "it has format version %lu, newer than version %d that this program "
                         "knows, and was left untouched; run a newer fpaxos",
                         format, STORE_FORMAT);
    if (state == IDENTITY_DAMAGED) {
        if (trash || !identity_resembles(&wanted, text, size))
            return disown(directory, trash, error);
        report(directory->reporter, true, "store %s: repaired a damaged byte in " IDENTITY_FILE,
               directory->path);
        return write_identity(directory, error);
    }
    if (!trash)
        return identity_matches(&stored, &wanted, error);
    directory->identity = stored;
    bool trashed = directory_trash(directory, error);
    directory->identity = wanted;
    return trashed && write_identity(directory, error);
}

static bool claim(struct directory *directory, bool trash, struct error *error) {
    struct listing listing = {.identity = &directory->identity};
    if (!files_each(directory->fd, list_entry, &listing))
        return file_error(error, "list", "the directory");
    if (directory->identity.backend == STORE_BDB && file_exists(directory->fd, "DB_CONFIG"))
        return error_set(error, "it has a DB_CONFIG file, which could make Berkeley DB lose votes; "
                                "delete that, and use bdb-cachesize and bdb-sync");
    if (file_exists(directory->fd, RESTORING_FILE))
        return error_set(error, "a restore into it was interrupted; empty it, and restore again");
    if (directory->use == DIRECTORY_EMPTY && listing.anything)
        return error_set(error, "it is not empty; move it away, or use another directory");
    if (directory->use == DIRECTORY_EMPTY && !file_replace(directory->fd, RESTORING_FILE, "", 0))
        return file_error(error, "write", RESTORING_FILE);

    int file = file_open(directory->fd, IDENTITY_FILE, O_RDONLY);
    if (file < 0 && errno == ENOENT)
        return claim_unmarked(directory, &listing, trash, error);
    char text[IDENTITY_BYTES];
    ssize_t size = file < 0 ? -1 : file_read(file, text, sizeof text, 0);
    /* A disk that syncs and still cannot read the file has a bad block there. */
    bool bad = file >= 0 && size < 0 && is_media_error(errno) && fsync(directory->fd) == 0 &&
               (size = file_read(file, text, sizeof text, 0)) < 0 && is_media_error(errno);
    file_close(file);
    if (bad)
        return disown(directory, trash, error);
    if (size < 0)
        return file_error(error, "read", IDENTITY_FILE);
    return claim_marked(directory, text, (size_t)size, trash, error);
}

bool directory_open(struct directory *directory, const struct store_options *options,
                    enum directory_use use, struct reporter reporter, struct error *error) {
    *directory = (struct directory){.fd = -1, .use = use, .reporter = reporter};
    if (!options->directory || !*options->directory)
        return error_set(error, "a durable store needs a directory");
    if (identity_from_options(&directory->identity, options, error) &&
        lock(directory, options->directory, error) &&
        claim(directory, options->trash_files && use == DIRECTORY_ANY, error)) {
        /* What a crash left of an unfinished snapshot. */
        (void)file_remove(directory->fd, SNAPSHOT_FILE ".new");
        return true;
    }
    directory_close(directory);
    return error_wrap(error, "cannot use store %s", options->directory);
}

bool directory_finish_restoring(const struct directory *directory, struct error *error) {
    return (file_remove(directory->fd, RESTORING_FILE) && fsync(directory->fd) == 0) ||
           file_error(error, "delete", RESTORING_FILE);
}

void directory_close(struct directory *directory) {
    file_close(directory->fd);
    directory->fd = -1;
}
