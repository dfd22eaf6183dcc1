/* Reads segments, keeping one open. */
#ifndef EVPAXOS_STORE_WAL_READER_H
#define EVPAXOS_STORE_WAL_READER_H

#include "evpaxos/store/buffer.h"
#include "evpaxos/store/directory.h"
#include "evpaxos/store/wal/format.h"
#include "evpaxos/store/wal/index.h"

/* Starts zeroed but for the directory. */
struct reader {
    const struct directory *directory;
    bool bypasses_cache;
    uint64_t segment; /* the open one, or 0 */
    int file;
    struct segment_name name;
    uint64_t file_bytes; /* when last looked at */
    struct buffer buffer;
};

enum result reader_open(struct reader *reader, uint64_t segment, struct error *error);
/* The next read opens its segment again. */
void reader_close(struct reader *reader);
void reader_free(struct reader *reader);

/* The bytes are good until the next read. */
enum result reader_get(struct reader *reader, uint64_t segment, uint64_t offset, uint64_t size,
                       struct span *bytes, struct error *error);
enum result reader_get_header(struct reader *reader, uint64_t segment,
                              struct segment_header *header, struct error *error);
enum result reader_get_index(struct reader *reader, const struct segment_header *header,
                             struct index *index, struct error *error);

#endif
