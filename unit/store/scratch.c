#include "unit/store/scratch.h"

#include "evpaxos/store/directory.h"
#include "evpaxos/store/files.h"
#include "unit/store/rig.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

struct path path_of(const char *text) {
    struct path path;
    assert_true(snprintf(path.text, sizeof path.text, "%s", text) < PATH_MAX);
    return path;
}

struct path path_in(const char *directory, const char *name) {
    struct path path;
    assert_true(snprintf(path.text, sizeof path.text, "%s/%s", directory, name) < PATH_MAX);
    return path;
}

bool path_exists(struct path path) {
    return file_exists(AT_FDCWD, path.text);
}

static struct blob *read_and_close(int file) {
    struct stat status = {0};
    assert_int_equal(fstat(file, &status), 0);
    struct blob *blob = blob_new((size_t)status.st_size);
    assert_int_equal(file_read(file, blob->bytes, blob->size, 0), blob->size);
    file_close(file);
    return blob;
}

struct blob *read_file(struct path path) {
    return read_and_close(file_open(AT_FDCWD, path.text, O_RDONLY));
}

void write_file(struct path path, const void *bytes, size_t size) {
    /* A new file, since ext4 flushes one that is truncated and rewritten. */
    assert_true(file_remove(AT_FDCWD, path.text));
    int file = file_open(AT_FDCWD, path.text, O_WRONLY | O_CREAT);
    assert_true(file >= 0 && file_write(file, bytes, size, 0));
    file_close(file);
}

void flip_bit(struct path path, size_t offset, int bit) {
    int file = file_open(AT_FDCWD, path.text, O_RDWR);
    uint8_t byte = 0;
    assert_int_equal(file_read(file, &byte, 1, offset), 1);
    byte ^= (uint8_t)(1 << bit);
    assert_true(file_write(file, &byte, 1, offset));
    file_close(file);
}

size_t offset_of(struct path path, struct blob *bytes) {
    struct blob *file = read_file(path);
    size_t found = SIZE_MAX, from = 0;
    for (const uint8_t *at;
         (at = memmem(file->bytes + from, file->size - from, bytes->bytes, bytes->size));
         from = found + 1)
        found = (size_t)(at - file->bytes);
    blob_release(file);
    blob_release(bytes);
    assert_true(found != SIZE_MAX);
    return found;
}

static int remove_item(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void remove_tree(const char *path) {
    if (file_exists(AT_FDCWD, path))
        assert_int_equal(nftw(path, remove_item, 8, FTW_DEPTH | FTW_PHYS), 0);
}

struct walk {
    const char *from, *to;
    bool hashes;
    uint64_t bytes, hash;
};

static bool visit(void *context, const char *name) {
    struct walk *walk = context;
    struct path path = path_in(walk->from, name);
    struct stat status;
    if (stat(path.text, &status) != 0 || !S_ISREG(status.st_mode))
        return true;
    if (strcmp(name, RESERVE_FILE) != 0)
        walk->bytes += (uint64_t)status.st_blocks * 512;
    if (!walk->to && !walk->hashes)
        return true;
    int file = file_open(AT_FDCWD, path.text, O_RDONLY);
    /* The maintenance thread of an open store renames its spare file at any moment. */
    if (file < 0 && errno == ENOENT && strncmp(name, SPARE_FILE, strlen(SPARE_FILE)) == 0)
        return true;
    struct blob *blob = read_and_close(file);
    walk->hash += XXH3_64bits_withSeed(blob->bytes, blob->size, XXH3_64bits(name, strlen(name)));
    if (walk->to)
        write_file(path_in(walk->to, name), blob->bytes, blob->size);
    blob_release(blob);
    return true;
}

static struct walk walk_files(struct walk walk) {
    int directory = file_open(AT_FDCWD, walk.from, O_RDONLY | O_DIRECTORY);
    assert_true(files_each(directory, visit, &walk));
    file_close(directory);
    return walk;
}

void copy_files(const char *from, const char *to) {
    remove_tree(to);
    assert_int_equal(mkdir(to, 0700), 0);
    walk_files((struct walk){.from = from, .to = to});
}

uint64_t bytes_on_disk(const char *directory) {
    return walk_files((struct walk){.from = directory}).bytes;
}

uint64_t hash_files(const char *directory) {
    return walk_files((struct walk){.from = directory, .hashes = true}).hash;
}
