/* Plain file calls, relative to an open directory. On failure they leave the cause in errno. */
#ifndef EVPAXOS_STORE_FILES_H
#define EVPAXOS_STORE_FILES_H

#include "evpaxos/store/record.h"

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Private to the user, closed on exec, and never through a symbolic link. */
int file_open(int directory, const char *name, int flags);
bool file_exists(int directory, const char *name);
/* True as well if it was not there. */
bool file_remove(int directory, const char *name);
/* Fails if `to` exists. */
bool file_rename_new(int directory, const char *from, const char *to);
bool file_write(int file, const void *bytes, size_t size, uint64_t offset);
/* Less than `size` only at the end of the file; -1 on failure. */
ssize_t file_read(int file, void *bytes, size_t size, uint64_t offset);
/* Whether errno, after a read, blames the medium. */
bool is_media_error(int cause);
/* Atomic and durable, by way of "<name>.new". */
bool file_replace(int directory, const char *name, const void *bytes, size_t size);
/* Makes the next reads come from the disk, but for pages that are mapped or not yet written. */
void file_forget_cache(int file);
/* Closes a file, or nothing if it is -1, and leaves errno alone. */
void file_close(int file);

struct volume {
    uint64_t bytes, free_bytes;
};
/* That the file is on. Both are INT64_MAX if its file system does not say. */
struct volume volume_of(int file);

/* Calls `visit` with each name in the directory until it returns false. */
bool files_each(int directory, bool (*visit)(void *context, const char *name), void *context);

/* Sets "cannot <action> <name>: <errno's text>" and returns false. */
bool file_error(struct error *error, const char *action, const char *name);

/* The same, as a result. */
static inline enum result file_failure(struct error *error, const char *action, const char *name) {
    file_error(error, action, name);
    return RESULT_FAILED;
}

#endif
