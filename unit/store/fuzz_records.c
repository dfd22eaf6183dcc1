/* Any stored bytes are either refused, or decode to something that survives being stored again.
 * The first byte picks the format. Where a checksum would stop the fuzzer, it is made to fit. */
#include "evpaxos/store/backup/frames.h"
#include "evpaxos/store/engine.h"
#include "evpaxos/store/files.h"
#include "evpaxos/store/record.h"
#include "evpaxos/store/snapshots.h"
#include "evpaxos/store/wal/format.h"
#include "evpaxos/store/wal/index.h"
#include "paxos/format/acceptor_record.h"
#include "paxos/format/batch.h"
#include "paxos/log/log_state.h"

#include <endian.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

enum { MAX_SESSIONS = 4, SNAPSHOT_CHECKSUM_AT = 32, CHUNKS_TRIED = 8, FRAMES_MADE = 8 };

static struct directory scratch = {.fd = -1,
                                   .identity = {.backend = STORE_WAL, .file_name = "wal"}};

static void remove_scratch(void) {
    INVARIANT(file_remove(scratch.fd, SNAPSHOT_FILE) && rmdir(scratch.path) == 0);
}

/* Backups go by the same name. */
static void put_file(const struct blob *bytes) {
    if (scratch.fd < 0) {
        const char *temporary = getenv("TMPDIR");
        snprintf(scratch.path, sizeof scratch.path, "%s/fpaxos-fuzz-XXXXXX",
                 temporary ? temporary : "/tmp");
        INVARIANT(mkdtemp(scratch.path) && atexit(remove_scratch) == 0);
        scratch.fd = file_open(AT_FDCWD, scratch.path, O_RDONLY | O_DIRECTORY);
    }
    INVARIANT(file_remove(scratch.fd, SNAPSHOT_FILE));
    int file = file_open(scratch.fd, SNAPSHOT_FILE, O_WRONLY | O_CREAT);
    INVARIANT(file >= 0 && file_write(file, bytes->bytes, bytes->size, 0));
    file_close(file);
}

/* Releases both. */
static void check_same(struct blob *a, struct blob *b) {
    INVARIANT(a && b && a->size == b->size && !memcmp(a->bytes, b->bytes, a->size));
    blob_release(a);
    blob_release(b);
}

static struct blob *encode_record(const struct record *record) {
    struct encoder encoder = {0};
    record_encode(&encoder, record);
    return encoder_finish(&encoder);
}

static void fuzz_record(struct blob *input) {
    if (input->size < KEY_BYTES)
        return;
    struct span key = {input->bytes, KEY_BYTES};
    struct span value = {input->bytes + KEY_BYTES, input->size - KEY_BYTES};
    struct record record;
    if (record_decode(key, value, &record) != RESULT_OK)
        return;
    check_same(encode_record(&record), blob_copy(value.bytes, value.size));
    blob_release(record.blob);
}

static void fuzz_flipped_record(struct blob *input) {
    struct decoder decoder = decoder_of(input);
    uint64_t bit = get_varint(&decoder);
    struct record record = {.kind = RECORD_CHECKPOINT + get_varint(&decoder) % 3, .blob = input};
    record.slot = get_varint(&decoder);
    for (size_t i = 0; i < RECORD_FIELDS; i++)
        record.fields[i] = get_varint(&decoder);
    record.checksum = record_checksum(&record);
    struct key key = record_key(record.kind, record.slot);
    struct blob *value = encode_record(&record);
    struct span spans[] = {{key.bytes, KEY_BYTES}, {value->bytes, value->size}};
    INVARIANT(record_decode(spans[0], spans[1], &record) == RESULT_OK);
    check_same(record.blob, blob_retain(input));

    size_t at = bit / 8 % (KEY_BYTES + value->size);
    *(at < KEY_BYTES ? &key.bytes[at] : &value->bytes[at - KEY_BYTES]) ^= 1 << bit % 8;
    INVARIANT(record_decode(spans[0], spans[1], &record) == RESULT_DAMAGED);
    blob_release(value);
}

static void fuzz_identity(struct blob *input) {
    struct identity identity;
    unsigned long format;
    char text[IDENTITY_BYTES];
    if (identity_decode((const char *)input->bytes, input->size, &identity, &format) ==
        IDENTITY_SOUND)
        check_same(blob_copy(text, identity_encode(&identity, text)), blob_retain(input));
}

