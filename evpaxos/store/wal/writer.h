/* Writes whole blocks to one file, past the page cache where the file system allows. On failure the
 * calls leave the cause in errno. */
#ifndef EVPAXOS_STORE_WAL_WRITER_H
#define EVPAXOS_STORE_WAL_WRITER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts zeroed. */
struct writer {
    bool is_open;
    int file;
    int synced_file;       /* the same, with O_DSYNC */
    uint64_t offset;       /* of the buffer in the file */
    uint64_t synced_bytes; /* all before this offset is durable */
    uint8_t *buffer;
    size_t filled;
    int cause; /* of a failed put, which writer_finish reports */
};

/* Closes the last file. What the new one has before `offset` must be durable. */
bool writer_open(struct writer *writer, int directory, const char *name, int flags,
                 uint64_t offset);
void writer_free(struct writer *writer);

static inline uint64_t writer_position(const struct writer *writer) {
    return writer->offset + writer->filled;
}
void writer_put(struct writer *writer, const void *bytes, size_t size);
/* Puts zeroes up to that position. */
void writer_pad(struct writer *writer, uint64_t position);
/* Writes out all that was put, padded to a whole block. */
bool writer_finish(struct writer *writer, bool sync);

#endif
