#include "evpaxos/store/wal/reader.h"

#include "evpaxos/store/bad_blocks.h"
#include "evpaxos/store/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>

static enum result measure(struct reader *reader, struct error *error) {
    struct stat status;
    if (fstat(reader->file, &status) != 0)
        return file_failure(error, "measure", reader->name.text);
    reader->file_bytes = (uint64_t)status.st_size;
    return RESULT_OK;
}

enum result reader_open(struct reader *reader, uint64_t segment, struct error *error) {
    if (segment && segment == reader->segment)
        return RESULT_OK;
    reader_close(reader);
    reader->name = segment_name(reader->directory, segment);
    errno = ENOENT;
    reader->file = segment ? file_open(reader->directory->fd, reader->name.text, O_RDONLY) : -1;
    if (reader->file < 0) {
        bool missing = errno == ENOENT;
        file_error(error, "open", reader->name.text);
        return missing ? RESULT_DAMAGED : RESULT_FAILED;
    }
    reader->segment = segment;
    if (reader->bypasses_cache)
        file_forget_cache(reader->file);
    return measure(reader, error);
}

void reader_close(struct reader *reader) {
    if (reader->segment)
        file_close(reader->file);
    reader->segment = 0;
}

void reader_free(struct reader *reader) {
    reader_close(reader);
    free(reader->buffer.bytes);
    reader->buffer = (struct buffer){0};
}

static bool is_within(const struct reader *reader, uint64_t offset, uint64_t size) {
    return offset <= reader->file_bytes && size <= reader->file_bytes - offset;
}

enum result reader_get(struct reader *reader, uint64_t segment, uint64_t offset, uint64_t size,
                       struct span *bytes, struct error *error) {
    enum result result = reader_open(reader, segment, error);
    if (result == RESULT_OK && !is_within(reader, offset, size))
        result = measure(reader, error);
    if (result != RESULT_OK)
        return result;
    if (!is_within(reader, offset, size)) {
        error_set(error, "%s is cut short at byte %" PRIu64, reader->name.text, reader->file_bytes);
        return RESULT_DAMAGED;
    }
    if (size != (size_t)size || !buffer_resize(&reader->buffer, (size_t)size))
        return out_of_memory(error);
    *bytes = (struct span){reader->buffer.bytes, (size_t)size};
    return read_stored(reader->directory, reader->file, reader->name.text, reader->buffer.bytes,
                       bytes->size, offset, error);
}

enum result reader_get_header(struct reader *reader, uint64_t segment,
                              struct segment_header *header, struct error *error) {
    struct span bytes;
    enum result result = reader_get(reader, segment, 0, HEADER_BYTES, &bytes, error);
    if (result != RESULT_OK ||
        (segment_header_decode(header, bytes.bytes) && header->number == segment))
        return result;
    error_set(error, "the header of %s fails its checksum", reader->name.text);
    return RESULT_DAMAGED;
}

enum result reader_get_index(struct reader *reader, const struct segment_header *header,
                             struct index *index, struct error *error) {
    struct span bytes;
    enum result result =
        reader_get(reader, header->number, HEADER_BYTES, header->index_bytes, &bytes, error);
    if (result != RESULT_OK)
        return result;
    result = index_checksum(bytes) == header->index_checksum ? index_decode(index, bytes)
                                                             : RESULT_DAMAGED;
    if (result == RESULT_DAMAGED)
        error_set(error, "the index of %s fails its checksum", reader->name.text);
    return result == RESULT_FAILED ? out_of_memory(error) : result;
}
