#include "evpaxos/store/wal/recovery.h"

#include "evpaxos/store/files.h"

#include <inttypes.h>
#include <unistd.h>

/* Of the segments from number `from` on. */
struct listing {
    const struct identity *identity;
    uint64_t from, count, lowest, highest;
};

static bool list_segment(void *context, const char *name) {
    struct listing *listing = context;
    uint64_t number;
    if (!is_segment_name(listing->identity, name, &number) || number < listing->from)
        return true;
    if (!listing->count++ || number < listing->lowest)
        listing->lowest = number;
    if (number > listing->highest)
        listing->highest = number;
    return true;
}

static enum result list(const struct directory *directory, uint64_t from, struct listing *listing,
                        struct error *error) {
    *listing = (struct listing){.identity = &directory->identity, .from = from};
    if (files_each(directory->fd, list_segment, listing))
        return RESULT_OK;
    return file_failure(error, "list", "the directory");
}

/* ABSENT if no frame of this use of the segment starts there. */
static enum result read_frame_header(struct reader *reader, uint64_t salt, uint64_t offset,
                                     struct frame_header *header, struct error *error) {
    if (offset + HEADER_BYTES > reader->file_bytes)
        return RESULT_ABSENT;
    struct span bytes;
    enum result result = reader_get(reader, reader->segment, offset, HEADER_BYTES, &bytes, error);
    if (result != RESULT_OK)
        return result;
    return frame_header_decode(header, bytes.bytes, salt, offset) ? RESULT_OK : RESULT_ABSENT;
}

/* ABSENT unless all its records are the ones that were written, and the last is the head. */
static enum result check_body(struct span body, uint64_t expected_digest, struct head *head,
                              struct error *error) {
    struct decoder decoder = {body.bytes, body.bytes + body.size, false};
    struct record record = {0};
    uint64_t digest = 0;
    while (!decoder_finished(&decoder)) {
        struct span key, value;
        enum result result = get_labelled(&decoder, &key, &value)
                                 ? record_decode(key, value, &record)
                                 : RESULT_DAMAGED;
        if (result != RESULT_OK)
            return result == RESULT_FAILED ? out_of_memory(error) : RESULT_ABSENT;
        blob_release(record.blob);
        digest = digest_add(digest, record.checksum);
    }
    *head = record.head;
    return record.kind == RECORD_HEAD && digest == expected_digest ? RESULT_OK : RESULT_ABSENT;
}

static bool index_body(struct catalog *catalog, struct span body, uint64_t offset) {
    struct decoder decoder = {body.bytes, body.bytes + body.size, false};
    for (struct span label, value; get_labelled(&decoder, &label, &value);) {
        struct key key = key_of(label);
        struct place place = {key_slot(key), catalog->last_segment,
                              offset + (uint64_t)(value.bytes - body.bytes), (uint32_t)value.size};
        if (!index_put(&catalog->recent, key_kind(key), place))
            return false;
    }
    return true;
}

/* ABSENT if the frame at the tail is not whole. */
static enum result replay_frame(struct reader *reader, struct catalog *catalog, struct tail *tail,
                                struct error *error) {
    struct frame_header header;
    struct span body;
    struct head head;
    uint64_t start = tail->offset + HEADER_BYTES;
    enum result result = read_frame_header(reader, tail->salt, tail->offset, &header, error);
    if (result != RESULT_OK)
        return result;
    /* A frame that outlived the one before it in an earlier crash does not follow on. */
    if (header.previous != tail->previous || header.body_bytes > reader->file_bytes - start)
        return RESULT_ABSENT;
    result = reader_get(reader, reader->segment, start, header.body_bytes, &body, error);
    if (result == RESULT_OK)
        result = check_body(body, header.digest, &head, error);
    if (result != RESULT_OK)
        return result;
    if (!index_body(catalog, body, start))
        return out_of_memory(error);
    catalog_take_head(catalog, head);
    catalog->first_segment = header.first_segment;
    tail->previous = header.checksum;
    tail->offset = whole_blocks(start + header.body_bytes);
    return RESULT_OK;
}

/* A power cut may keep any of the unsynced frames, so a sound one after a bad one proves nothing.
 * One that was written once the bad one was durable does: that is damage, not a torn write. */
static enum result check_beyond(struct reader *reader, const struct tail *tail,
                                struct error *error) {
    for (uint64_t at = tail->offset + BLOCK_BYTES; at < reader->file_bytes; at += BLOCK_BYTES) {
        struct frame_header header;
        enum result result = read_frame_header(reader, tail->salt, at, &header, error);
        if (result == RESULT_OK && header.synced_bytes > tail->offset) {
            error_set(error,
                      "the write at byte %" PRIu64 " of %s was durable, and fails its checksum",
                      tail->offset, reader->name.text);
            return RESULT_DAMAGED;
        }
        if (result != RESULT_OK && result != RESULT_ABSENT)
            return result;
    }
    return RESULT_OK;
}

static enum result replay_segment(struct reader *reader, struct catalog *catalog, struct tail *tail,
                                  struct error *error) {
    struct segment_header header;
    enum result result = reader_open(reader, catalog->last_segment, error);
    /* What a killed process wrote may be in memory only, and the node will rely on all of it. */
    if (result == RESULT_OK && fdatasync(reader->file) != 0)
        return file_failure(error, "sync", reader->name.text);
    if (result == RESULT_OK)
        result = reader_get_header(reader, catalog->last_segment, &header, error);
    if (result == RESULT_OK)
        result = reader_get_index(reader, &header, &catalog->recent, error);
    if (result != RESULT_OK)
        return result;
    catalog->floor = header.floor;
    *tail = (struct tail){whole_blocks(HEADER_BYTES + header.index_bytes), header.salt,
                          header.checksum};
    while ((result = replay_frame(reader, catalog, tail, error)) == RESULT_OK)
        continue;
    if (result != RESULT_ABSENT)
        return result;
    /* A segment gets its name only once its first frame is durable. */
    if (!catalog->first_segment) {
        error_set(error, "the first write of %s fails its checksum", reader->name.text);
        return RESULT_DAMAGED;
    }
    return check_beyond(reader, tail, error);
}

enum result wal_recover(struct reader *reader, struct catalog *catalog, struct tail *tail,
                        uint64_t *oldest_file, struct error *error) {
    struct listing listing;
    enum result result = list(reader->directory, 1, &listing, error);
    if (result != RESULT_OK || !listing.count)
        return result;
    *oldest_file = listing.lowest;
    catalog->last_segment = listing.highest;
    result = replay_segment(reader, catalog, tail, error);
    if (result != RESULT_OK)
        return result;
    /* Or else each direct write would have to evict its pages first. */
    file_forget_cache(reader->file);

    uint64_t first = catalog->first_segment, last = catalog->last_segment;
    result = list(reader->directory, first, &listing, error);
    if (result != RESULT_OK || (first <= last && listing.count == last + 1 - first))
        return result;
    error_set(error, "one of the segments from %" PRIu64 " to %" PRIu64 " is missing", first, last);
    return RESULT_DAMAGED;
}
