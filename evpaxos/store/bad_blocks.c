#include "evpaxos/store/bad_blocks.h"

#include "evpaxos/store/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { RETRIES = 2, SCAN_BYTES = 256 << 10 };

static bool disk_answers(const struct directory *directory) {
    int cause = errno, file = file_open(directory->fd, IDENTITY_FILE, O_RDONLY);
    char byte;
    if (file >= 0)
        file_forget_cache(file);
    bool answers = file >= 0 && file_read(file, &byte, 1, 0) == 1;
    file_close(file);
    errno = cause;
    return answers;
}

enum result read_stored(const struct directory *directory, int file, const char *name, void *bytes,
                        size_t size, uint64_t offset, struct error *error) {
    ssize_t count;
    int failures = 0;
    while ((count = file_read(file, bytes, size, offset)) < 0) {
        /* A block is bad if it keeps failing while another, read in between, does not. */
        bool suspect = is_media_error(errno) && disk_answers(directory);
        if (suspect && failures++ < RETRIES)
            continue;
        file_error(error, "read", name);
        return suspect ? RESULT_DAMAGED : RESULT_FAILED;
    }
    if ((size_t)count == size)
        return RESULT_OK;
    error_set(error, "%s ends before byte %" PRIu64, name, offset + size);
    return RESULT_DAMAGED;
}

struct scan {
    const struct directory *directory;
    uint8_t *buffer;
    enum result result;
    struct error error;
};

static bool scan_file(void *context, const char *name) {
    struct scan *scan = context;
    /* The snapshot is not part of the log, and is checked by its own reads. */
    if (!directory_is_log(&scan->directory->identity, name))
        return true;
    struct stat status;
    int file = file_open(scan->directory->fd, name, O_RDONLY);
    uint64_t size = file >= 0 && fstat(file, &status) == 0 ? (uint64_t)status.st_size : 0;
    for (uint64_t at = 0; at < size && scan->result == RESULT_OK; at += SCAN_BYTES)
        scan->result =
            read_stored(scan->directory, file, name, scan->buffer,
                        size - at < SCAN_BYTES ? size - at : SCAN_BYTES, at, &scan->error);
    file_close(file);
    return scan->result == RESULT_OK;
}

bool find_bad_block(const struct directory *directory, struct error *error) {
    struct scan scan = {.directory = directory, .buffer = malloc(SCAN_BYTES)};
    if (scan.buffer)
        (void)files_each(directory->fd, scan_file, &scan);
    free(scan.buffer);
    if (scan.result == RESULT_DAMAGED)
        error_set(error, "%s", scan.error.text);
    return scan.result == RESULT_DAMAGED;
}
