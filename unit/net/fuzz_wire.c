/* Feeds a connection to a transport. The first byte picks how it opens, how it is cut into reads,
 * and whether raw submits are paused. Whatever is decoded must survive being encoded again. */
#include "evpaxos/net/link.h"

#include <string.h>
#include <unistd.h>

struct fuzzed {
    struct transport *transport;
    bool pauses, refused;
};

static struct blob *encode(const struct message *message) {
    size_t total = 0;
    struct outbox outbox = {.total = &total};
    struct frame frame = frame_of(message);
    INVARIANT(wire_put(&outbox, &frame, wire_measure(&frame)));
    struct encoder encoder = {0};
    for (struct iovec chunk; outbox_peek(&outbox, &chunk, 1);) {
        put_bytes(&encoder, chunk.iov_base, chunk.iov_len);
        outbox_consume(&outbox, chunk.iov_len);
    }
    outbox_clear(&outbox);
    return encoder_finish(&encoder);
}

static void on_message(void *context, link_id link, const struct message *message) {
    struct blob *first = encode(message);
    struct decoder bytes = decoder_of(first);
    uint64_t size, type;
    struct message again;
    INVARIANT(wire_frame_prefix(&bytes, &size) == PARSED && bytes.at + size == bytes.end);
    INVARIANT(wire_parse(bytes, NULL, &type, &again) == PARSED && type == message->type);
    again.type = message->type;
    struct blob *second = encode(&again);
    INVARIANT(first->size == second->size && !memcmp(first->bytes, second->bytes, first->size));
    message_clear(&again);
    blob_release(first);
    blob_release(second);
    struct transport *transport = ((struct fuzzed *)context)->transport;
    transport_send(transport, link, message, message->fields[0] % 2);
    if (message->type == MESSAGE_TAKE_OVER)
        transport_hang_up(transport, link);
}

static bool on_raw(void *context, const void *value, size_t size) {
    struct fuzzed *fuzzed = context;
    blob_release(blob_copy(value, size));
    fuzzed->refused = fuzzed->pauses && !fuzzed->refused;
    return !fuzzed->refused;
}

static void on_link(void *context, link_id link) {
    (void)context, (void)link;
}

static void on_input_done(void *context) {
    transport_flush(((struct fuzzed *)context)->transport);
}

static uint64_t on_fingerprint(void *context) {
    (void)context;
    return 1;
}

static void on_log(void *context, enum log_level level, const char *text) {
    (void)context, (void)level;
    for (; *text; text++)
        INVARIANT(*text >= ' ' && *text <= '~');
}

static void settle(struct event_base *base, struct fuzzed *fuzzed) {
    do {
        transport_resume(fuzzed->transport);
        event_base_loop(base, EVLOOP_NONBLOCK);
    } while (fuzzed->refused);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    static const char hello[] = "\246fpaxos\x01\x04\x92\x78\xc4\x00";
    static const size_t cuts[] = {7, 100, 300, 32768};
    static struct event_base *base;
    if (!size)
        return 0;
    if (!base)
        base = event_base_new();
    struct fuzzed fuzzed = {.pauses = bytes[0] & 4};
    struct transport_options options = transport_default_options();
    if (bytes[0] & 8)
        options.limits.total_input_bytes = 1024;
    struct transport_callbacks callbacks = {&fuzzed, on_message,    on_link,        on_link,
                                            on_raw,  on_input_done, on_fingerprint, on_log};
    fuzzed.transport = transport_new(base, &options, &callbacks, NULL);
    int ends[2];
    INVARIANT(fuzzed.transport && !socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends));
    accept_adopt(fuzzed.transport, ends[0], &(union endpoint){.v4.sin_family = AF_INET});
    if (bytes[0] & 16)
        send(ends[1], hello, sizeof hello - 1, MSG_NOSIGNAL);
    for (size_t at = 1, cut = cuts[bytes[0] & 3]; at < size; at += cut) {
        if (send(ends[1], bytes + at, size - at < cut ? size - at : cut, MSG_NOSIGNAL) < 0)
            break;
        settle(base, &fuzzed);
    }
    close(ends[1]);
    settle(base, &fuzzed);
    struct transport_counters left = transport_counters(fuzzed.transport);
    INVARIANT(!left.connections && !left.input_bytes && !left.queued_bytes);
    transport_free(fuzzed.transport);
    return 0;
}
