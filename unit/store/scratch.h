/* Looks at and tampers with files. Each call fails the test if it cannot do its job. */
#ifndef UNIT_STORE_SCRATCH_H
#define UNIT_STORE_SCRATCH_H

#include "paxos/base/blob.h"

#include <limits.h>

struct path {
    char text[PATH_MAX];
};

struct path path_of(const char *text);
struct path path_in(const char *directory, const char *name);
bool path_exists(struct path path);
struct blob *read_file(struct path path);
void write_file(struct path path, const void *bytes, size_t size);
void flip_bit(struct path path, size_t offset, int bit);
/* Where the bytes last are in the file. Releases them. */
size_t offset_of(struct path path, struct blob *bytes);

/* Takes a path that does not exist, too. */
void remove_tree(const char *path);
/* Replaces `to` with the plain files of `from`. */
void copy_files(const char *from, const char *to);
/* Without the reserve. */
uint64_t bytes_on_disk(const char *directory);
/* Covers the names and contents of the plain files. */
uint64_t hash_files(const char *directory);

#endif
