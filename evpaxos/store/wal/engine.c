/* The wal engine: appends each write as one frame to the last of a row of numbered segments. */
#include "evpaxos/store/engine.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/wal/recovery.h"
#include "evpaxos/store/wal/spares.h"
#include "evpaxos/store/wal/writer.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

enum {
    DEFAULT_SEGMENT_BYTES = 8 << 20,
    MIN_SEGMENT_BYTES = 16 * BLOCK_BYTES,
    /* Larger writes gain less from a filled file than filling it costs. */
    SMALL_FRAME_BYTES = 256 << 10,
};

struct engine {
    const struct directory *directory;
    uint64_t segment_bytes;
    bool syncs;
    struct catalog catalog;
    struct reader reader;
    struct writer writer;
    struct spares spares;
    uint64_t salt, previous; /* for the next frame */
    uint64_t frames;         /* written to the last segment since it was opened */
    struct key found_key;
};

static enum result finish(struct engine *engine, bool sync, struct error *error) {
    return writer_finish(&engine->writer, sync)
               ? RESULT_OK
               : file_failure(error, "write",
                              segment_name(engine->directory, engine->catalog.last_segment).text);
}

/* Writing */

/* Puts the next segment's header and index into a file that does not have its name yet. */
static enum result begin_segment(struct engine *engine, const char *draft, struct error *error) {
    struct catalog *catalog = &engine->catalog;
    struct writer *writer = &engine->writer;
    /* Recovery reads the last segment alone, so all others must be whole. */
    if (writer->synced_bytes < writer->offset && finish(engine, true, error) != RESULT_OK)
        return RESULT_FAILED;
    if (getrandom(&engine->salt, sizeof engine->salt, 0) != sizeof engine->salt)
        return file_failure(error, "draw", "a random number");
    if (!writer_open(writer, engine->directory->fd, draft, O_CREAT, 0))
        return file_failure(error, "create", draft);
    struct blob *index = index_encode(&catalog->recent);
    if (!index)
        return out_of_memory(error);

    catalog->floor = catalog->head.checkpoint_slot;
    if (!catalog->last_segment++)
        catalog->first_segment = 1;
    struct segment_header header = {.number = catalog->last_segment,
                                    .salt = engine->salt,
                                    .floor = catalog->floor,
                                    .index_bytes = index->size,
                                    .index_checksum =
                                        index_checksum((struct span){index->bytes, index->size})};
    struct header_bytes encoded = segment_header_encode(&header);
    writer_put(writer, encoded.bytes, HEADER_BYTES);
    writer_put(writer, index->bytes, index->size);
    writer_pad(writer, whole_blocks(writer_position(writer)));
    blob_release(index);
    engine->previous = header.checksum;
    engine->frames = 0;
    return RESULT_OK;
}

static enum result name_segment(struct engine *engine, const char *draft, struct error *error) {
    int directory = engine->directory->fd;
    struct segment_name name = segment_name(engine->directory, engine->catalog.last_segment);
    if (renameat(directory, draft, directory, name.text) != 0 || fsync(directory) != 0)
        return file_failure(error, "create", name.text);
    spares_used(&engine->spares);
    return RESULT_OK;
}

static bool put_record(struct engine *engine, const struct record *record) {
    struct writer *writer = &engine->writer;
    uint8_t lead[LABEL_BYTES + MAX_RECORD_PREFIX];
    struct place place = {record->slot, engine->catalog.last_segment,
                          writer_position(writer) + LABEL_BYTES, (uint32_t)record_bytes(record)};
    label_encode(lead, record_key(record->kind, record->slot), place.size);
    writer_put(writer, lead, LABEL_BYTES + record_encode_prefix(record, lead + LABEL_BYTES));
    if (record->blob)
        writer_put(writer, record->blob->bytes, record->blob->size);
    return index_put(&engine->catalog.recent, record->kind, place);
}

static enum result put_frame(struct engine *engine, const struct record *records, size_t count,
                             struct error *error) {
    struct writer *writer = &engine->writer;
    struct frame_header header = {.previous = engine->previous,
                                  .synced_bytes = writer->synced_bytes,
                                  .first_segment = engine->catalog.first_segment};
    for (size_t i = 0; i < count; i++) {
        if (record_bytes(&records[i]) > UINT32_MAX) {
            error_set(error, "a record is over 4 GiB");
            return RESULT_FAILED;
        }
        header.body_bytes += LABEL_BYTES + record_bytes(&records[i]);
        header.digest = digest_add(header.digest, records[i].checksum);
    }
    struct header_bytes encoded =
        frame_header_encode(&header, engine->salt, writer_position(writer));
    writer_put(writer, encoded.bytes, HEADER_BYTES);
    for (size_t i = 0; i < count; i++)
        if (!put_record(engine, &records[i]))
            return out_of_memory(error);
    catalog_take_head(&engine->catalog, records[count - 1].head);
    engine->previous = header.checksum;
    engine->frames++;
    return RESULT_OK;
}

