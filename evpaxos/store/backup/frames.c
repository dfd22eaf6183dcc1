#include "evpaxos/store/backup/frames.h"

#include "evpaxos/store/files.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

/* Every format starts with this line. */
#define FORMAT_LINE "fpaxos backup format "

enum { LINE_BYTES = 48, MAX_BODY_BYTES = 32 << 20 };

/* As on disk: little-endian. The body follows. */
struct header {
    uint64_t kind, numbers[3], size, checksum;
};

static size_t format_line(char line[LINE_BYTES]) {
    return (size_t)snprintf(line, LINE_BYTES, FORMAT_LINE "%d\n", BACKUP_FORMAT);
}

static uint64_t next_checksum(const struct frame_file *file, const struct header *header,
                              const struct blob *body) {
    uint64_t seed = XXH3_64bits_withSeed(header, offsetof(struct header, checksum), file->checksum);
    return XXH3_64bits_withSeed(body ? body->bytes : NULL, blob_size(body), seed);
}

static bool put(struct frame_file *file, const void *bytes, size_t size, struct error *error) {
    file->offset += size;
    return file_write(file->fd, bytes, size, file->offset - size) ||
           file_error(error, "write", file->name);
}

bool frames_begin_writing(struct frame_file *file, struct error *error) {
    char line[LINE_BYTES];
    return put(file, line, format_line(line), error);
}

bool frames_write(struct frame_file *file, struct frame frame, struct error *error) {
    INVARIANT(blob_size(frame.body) <= MAX_BODY_BYTES);
    struct header header = {.kind = htole64(frame.kind), .size = htole64(blob_size(frame.body))};
    for (int i = 0; i < 3; i++)
        header.numbers[i] = htole64(frame.numbers[i]);
    file->checksum = next_checksum(file, &header, frame.body);
    header.checksum = htole64(file->checksum);
    return put(file, &header, sizeof header, error) &&
           (!frame.body || put(file, frame.body->bytes, frame.body->size, error));
}

bool frames_begin_reading(struct frame_file *file, struct error *error) {
    char found[LINE_BYTES] = "", expected[LINE_BYTES];
    if (file_read(file->fd, found, sizeof found - 1, 0) < 0)
        return file_error(error, "read", file->name);
    if (strncmp(found, FORMAT_LINE, strlen(FORMAT_LINE)) != 0)
        return error_set(error, "%s is not an fpaxos backup", file->name);
    unsigned long format = strtoul(found + strlen(FORMAT_LINE), NULL, 10);
    if (format > BACKUP_FORMAT)
        return error_set(error,
                         "%s has format version %lu, newer than version %d that this program "
                         "knows; run a newer fpaxos",
                         file->name, format, BACKUP_FORMAT);
    file->offset = format_line(expected);
    return memcmp(found, expected, file->offset) == 0 || frames_damaged(file, error);
}

bool frames_damaged(const struct frame_file *file, struct error *error) {
    return error_set(error, "%s is damaged within its first %" PRIu64 " bytes", file->name,
                     file->offset);
}

static bool get(struct frame_file *file, void *bytes, size_t size, struct error *error) {
    ssize_t count = file_read(file->fd, bytes, size, file->offset);
    if (count < 0)
        return file_error(error, "read", file->name);
    file->offset += (size_t)count;
    return (size_t)count == size || error_set(error, "%s is cut short or damaged", file->name);
}

static bool get_body(struct frame_file *file, const struct header *header, struct blob *body,
                     struct error *error) {
    if (!get(file, body->bytes, body->size, error))
        return false;
    file->checksum = next_checksum(file, header, body);
    if (file->checksum != le64toh(header->checksum))
        return frames_damaged(file, error);
    uint8_t more;
    return le64toh(header->kind) != FRAME_END || file_read(file->fd, &more, 1, file->offset) == 0 ||
           error_set(error, "%s goes on after its end", file->name);
}

bool frames_read(struct frame_file *file, struct frame *frame, struct error *error) {
    struct header header;
    if (!get(file, &header, sizeof header, error))
        return false;
    if (le64toh(header.size) > MAX_BODY_BYTES)
        return frames_damaged(file, error);
    *frame = (struct frame){.kind = le64toh(header.kind), .body = blob_new(le64toh(header.size))};
    for (int i = 0; i < 3; i++)
        frame->numbers[i] = le64toh(header.numbers[i]);
    if (!frame->body)
        return error_set(error, "out of memory");
    if (get_body(file, &header, frame->body, error))
        return true;
    blob_release(frame->body);
    return false;
}
