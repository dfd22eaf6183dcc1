#include "evpaxos/net/wire.h"

#include <msgpack.h>
#include <string.h>

enum { MAX_PREFIX_BYTES = 5, ENTRY_ELEMENTS = 3, LIBPAXOS3_SUBMIT = 8 };

static const uint8_t preamble[PREAMBLE_BYTES] = {0xa6, 'f', 'p', 'a', 'x', 'o', 's', WIRE_VERSION};

/* Without an outbox, it only measures. */
struct sink {
    struct outbox *outbox;
    struct frame_size size;
};

static int sink_write(void *context, const char *bytes, size_t size) {
    struct sink *sink = context;
    sink->size.bytes += size;
    if (sink->outbox)
        outbox_copy(sink->outbox, bytes, size);
    return 0;
}

static void pack_blob(msgpack_packer *packer, struct blob *blob) {
    struct sink *sink = packer->data;
    msgpack_pack_bin(packer, blob->size);
    if (blob->size < MIN_SHARED_BYTES) {
        msgpack_pack_bin_body(packer, blob->bytes, blob->size);
        return;
    }
    sink->size.bytes += blob->size;
    sink->size.shared_bytes += blob->size;
    sink->size.shared_blobs++;
    if (sink->outbox)
        outbox_share(sink->outbox, blob);
}

static void pack_frame(msgpack_packer *packer, const struct frame *frame) {
    size_t fields = frame->field_count, entries = frame->entries.count;
    while (fields && !frame->fields[fields - 1])
        fields--;
    msgpack_pack_array(packer, 1 + fields + (entries > 0) + (frame->blob != NULL));
    msgpack_pack_uint64(packer, frame->type);
    for (size_t i = 0; i < fields; i++)
        msgpack_pack_uint64(packer, frame->fields[i]);
    if (entries)
        msgpack_pack_array(packer, ENTRY_ELEMENTS * entries);
    for (size_t i = 0; i < entries; i++) {
        const struct entry *entry = &frame->entries.items[i];
        msgpack_pack_uint64(packer, entry->slot);
        msgpack_pack_uint64(packer, entry->ballot);
        pack_blob(packer, entry->batch);
    }
    if (frame->blob)
        pack_blob(packer, frame->blob);
}

struct frame frame_of(const struct message *message) {
    return (struct frame){message->type, message->fields, message_kind(message->type)->fields,
                          message->blob, message->entries};
}

struct frame_size wire_measure(const struct frame *frame) {
    struct sink sink = {0};
    pack_frame(&(msgpack_packer){&sink, sink_write}, frame);
    return sink.size;
}

bool wire_put(struct outbox *outbox, const struct frame *frame, struct frame_size size) {
    size_t copied = MAX_PREFIX_BYTES + size.bytes - size.shared_bytes;
    if (!outbox_reserve(outbox, copied, size.shared_blobs))
        return false;
    struct sink sink = {.outbox = outbox};
    msgpack_packer packer = {&sink, sink_write};
    msgpack_pack_uint32(&packer, (uint32_t)size.bytes);
    pack_frame(&packer, frame);
    return true;
}

bool wire_put_labelled(struct outbox *outbox, const void *label, size_t label_size,
                       const struct frame *frame, struct frame_size size) {
    if (!outbox_reserve(outbox, label_size + size.bytes - size.shared_bytes, size.shared_blobs))
        return false;
    outbox_copy(outbox, label, label_size);
    pack_frame(&(msgpack_packer){&(struct sink){.outbox = outbox}, sink_write}, frame);
    return true;
}

bool wire_put_prefix(struct outbox *outbox, size_t frame_size) {
    if (!outbox_reserve(outbox, MAX_PREFIX_BYTES, 0))
        return false;
    msgpack_packer packer = {&(struct sink){.outbox = outbox}, sink_write};
    msgpack_pack_uint32(&packer, (uint32_t)frame_size);
    return true;
}