static void fuzz_acceptor(struct blob *input) {
    struct acceptor_record record;
    if (!acceptor_record_decode(&record, input))
        return;
    struct blob *stored = acceptor_record_encode(&record);
    INVARIANT(stored && acceptor_record_decode(&record, stored));
    check_same(stored, acceptor_record_encode(&record));
}

static void fuzz_membership(struct blob *input) {
    struct membership *membership = membership_decode(input->bytes, input->size);
    if (!membership)
        return;
    struct membership *copy = membership_copy(membership);
    INVARIANT(copy && membership_same_layout(copy, membership));
    check_same(membership_encode(copy), membership_encode(membership));
    membership_release(copy);
    membership_release(membership);
}

static void check_state(const struct log_state *state) {
    struct log_state copy;
    struct blob *stored = log_state_checkpoint(state, true).state;
    INVARIANT(stored && log_state_decode(&copy, stored));
    check_same(stored, log_state_checkpoint(&copy, true).state);
    log_state_clear(&copy);
}

static void fuzz_checkpoint(struct blob *input) {
    struct log_state state;
    if (!log_state_decode(&state, input))
        return;
    check_state(&state);
    log_state_clear(&state);
}

/* Batches, each after its size, replayed as a restart would. */
static void fuzz_entries(struct blob *input) {
    struct decoder decoder = decoder_of(input);
    struct log_state state = {0};
    bool usable = true;
    size_t size;
    for (const uint8_t *bytes; usable && (bytes = get_sized(&decoder, &size));) {
        struct blob *batch = blob_copy(bytes, size);
        if (batch_is_sound(batch, false)) {
            struct blob *outline = batch_outline(batch, 1);
            INVARIANT(batch_is_sound(outline, true));
            blob_release(outline);
            usable = log_state_apply(&state, batch, MAX_SESSIONS);
        }
        blob_release(batch);
    }
    INVARIANT(!usable || state.sessions.count <= MAX_SESSIONS);
    if (usable && state.membership)
        check_state(&state);
    log_state_clear(&state);
}

static void fuzz_snapshot(struct blob *input) {
    uint64_t checksum;
    if (input->size >= SNAPSHOT_CHECKSUM_AT + sizeof checksum && input->bytes[0] % 2) {
        checksum = htole64(XXH3_64bits(input->bytes, SNAPSHOT_CHECKSUM_AT));
        memcpy(input->bytes + SNAPSHOT_CHECKSUM_AT, &checksum, sizeof checksum);
    }
    put_file(input);
    struct snapshot_store *snapshots = file_snapshots_new(&scratch);
    struct error error;
    /* Fetching syncs nothing, unlike a load. */
    struct decoder decoder = decoder_of(input);
    struct store_chunk chunk = {.snapshot.id = get_u64(&decoder)};
    for (; chunk.number < CHUNKS_TRIED && snapshots->fetch(snapshots, &chunk, &error);
         chunk.number++) {
        INVARIANT(memmem(input->bytes, input->size, chunk.bytes->bytes, chunk.bytes->size));
        blob_release(chunk.bytes);
    }
    snapshots->free(snapshots);
}

static void fuzz_backup(struct blob *input) {
    put_file(input);
    struct frame_file file = {.fd = file_open(scratch.fd, SNAPSHOT_FILE, O_RDONLY), .name = "file"};
    struct frame frame;
    if (frames_begin_reading(&file, NULL))
        while (frames_read(&file, &frame, NULL)) {
            INVARIANT(file.offset <= input->size);
            size_t size = frame.body->size;
            check_same(frame.body, blob_copy(input->bytes + file.offset - size, size));
        }
    file_close(file.fd);
}

static void fuzz_wal_index(struct blob *input) {
    struct index index = {0};
    if (index_decode(&index, (struct span){input->bytes, input->size}) == RESULT_OK) {
        struct blob *stored = index_encode(&index);
        INVARIANT(stored &&
                  index_decode(&index, (struct span){stored->bytes, stored->size}) == RESULT_OK);
        check_same(stored, index_encode(&index));
    }
    index_clear(&index);
}

