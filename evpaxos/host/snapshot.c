/* Packs the application's records into the core's chunks, and back. A chunk is its format's
 * version and then whole records, each after its size; both numbers are varints. */
#include "evpaxos/host/host.h"

enum {
    CHUNK_FORMAT = 1,
    CHUNK_BYTES = 1 << 20, /* a larger record has a chunk to itself */
};

static bool is_paused(const struct fpaxos_node *host) {
    return host->snapshot_paused || host->delivery_paused;
}

void snapshot_update_pause(struct fpaxos_node *host) {
    node_pause_snapshot(host->core, is_paused(host) || host->writer.yields);
}

void fpaxos_pause_snapshot(struct fpaxos_node *node, bool paused) {
    if (node->stopped || paused == node->snapshot_paused)
        return;
    node->snapshot_paused = paused;
    snapshot_update_pause(node);
    host_wake(node);
}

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

static void call_save(struct fpaxos_node *host) {
    struct fpaxos_writer *writer = &host->writer;
    enum fpaxos_result result =
        host->callbacks.save(writer, writer->index, writer->calls++, host->callbacks.arg);
    slice_count(&host->slice);
    writer->finished = result == FPAXOS_OK;
    if (writer->finished)
        close_chunk(writer);
    else if (result != FPAXOS_IN_PROGRESS)
        writer->failure = result;
}

/* Until a chunk is full, the application pauses, or the time runs out. */
static void write_chunks(struct fpaxos_node *host) {
    struct fpaxos_writer *writer = &host->writer;
    entry_list_clear(&writer->full);
    writer->taken = 0;
    if (!writer->calls)
        delivery_end_burst(host);
    host_renew_slice(host);
    while (!writer->full.count && writer->failure == FPAXOS_OK && !host->stopped &&
           !is_paused(host) && !host->slice.over)
        call_save(host);
    if (host->stopped)
        writer->failure = FPAXOS_STOPPED;
    /* Such a save holds delivery up only until the core has its first chunk. */
    if (host->delivers_while_saving && writer->calls && !writer->gave_chunk && !writer->full.count)
        close_chunk(writer);
}

struct blob *snapshot_save_chunk(void *context, uint64_t index, uint64_t number, bool *last) {
    struct fpaxos_node *host = context;
    struct fpaxos_writer *writer = &host->writer;
    if (number == 0 && (writer->gave_chunk || writer->index != index))
        writer_clear(writer);
    writer->index = index;
    if (writer->taken == writer->full.count)
        write_chunks(host);
    if (writer->failure != FPAXOS_OK) {
        if (!host->stopped)
            host_log(host, LEVEL_ERROR, "gave up the snapshot after value %" PRIu64 ": %s", index,
                     fpaxos_result_text(writer->failure));
        writer_clear(writer);
        return NULL;
    }
    if (!writer->full.count) {
        writer->yields = host->slice.over;
        snapshot_update_pause(host);
        return NULL;
    }
    writer->gave_chunk = true;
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

static void call_restore(struct fpaxos_node *host, enum fpaxos_restore_step step, uint64_t index,
                         const void *record, size_t size) {
    if (!host->stopped && !host->callbacks.restore(step, index, record, size, host->callbacks.arg))
        host_halt(host, "the application could not restore its snapshot");
    slice_count(&host->slice);
}

static void take_up_chunk(struct fpaxos_node *host, uint64_t number, bool last,
                          const struct blob *chunk) {
    struct restore *restore = &host->restore;
    blob_release(restore->chunk);
    *restore = (struct restore){.incomplete = restore->incomplete,
                                .offered = true,
                                .owes_reset = number == 0,
                                .owes_done = last || !chunk};
    if (!chunk)
        return;
    restore->chunk = blob_retain((struct blob *)chunk);
    restore->records = decoder_of(chunk);
    if (get_varint(&restore->records) != CHUNK_FORMAT)
        host_halt(host, "the snapshot is in a newer format; upgrade this node");
}

static bool has_records(const struct restore *restore) {
    return restore->chunk && !decoder_finished(&restore->records);
}

static bool owes_calls(const struct restore *restore) {
    return restore->owes_reset || has_records(restore) || restore->owes_done;
}

static void restore_next(struct fpaxos_node *host, uint64_t index) {
    struct restore *restore = &host->restore;
    if (restore->owes_reset) {
        restore->owes_reset = false;
        restore->incomplete = true;
        writer_clear(&host->writer);
        call_restore(host, FPAXOS_RESTORE_RESET, index, NULL, 0);
    } else if (has_records(restore)) {
        size_t size;
        const uint8_t *record = get_sized(&restore->records, &size);
        if (record)
            call_restore(host, FPAXOS_RESTORE_RECORD, index, aligned_copy(host, record, size),
                         size);
        else
            host_halt(host, "the snapshot is malformed");
    } else {
        restore->owes_done = false;
        host->delivered = index;
        call_restore(host, FPAXOS_RESTORE_DONE, index, NULL, 0);
    }
}

enum restore_result snapshot_restore_chunk(void *context, uint64_t index, uint64_t number,
                                           bool last, const struct blob *chunk) {
    struct fpaxos_node *host = context;
    struct restore *restore = &host->restore;
    /* Only the reset of a restore that breaks off can take the place of an unfinished chunk. */
    if (!restore->offered || (restore->chunk && !chunk))
        take_up_chunk(host, number, last, chunk);
    /* The last burst's completions look at the state that is about to go. */
    if (restore->owes_reset && !host->slice.over) {
        delivery_end_burst(host);
        requests_complete(host, 0);
    }
    while (owes_calls(restore) && !host->stopped && !is_paused(host) && !host->slice.over)
        restore_next(host, index);
    if (host->stopped)
        return RESTORE_FAILED;
    if (owes_calls(restore) || is_paused(host))
        return RESTORE_AGAIN;
    blob_release(restore->chunk);
    *restore = (struct restore){.incomplete = !last && chunk};
    return RESTORE_TAKEN;
}
