/* Packs the application's records into the core's chunks, and back. A chunk is its format's
 * version and then whole records, each after its size; both numbers are varints. */
#include "evpaxos/host/host.h"

enum {
    CHUNK_FORMAT = 1,
    CHUNK_BYTES = 1 << 20,     /* a larger record has a chunk to itself */
    CALLS_PER_CHUNK = 1 << 16, /* so that a callback that writes little does not hold up the loop */
};

void writer_clear(struct fpaxos_writer *writer) {
    blob_release(writer->chunk.blob);
    entry_list_clear(&writer->full);
    *writer = (struct fpaxos_writer){0};
}

static void open_chunk(struct fpaxos_writer *writer) {
    if (!writer->chunk.blob)
        put_varint(&writer->chunk, CHUNK_FORMAT);
}

static void close_chunk(struct fpaxos_writer *writer) {
    open_chunk(writer);
    struct blob *chunk = encoder_finish(&writer->chunk);
    if (!chunk || !entry_list_add(&writer->full, (struct entry){.batch = chunk}))
        writer->failure = FPAXOS_NO_MEMORY;
    blob_release(chunk);
}

enum fpaxos_result fpaxos_write_record(struct fpaxos_writer *writer, const void *record,
                                       size_t size) {
    if (size > FPAXOS_MAX_VALUE_SIZE)
        writer->failure = FPAXOS_TOO_LARGE;
    else if (size && !record)
        writer->failure = FPAXOS_INVALID;
    if (writer->failure != FPAXOS_OK)
        return writer->failure;
    if (writer->chunk.blob && writer->chunk.blob->size + VARINT_MAX + size > CHUNK_BYTES)
        close_chunk(writer);
    open_chunk(writer);
    put_sized(&writer->chunk, record, size);
    if (writer->chunk.failed)
        writer->failure = FPAXOS_NO_MEMORY;
    return writer->failure;
}

static void write_chunks(struct fpaxos_node *host, uint64_t index) {
    struct fpaxos_writer *writer = &host->writer;
    entry_list_clear(&writer->full);
    writer->taken = 0;
    for (int calls = 1; !writer->full.count && writer->failure == FPAXOS_OK; calls++) {
        enum fpaxos_result result =
            host->stopped
                ? FPAXOS_STOPPED
                : host->callbacks.save(writer, index, writer->calls++, host->callbacks.arg);
        writer->finished = result == FPAXOS_OK;
        if (!writer->finished && result != FPAXOS_IN_PROGRESS)
            writer->failure = result;
        else if (writer->finished || calls == CALLS_PER_CHUNK)
            close_chunk(writer);
    }
}

struct blob *snapshot_save_chunk(void *context, uint64_t index, uint64_t number, bool *last) {
    struct fpaxos_node *host = context;
    struct fpaxos_writer *writer = &host->writer;
    if (number == 0)
        writer_clear(writer);
    if (writer->taken == writer->full.count)
        write_chunks(host, index);
    if (writer->failure != FPAXOS_OK) {
        if (!host->stopped)
            host_log(host, LEVEL_ERROR, "gave up the snapshot after value %" PRIu64 ": %s", index,
                     fpaxos_result_text(writer->failure));
        writer_clear(writer);
        return NULL;
    }
    struct blob *chunk = blob_retain(writer->full.items[writer->taken++].batch);
    *last = writer->finished && writer->taken == writer->full.count;
    if (*last)
        writer_clear(writer);
    return chunk;
}

enum fpaxos_result fpaxos_save_snapshot(struct fpaxos_node *node) {
    if (node->stopped)
        return FPAXOS_STOPPED;
    if (!node->callbacks.save)
        return FPAXOS_INVALID;
    node_snapshot(node->core);
    host_wake(node);
    return FPAXOS_OK;
}

static void restore(struct fpaxos_node *host, enum fpaxos_restore_step step, uint64_t index,
                    const void *record, size_t size) {
    if (!host->stopped && !host->callbacks.restore(step, index, record, size, host->callbacks.arg))
        host_halt(host, "the application could not restore its snapshot");
}

static void restore_records(struct fpaxos_node *host, uint64_t index, const struct blob *chunk) {
    struct decoder records = decoder_of(chunk);
    if (get_varint(&records) != CHUNK_FORMAT)
        host_halt(host, "the snapshot is in a newer format; upgrade this node");
    while (!host->stopped && !decoder_finished(&records)) {
        size_t size;
        const uint8_t *record = get_sized(&records, &size);
        if (record)
            restore(host, FPAXOS_RESTORE_RECORD, index, aligned_copy(host, record, size), size);
        else
            host_halt(host, "the snapshot is malformed");
    }
}

enum restore_result snapshot_restore_chunk(void *context, uint64_t index, uint64_t number,
                                           bool last, const struct blob *chunk) {
    struct fpaxos_node *host = context;
    if (number == 0)
        restore(host, FPAXOS_RESTORE_RESET, index, NULL, 0);
    if (chunk)
        restore_records(host, index, chunk);
    if (last || !chunk) {
        host->delivered = index;
        restore(host, FPAXOS_RESTORE_DONE, index, NULL, 0);
    }
    return host->stopped ? RESTORE_FAILED : RESTORE_TAKEN;
}