bool wire_put_fragment_prefix(struct outbox *outbox, struct fragment fragment) {
    if (!outbox_reserve(outbox, 2 + 2 * MAX_PREFIX_BYTES, 0))
        return false;
    msgpack_packer packer = {&(struct sink){.outbox = outbox}, sink_write};
    msgpack_pack_array(&packer, 3);
    msgpack_pack_uint64(&packer, fragment.lane);
    msgpack_pack_uint64(&packer, fragment.frame_size);
    msgpack_pack_bin(&packer, (size_t)fragment.size);
    return true;
}

bool wire_put_preamble(struct outbox *outbox) {
    if (!outbox_reserve(outbox, sizeof preamble, 0))
        return false;
    outbox_copy(outbox, preamble, sizeof preamble);
    return true;
}

enum token { TOKEN_NUMBER, TOKEN_ARRAY, TOKEN_BIN, TOKEN_OTHER };

static uint64_t get_big_endian(struct decoder *input, size_t width) {
    const uint8_t *bytes = get_bytes(input, width);
    uint64_t number = 0;
    for (size_t i = 0; bytes && i < width; i++)
        number = number << 8 | bytes[i];
    return number;
}

/* Reads a number, or the header of an array or a bin with its length. */
static enum token get_token(struct decoder *input, uint64_t *number) {
    uint64_t tag = *number = get_big_endian(input, 1);
    enum token token = TOKEN_OTHER;
    if (tag <= 0x7f) {
        token = TOKEN_NUMBER;
    } else if (tag >= 0x90 && tag <= 0x9f) {
        token = TOKEN_ARRAY;
        *number = tag - 0x90;
    } else if (tag >= 0xc4 && tag <= 0xc6) {
        token = TOKEN_BIN;
        *number = get_big_endian(input, (size_t)1 << (tag - 0xc4));
    } else if (tag >= 0xcc && tag <= 0xcf) {
        token = TOKEN_NUMBER;
        *number = get_big_endian(input, (size_t)1 << (tag - 0xcc));
    } else if (tag == 0xdc || tag == 0xdd) {
        token = TOKEN_ARRAY;
        *number = get_big_endian(input, (size_t)2 << (tag - 0xdc));
    }
    return input->failed ? TOKEN_OTHER : token;
}

static bool expect(struct decoder *input, enum token token, uint64_t *number) {
    return get_token(input, number) == token;
}

static enum parsed verdict(const struct decoder *input, bool sound) {
    if (sound)
        return PARSED;
    return input->failed ? PARSE_UNFINISHED : PARSE_MALFORMED;
}

enum parsed wire_frame_prefix(struct decoder *input, uint64_t *size) {
    return verdict(input, expect(input, TOKEN_NUMBER, size));
}

enum parsed wire_raw_prefix(struct decoder *input, uint64_t *size) {
    uint64_t elements, type;
    return verdict(input, expect(input, TOKEN_ARRAY, &elements) && elements == 2 &&
                              expect(input, TOKEN_NUMBER, &type) && type == LIBPAXOS3_SUBMIT &&
                              expect(input, TOKEN_BIN, size));
}

enum parsed wire_fragment_prefix(struct decoder *input, struct fragment *fragment) {
    return verdict(input, get_big_endian(input, 1) == WIRE_FRAGMENT &&
                              expect(input, TOKEN_NUMBER, &fragment->lane) &&
                              expect(input, TOKEN_NUMBER, &fragment->frame_size) &&
                              expect(input, TOKEN_BIN, &fragment->size) && fragment->lane < LANES &&
                              fragment->frame_size <= MAX_FRAME_BYTES &&
                              fragment->size <= fragment->frame_size);
}

/* Whether the bytes are the pattern, or the start of it, or start with it. */
static bool agrees(const uint8_t *bytes, size_t size, const void *pattern, size_t length) {
    return !memcmp(bytes, pattern, size < length ? size : length);
}

