#include "evpaxos/store/wal/writer.h"

#include "evpaxos/store/files.h"
#include "evpaxos/store/wal/format.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { BUFFER_BYTES = 1 << 20 };

static bool set_direct(int file, bool direct) {
    return fcntl(file, F_SETFL, direct ? O_DIRECT : 0) == 0;
}

static void close_files(struct writer *writer) {
    if (writer->is_open) {
        file_close(writer->file);
        file_close(writer->synced_file);
    }
}

bool writer_open(struct writer *writer, int directory, const char *name, int flags,
                 uint64_t offset) {
    close_files(writer);
    *writer = (struct writer){.is_open = true,
                              .offset = offset,
                              .synced_bytes = offset,
                              .buffer = writer->buffer ? writer->buffer
                                                       : aligned_alloc(BLOCK_BYTES, BUFFER_BYTES)};
    writer->file = writer->buffer ? file_open(directory, name, O_WRONLY | flags) : -1;
    writer->synced_file = writer->file < 0 ? -1 : file_open(directory, name, O_WRONLY | O_DSYNC);
    if (writer->synced_file < 0)
        return false;
    /* Some file systems refuse, which costs only time. */
    (void)(set_direct(writer->file, true) && set_direct(writer->synced_file, true));
    return true;
}

void writer_free(struct writer *writer) {
    close_files(writer);
    free(writer->buffer);
    *writer = (struct writer){0};
}

static bool write_buffer(const struct writer *writer, int file) {
    if (file_write(file, writer->buffer, writer->filled, writer->offset))
        return true;
    /* Others refuse only now, as those with larger blocks do. */
    return errno == EINVAL && set_direct(writer->file, false) &&
           set_direct(writer->synced_file, false) &&
           file_write(file, writer->buffer, writer->filled, writer->offset);
}

static void flush(struct writer *writer, int file) {
    if (!writer->cause && !write_buffer(writer, file))
        writer->cause = errno;
    writer->offset += writer->filled;
    writer->filled = 0;
}

/* Takes up to `*size` bytes of the buffer, and says there how many. */
static uint8_t *take_room(struct writer *writer, uint64_t *size) {
    if (writer->filled == BUFFER_BYTES)
        flush(writer, writer->file);
    if (*size > BUFFER_BYTES - writer->filled)
        *size = BUFFER_BYTES - writer->filled;
    writer->filled += (size_t)*size;
    return writer->buffer + writer->filled - *size;
}

void writer_put(struct writer *writer, const void *bytes, size_t size) {
    for (uint64_t done = 0, part; done < size; done += part) {
        part = size - done;
        uint8_t *room = take_room(writer, &part);
        memcpy(room, (const uint8_t *)bytes + done, (size_t)part);
    }
}

void writer_pad(struct writer *writer, uint64_t position) {
    while (writer_position(writer) < position) {
        uint64_t part = position - writer_position(writer);
        uint8_t *room = take_room(writer, &part);
        memset(room, 0, (size_t)part);
    }
}

bool writer_finish(struct writer *writer, bool sync) {
    writer_pad(writer, whole_blocks(writer_position(writer)));
    /* O_DSYNC spares a call, and on some disks a flush, but covers only its own write. */
    bool is_alone = writer->synced_bytes == writer->offset;
    flush(writer, sync && is_alone ? writer->synced_file : writer->file);
    if (sync && !is_alone && !writer->cause && fdatasync(writer->file) != 0)
        writer->cause = errno;
    errno = writer->cause;
    if (sync && !writer->cause)
        writer->synced_bytes = writer->offset;
    return !writer->cause;
}
