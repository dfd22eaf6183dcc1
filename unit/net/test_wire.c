/* The format, byte for byte, and the queue that holds it. */
#include "paxos/base/random.h"
#include "unit/net/harness.h"

#define BYTES(literal)                                                                             \
    ((struct decoder){(const uint8_t *)(literal),                                                  \
                      (const uint8_t *)(literal) + sizeof(literal) - 1, false})

static void assert_packs(const struct message *message, struct decoder expected) {
    size_t total = 0;
    struct outbox outbox = {.total = &total};
    struct frame frame = frame_of(message);
    assert_true(wire_put(&outbox, &frame, wire_measure(&frame)));
    struct iovec piece;
    assert_int_equal(outbox_peek(&outbox, &piece, 1), 1);
    assert_int_equal(total, expected.end - expected.at);
    assert_memory_equal(piece.iov_base, expected.at, total);
    outbox_clear(&outbox);
}

static void released_bytes_never_change(void **state) {
    (void)state;
    struct message message = {.type = MESSAGE_VOTE, .vote = {.ballot = 0x101, .slot = 5}};
    assert_packs(&message, BYTES("\x06\x93\x07\xcd\x01\x01\x05"));
    message = (struct message){.type = MESSAGE_ENTRIES, .fetched.chosen = 200};
    message.blob = blob_copy("hi", 2);
    assert_true(entry_list_add(&message.entries, (struct entry){1, 2, message.blob}));
    assert_packs(&message, BYTES("\x10\x95\x0e\x00\xcc\xc8\x93\x01\x02\xc4\x02hi\xc4\x02hi"));
    message_clear(&message);
}

static void malformed_frames_are_refused(void **state) {
    (void)state;
    const struct decoder frames[] = {
        BYTES(""),
        BYTES("\x90"),
        BYTES("\x07"),
        BYTES("\x92\x07"),
        BYTES("\x91\x07\x00"),
        BYTES("\x92\x07\xff"),
        BYTES("\x92\x07\xa1x"),
        BYTES("\x92\x07\xc4\x02x"),
        BYTES("\x92\x07\xc6\xff\xff\xff\xff"),
        BYTES("\x93\x07\xc4\x00\x01"),
        BYTES("\x93\x07\x90\x01"),
        BYTES("\x93\x07\x90\x90"),
        BYTES("\xdd\xff\xff\xff\xff\x07"),
        BYTES("\x92\x0e\xdd\xff\xff\xff\xff"),
        BYTES("\x92\x0e\x92\x01\x02"),
        BYTES("\x92\x0e\x93\x93\x93\x93\x93"),
        BYTES("\x92\x0e\x96\x01\x02\xc4\x01x\x01\x02\x03"),
    };
    for (size_t i = 0; i < sizeof frames / sizeof *frames; i++) {
        struct message message;
        assert_int_equal(wire_parse(frames[i], NULL, &(uint64_t){0}, &message), PARSE_MALFORMED);
        message_clear(&message);
    }
}

static void one_entry_too_many_is_refused_before_any_is_kept(void **state) {
    (void)state;
    enum { COUNT = MAX_MESSAGE_ENTRIES + 1 };
    uint8_t bytes[5 + 4 * COUNT] = {0x92, MESSAGE_ENTRIES, 0xdc, 3 * COUNT >> 8, 3 * COUNT & 0xff};
    for (size_t i = 0; i < COUNT; i++)
        bytes[5 + 4 * i + 2] = 0xc4;
    struct message message;
    struct decoder frame = {bytes, bytes + sizeof bytes, false};
    assert_int_equal(wire_parse(frame, NULL, &(uint64_t){0}, &message), PARSE_MALFORMED);
    assert_int_equal(message.entries.capacity, 0);
}

static void the_outbox_yields_what_was_put_in_order(void **state) {
    (void)state;
    size_t total = 0, put = 0, taken = 0;
    struct outbox outbox = {.total = &total};
    struct blob *stream = pattern(0, 4 << 20);
    struct random seed = {1};
    while (taken < stream->size) {
        size_t size = 1 + random_below(&seed, 3000);
        if (size > stream->size - put)
            size = stream->size - put;
        assert_true(outbox_reserve(&outbox, size, 1));
        struct blob *part = blob_copy(stream->bytes + put, size);
        if (size % 2)
            outbox_share(&outbox, part);
        else
            outbox_copy(&outbox, part->bytes, size);
        blob_release(part);
        put += size;
        struct iovec pieces[4];
        size_t count = outbox_peek(&outbox, pieces, 1 + random_below(&seed, 4)), seen = 0;
        for (size_t i = 0; i < count; seen += pieces[i++].iov_len)
            assert_true(
                !memcmp(pieces[i].iov_base, stream->bytes + taken + seen, pieces[i].iov_len));
        size = random_below(&seed, seen + 1);
        outbox_consume(&outbox, size);
        taken += size;
        assert_int_equal(total, put - taken);
    }
    outbox_clear(&outbox);
    blob_release(stream);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(released_bytes_never_change),
        cmocka_unit_test(malformed_frames_are_refused),
        cmocka_unit_test(one_entry_too_many_is_refused_before_any_is_kept),
        cmocka_unit_test(the_outbox_yields_what_was_put_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