enum opening wire_opening(const uint8_t *bytes, size_t size) {
    static const char *const http[] = {"GET ", "HEAD", "POST", "PUT ", "OPTI", "DELE",
                                       "CONN", "PATC", "TRAC", "PRI ", "HTTP"};
    if (agrees(bytes, size, preamble, PREAMBLE_BYTES - 1))
        return size < PREAMBLE_BYTES ? OPENING_UNFINISHED : OPENING_FPAXOS;
    /* A handshake record, or the alert with which a TLS server answers plain text. */
    if (bytes[0] == 0x16 || bytes[0] == 0x15)
        return OPENING_TLS;
    for (size_t i = 0; i < sizeof http / sizeof *http; i++)
        if (agrees(bytes, size, http[i], 4))
            return size < 4 ? OPENING_UNFINISHED : OPENING_HTTP;
    struct decoder input = {bytes, bytes + size, false};
    uint64_t elements, type;
    if (bytes[0] > 0x91 && bytes[0] <= 0x9f && expect(&input, TOKEN_ARRAY, &elements) &&
        expect(&input, TOKEN_NUMBER, &type) && type <= LIBPAXOS3_SUBMIT)
        return type == LIBPAXOS3_SUBMIT ? OPENING_RAW_SUBMIT : OPENING_LIBPAXOS3;
    return input.failed ? OPENING_UNFINISHED : OPENING_UNKNOWN;
}

size_t wire_blob_offset(struct decoder start, size_t size) {
    const uint8_t *first = start.at;
    if (start.end - first > MAX_HEAD_BYTES)
        start.end = first + MAX_HEAD_BYTES;
    uint64_t number;
    if (!expect(&start, TOKEN_ARRAY, &number))
        return 0;
    enum token token;
    do
        token = get_token(&start, &number);
    while (token == TOKEN_NUMBER);
    size_t offset = (size_t)(start.at - first);
    return token == TOKEN_BIN && offset + number == size ? offset : 0;
}

static enum parsed get_blob(struct decoder *frame, uint64_t size, struct blob **blob) {
    const uint8_t *bytes = get_bytes(frame, size);
    if (!bytes)
        return PARSE_MALFORMED;
    *blob = blob_copy(bytes, size);
    return *blob ? PARSED : PARSE_NO_MEMORY;
}

static enum parsed get_entries(struct decoder *frame, uint64_t elements, struct entry_list *list) {
    if (elements % ENTRY_ELEMENTS || elements / ENTRY_ELEMENTS > MAX_MESSAGE_ENTRIES)
        return PARSE_MALFORMED;
    for (; elements; elements -= ENTRY_ELEMENTS) {
        struct entry entry;
        uint64_t size;
        if (!expect(frame, TOKEN_NUMBER, &entry.slot) ||
            !expect(frame, TOKEN_NUMBER, &entry.ballot) || !expect(frame, TOKEN_BIN, &size))
            return PARSE_MALFORMED;
        enum parsed result = get_blob(frame, size, &entry.batch);
        if (result != PARSED)
            return result;
        bool added = entry_list_add(list, entry);
        blob_release(entry.batch);
        if (!added)
            return PARSE_NO_MEMORY;
    }
    return PARSED;
}

enum parsed wire_parse(struct decoder frame, struct blob *blob, uint64_t *type,
                       struct message *message) {
    *message = (struct message){0};
    uint64_t elements;
    if (!expect(&frame, TOKEN_ARRAY, &elements) || !elements || !expect(&frame, TOKEN_NUMBER, type))
        return PARSE_MALFORMED;
    if (*type >= MESSAGE_TYPES && (*type < FRAME_HELLO || *type > FRAME_REFUSAL))
        return PARSED;
    enum parsed result = PARSED;
    bool past_fields = false;
    for (uint64_t i = 0; i + 1 < elements && result == PARSED; i++) {
        uint64_t number;
        enum token token = get_token(&frame, &number);
        if (token == TOKEN_NUMBER && !past_fields) {
            if (i < MESSAGE_FIELDS)
                message->fields[i] = number;
        } else if (token == TOKEN_ARRAY && !past_fields) {
            past_fields = true;
            result = get_entries(&frame, number, &message->entries);
        } else if (token != TOKEN_BIN || i + 2 != elements) {
            result = PARSE_MALFORMED;
        } else if (blob) {
            message->blob = blob_retain(blob);
        } else {
            result = get_blob(&frame, number, &message->blob);
        }
    }
    return result == PARSED && !decoder_finished(&frame) ? PARSE_MALFORMED : result;
}