static enum result wal_write(struct engine *engine, const struct record *records, size_t count,
                             bool sync, struct error *error) {
    struct catalog *catalog = &engine->catalog;
    uint64_t base_slot = records[count - 1].head.base_slot;
    enum result result = base_slot > catalog->head.base_slot
                             ? catalog_trim(catalog, &engine->reader, base_slot, error)
                             : RESULT_OK;
    bool trims = catalog->first_segment > engine->spares.first_segment;

    const char *draft = NULL;
    if (result == RESULT_OK &&
        (!catalog->last_segment || engine->writer.offset >= engine->segment_bytes)) {
        const char *spare = spares_take(&engine->spares);
        draft = spare ? spare : SEGMENT_DRAFT_FILE;
        result = begin_segment(engine, draft, error);
    }
    if (result == RESULT_OK)
        result = put_frame(engine, records, count, error);
    /* A new segment is durable before it is named, and a trim before its segments are reused. */
    if (result == RESULT_OK)
        result = finish(engine, sync || draft || trims, error);
    if (result == RESULT_OK && draft)
        result = name_segment(engine, draft, error);
    if (result != RESULT_OK)
        return result;
    if (trims)
        reader_close(&engine->reader); /* or it could keep a deleted file's space */
    engine->spares.first_segment = catalog->first_segment;
    return RESULT_OK;
}

/* The write that moved the base has done all there is to do. */
static enum result wal_erase(struct engine *engine, enum record_kind kind, uint64_t slot,
                             size_t budget, struct error *error) {
    (void)engine, (void)kind, (void)slot, (void)budget, (void)error;
    return RESULT_ABSENT;
}

/* Reading */

static enum result wal_seek(struct engine *engine, struct key from, struct span *key,
                            struct span *value, struct error *error) {
    struct place place;
    enum result result = catalog_find(&engine->catalog, &engine->reader, key_kind(from),
                                      key_slot(from), &place, error);
    if (result != RESULT_OK)
        return result;
    engine->found_key = record_key(key_kind(from), place.slot);
    *key = (struct span){engine->found_key.bytes, KEY_BYTES};
    return reader_get(&engine->reader, place.segment, place.offset, place.size, value, error);
}

static enum result wal_bypass_caches(struct engine *engine, bool bypass, struct error *error) {
    (void)error;
    engine->reader.bypasses_cache = bypass;
    if (bypass) {
        reader_close(&engine->reader);
        catalog_forget_older(&engine->catalog);
    }
    return RESULT_OK;
}

/* Upkeep */

static enum result wal_settle(struct engine *engine, struct error *error) {
    (void)error;
    uint64_t used = engine->writer.offset;
    /* Late enough that a trimmed segment, if one is coming, is usually there first. */
    if (engine->syncs && used >= engine->segment_bytes / 4 &&
        used < engine->frames * SMALL_FRAME_BYTES)
        engine->spares.wants_filled = true;
    return RESULT_ABSENT;
}

static enum result wal_tidy(struct engine *engine, struct error *error) {
    (void)error;
    spares_collect(&engine->spares);
    spares_fill(&engine->spares);
    return RESULT_OK;
}

/* Opening and closing */

static enum result wal_open(struct engine **opened, const struct directory *directory,
                            size_t segment_bytes, bool syncs, struct error *error) {
    if (segment_bytes < MIN_SEGMENT_BYTES)
        segment_bytes = segment_bytes ? MIN_SEGMENT_BYTES : DEFAULT_SEGMENT_BYTES;
    struct engine *engine = *opened = malloc(sizeof *engine);
    if (!engine)
        return out_of_memory(error);
    *engine = (struct engine){.directory = directory,
                              .segment_bytes = segment_bytes,
                              .syncs = syncs,
                              .reader = {.directory = directory}};
    struct catalog *catalog = &engine->catalog;
    struct tail tail = {0};
    uint64_t oldest_file = 0;
    enum result result = wal_recover(&engine->reader, catalog, &tail, &oldest_file, error);
    if (result != RESULT_OK)
        return result;
    (void)file_remove(directory->fd, SEGMENT_DRAFT_FILE);
    spares_init(&engine->spares, directory, segment_bytes, oldest_file);
    engine->spares.first_segment = catalog->first_segment;
    engine->salt = tail.salt;
    engine->previous = tail.previous;
    struct segment_name name = segment_name(directory, catalog->last_segment);
    if (catalog->last_segment &&
        !writer_open(&engine->writer, directory->fd, name.text, 0, tail.offset))
        return file_failure(error, "open", name.text);
    return RESULT_OK;
}

static void wal_close(struct engine *engine, bool healthy) {
    if (!engine)
        return;
    /* A failure here loses only what nobody was told of. */
    if (healthy && engine->writer.synced_bytes < engine->writer.offset)
        (void)writer_finish(&engine->writer, true);
    if (healthy)
        spares_collect(&engine->spares);
    writer_free(&engine->writer);
    reader_free(&engine->reader);
    catalog_clear(&engine->catalog);
    free(engine);
}

const struct engine_kind wal_engine = {.open = wal_open,
                                       .close = wal_close,
                                       .write = wal_write,
                                       .erase = wal_erase,
                                       .bypass_caches = wal_bypass_caches,
                                       .seek = wal_seek,
                                       .settle = wal_settle,
                                       .tidy = wal_tidy};