static void pad_to_block(struct encoder *file) {
    static const uint8_t zeroes[BLOCK_BYTES];
    put_bytes(file, zeroes, whole_blocks(file->blob->size) - file->blob->size);
}

/* Each record is its kind, its slot, two numbers and its blob. A head ends the frame. */
static void put_frame(struct encoder *file, struct frame_header *header, struct decoder *input) {
    struct encoder body = {0};
    *header = (struct frame_header){
        .previous = header->checksum, .synced_bytes = get_varint(input), .first_segment = 1};
    for (struct record record = {0}; record.kind != RECORD_HEAD;) {
        record.kind = RECORD_CHECKPOINT + (get_varint(input) + 1) % 3;
        record.slot = get_varint(input);
        record.head.base_slot = get_varint(input);
        record.head.checkpoint_slot = get_varint(input);
        size_t size;
        const uint8_t *bytes = get_sized(input, &size);
        record.blob = blob_copy(bytes, size);
        record.checksum = record_checksum(&record);
        header->digest = digest_add(header->digest, record.checksum);
        uint8_t label[LABEL_BYTES];
        label_encode(label, record_key(record.kind, record.slot), (uint32_t)record_bytes(&record));
        put_bytes(&body, label, sizeof label);
        record_encode(&body, &record);
        blob_release(record.blob);
    }
    header->body_bytes = body.blob->size;
    put_bytes(file, frame_header_encode(header, 0, file->blob->size).bytes, HEADER_BYTES);
    put_bytes(file, body.blob->bytes, body.blob->size);
    pad_to_block(file);
    free(body.blob);
}

/* A floor, an index and frames, with sound checksums but for one flipped bit. */
static struct blob *make_segment(struct decoder *input) {
    struct encoder file = {0};
    struct span index;
    uint64_t bit = get_varint(input), floor = get_varint(input);
    index.bytes = get_sized(input, &index.size);
    struct segment_header header = {.number = 1,
                                    .floor = floor,
                                    .index_bytes = index.size,
                                    .index_checksum = index_checksum(index)};
    put_bytes(&file, segment_header_encode(&header).bytes, HEADER_BYTES);
    put_bytes(&file, index.bytes, index.size);
    pad_to_block(&file);
    struct frame_header frame = {.checksum = header.checksum};
    for (int count = 0; count < FRAMES_MADE && input->at < input->end; count++)
        put_frame(&file, &frame, input);
    if (bit && bit / 8 < file.blob->size)
        file.blob->bytes[bit / 8] ^= 1 << bit % 8;
    return encoder_finish(&file);
}

static void fuzz_wal_segment(struct blob *input) {
    struct decoder decoder = decoder_of(input);
    struct blob *segment = make_segment(&decoder);
    struct segment_name name = segment_name(&scratch, 1);
    put_file(segment);
    INVARIANT(renameat(scratch.fd, SNAPSHOT_FILE, scratch.fd, name.text) == 0);
    struct engine *engine;
    struct error error;
    bool opened = wal_engine.open(&engine, &scratch, 0, false, &error) == RESULT_OK;
    for (int kind = RECORD_CHECKPOINT; opened && kind <= RECORD_ENTRY; kind++) {
        struct span key, value;
        for (uint64_t slot = 0;
             slot < UINT64_MAX &&
             wal_engine.seek(engine, record_key(kind, slot), &key, &value, &error) == RESULT_OK;) {
            INVARIANT(key_slot(key_of(key)) >= slot &&
                      memmem(segment->bytes, segment->size, value.bytes, value.size));
            slot = key_slot(key_of(key));
            slot += slot < UINT64_MAX;
        }
    }
    wal_engine.close(engine, false);
    INVARIANT(file_remove(scratch.fd, name.text));
    blob_release(segment);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    static void (*const formats[])(struct blob *) = {
        fuzz_record,     fuzz_flipped_record, fuzz_identity,   fuzz_acceptor,
        fuzz_membership, fuzz_checkpoint,     fuzz_entries,    fuzz_snapshot,
        fuzz_backup,     fuzz_wal_index,      fuzz_wal_segment};
    if (!size || bytes[0] >= sizeof formats / sizeof *formats)
        return 0;
    struct blob *input = blob_copy(bytes + 1, size - 1);
    formats[bytes[0]](input);
    blob_release(input);
    return 0;
}
