/* The bytes that release 1.1.0 sends. Peers of other releases rely on them, so a line here never
 * changes: a new field or message gets a new one. */
#include "unit/net/harness.h"

#define BYTES(literal)                                                                             \
    ((struct decoder){(const uint8_t *)(literal),                                                  \
                      (const uint8_t *)(literal) + sizeof(literal) - 1, false})

static void assert_holds(struct outbox *outbox, struct decoder expected) {
    struct iovec piece;
    assert_int_equal(outbox_peek(outbox, &piece, 1), 1);
    assert_int_equal(piece.iov_len, expected.end - expected.at);
    assert_memory_equal(piece.iov_base, expected.at, piece.iov_len);
    outbox_clear(outbox);
}

static void assert_frame(struct frame frame, struct decoder bytes) {
    struct outbox outbox = {.total = &(size_t){0}};
    assert_true(wire_put(&outbox, &frame, wire_measure(&frame)));
    assert_holds(&outbox, bytes);

    struct message read;
    uint64_t size, type;
    assert_int_equal(wire_frame_prefix(&bytes, &size), PARSED);
    assert_int_equal(wire_parse(bytes, NULL, &type, &read), PARSED);
    assert_int_equal(type, frame.type);
    assert_memory_equal(read.fields, frame.fields, frame.field_count * sizeof *frame.fields);
    message_clear(&read);
}

#define ASSERT_MESSAGE(literal, ...)                                                               \
    assert_frame(frame_of(&(struct message){.type = __VA_ARGS__}), BYTES(literal))

static void each_field_keeps_its_place(void **state) {
    (void)state;
    ASSERT_MESSAGE("\x0a\x99\x00\x01\x02\x03\x04\x05\x06\x07\x08", MESSAGE_PING,
                   .ping = {.stamp = 1,
                            .flags = 2,
                            .session = 3,
                            .newest_epoch = 4,
                            .chosen = 5,
                            .wants_round_trips = 6,
                            .values = 7,
                            .has_state = 8});
    ASSERT_MESSAGE("\x1c\xdc\x00\x19\x01\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d"
                   "\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18",
                   MESSAGE_STATUS,
                   .status = {.stamp = 1,
                              .flags = 2,
                              .epoch = 3,
                              .newest_epoch = 4,
                              .promised = 5,
                              .leader = 6,
                              .chosen = 7,
                              .durable = 8,
                              .incarnation = 9,
                              .trim_index = 10,
                              .write_us = 11,
                              .index = 12,
                              .delivered = 13,
                              .accept_requests = 14,
                              .heartbeat_ballot = 15,
                              .heartbeat_number = 16,
                              .version = 17,
                              .hash_slot = 18,
                              .hash.first_slot = 19,
                              .hash.sum = 20,
                              .hears.low = 21,
                              .hears.high = 22,
                              .session_next = 23,
                              .session_chosen = 24});
    ASSERT_MESSAGE("\x02\x91\x02", MESSAGE_MEMBERS);
    ASSERT_MESSAGE("\x13\xdc\x00\x10\x03\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d"
                   "\x0e\x0f",
                   MESSAGE_HEARTBEAT,
                   .heartbeat = {.ballot = 1,
                                 .stamp = 2,
                                 .flags = 3,
                                 .number = 4,
                                 .commit = 5,
                                 .timeout_us = 6,
                                 .trim_index = 7,
                                 .announced.low = 8,
                                 .announced.high = 9,
                                 .retired_number = 10,
                                 .retired_slot = 11,
                                 .clock = 12,
                                 .index = 13,
                                 .chain = 14,
                                 .placement = 15});
    ASSERT_MESSAGE("\x04\x93\x04\x01\x02", MESSAGE_PREPARE,
                   .prepare = {.ballot = 1, .first_slot = 2});
    ASSERT_MESSAGE("\x08\x97\x05\x01\x02\x03\x04\x05\x06", MESSAGE_PROMISE,
                   .promise = {.ballot = 1,
                               .first_slot = 2,
                               .next_slot = 3,
                               .chosen = 4,
                               .seated = 5,
                               .incarnation = 6});
    ASSERT_MESSAGE("\x0c\x9b\x06\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a", MESSAGE_ACCEPT,
                   .accept = {.ballot = 1,
                              .slot = 2,
                              .commit = 3,
                              .relay_to.low = 4,
                              .relay_to.high = 5,
                              .share = 6,
                              .shares = 7,
                              .announced.low = 8,
                              .announced.high = 9,
                              .incarnation = 10});
    ASSERT_MESSAGE("\x06\x95\x07\x01\x02\x03\x04", MESSAGE_VOTE,
                   .vote = {.ballot = 1, .slot = 2, .announced.low = 3, .announced.high = 4});
    ASSERT_MESSAGE("\x04\x93\x08\x01\x02", MESSAGE_VALUE, .position = {.ballot = 1, .slot = 2});
    ASSERT_MESSAGE("\x04\x93\x09\x01\x02", MESSAGE_COMMIT, .position = {.ballot = 1, .slot = 2});
    ASSERT_MESSAGE("\x06\x95\x0a\x01\x02\x03\x04", MESSAGE_ANNOUNCE,
                   .announce = {.ballot = 1, .number = 2, .q2.low = 3, .q2.high = 4});
    ASSERT_MESSAGE("\x06\x95\x0b\x01\x02\x03\x04", MESSAGE_ANNOUNCED,
                   .announce = {.ballot = 1, .number = 2, .q2.low = 3, .q2.high = 4});
    ASSERT_MESSAGE("\x09\x98\x0c\x01\x02\x03\x04\x05\x06\x07", MESSAGE_SUBMIT,
                   .submit = {.session = 1,
                              .sequence = 2,
                              .count = 3,
                              .oldest = 4,
                              .since = 5,
                              .fence = 6,
                              .wants_receipt = 7});
    ASSERT_MESSAGE("\x0a\x99\x0d\x01\x02\x03\x04\x05\x06\x07\x08", MESSAGE_FETCH,
                   .fetch = {.id = 1,
                             .slot = 2,
                             .index = 3,
                             .session = 4,
                             .burst_bytes = 5,
                             .flags = 6,
                             .as_of = 7,
                             .end = 8});
    ASSERT_MESSAGE("\x0d\x9c\x0e\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a\x0b", MESSAGE_ENTRIES,
                   .fetched = {.id = 1,
                               .chosen = 2,
                               .base_index = 3,
                               .snapshot.id = 4,
                               .snapshot.index = 5,
                               .snapshot.chunks = 6,
                               .snapshot.bytes = 7,
                               .flags = 8,
                               .hash.first_slot = 9,
                               .hash.sum = 10,
                               .index_then = 11});
    ASSERT_MESSAGE(
        "\x08\x97\x0f\x01\x02\x03\x04\x05\x06", MESSAGE_FETCH_CHUNK,
        .chunk = {.id = 1, .snapshot_id = 2, .number = 3, .flags = 4, .burst_bytes = 5, .end = 6});
    ASSERT_MESSAGE(
        "\x08\x97\x10\x01\x02\x03\x04\x05\x06", MESSAGE_CHUNK,
        .chunk = {.id = 1, .snapshot_id = 2, .number = 3, .flags = 4, .burst_bytes = 5, .end = 6});
    ASSERT_MESSAGE("\x05\x94\x11\x01\x02\x03", MESSAGE_READ,
                   .read = {.id = 1, .slot = 2, .commits = 3});
    ASSERT_MESSAGE("\x05\x94\x12\x01\x02\x03", MESSAGE_READ_POINT,
                   .read = {.id = 1, .slot = 2, .commits = 3});
    ASSERT_MESSAGE("\x03\x92\x13\x01", MESSAGE_TRIM, .trim = {.index = 1});
    ASSERT_MESSAGE("\x05\x94\x14\x01\x02\x03", MESSAGE_RECONFIGURE,
                   .command = {.id = 1, .proposer = 2, .revision = 3});
    ASSERT_MESSAGE("\x05\x94\x15\x01\x02\x03", MESSAGE_TRANSFER,
                   .command = {.id = 1, .proposer = 2, .revision = 3});
    ASSERT_MESSAGE("\x07\x96\x16\x01\x02\x03\x04\x05", MESSAGE_PROGRESS,
                   .progress = {.id = 1, .stage = 2, .ready = 3, .needed = 4, .values_behind = 5});
    ASSERT_MESSAGE("\x06\x95\x17\x01\x02\x03\x04", MESSAGE_TAKE_OVER,
                   .take_over = {.ballot = 1, .unused = 2, .pinned = 3, .hold_us = 4});
    ASSERT_MESSAGE(
        "\x08\x97\x18\x01\x02\x03\x04\x05\x06", MESSAGE_RECEIPT,
        .receipt = {
            .ballot = 1, .slot = 2, .first_index = 3, .session = 4, .sequence = 5, .index = 6});
}

/* Bits count 1, 2, 4, ... and codes 0, 1, 2, ... */
#define ASSERT_BITS(...) assert_series((const int[]){__VA_ARGS__, -1}, true)
#define ASSERT_CODES(...) assert_series((const int[]){__VA_ARGS__, -1}, false)

static void assert_series(const int *numbers, bool bits) {
    for (int i = 0; numbers[i] >= 0; i++)
        assert_int_equal(numbers[i], bits ? 1 << i : i);
}

static void each_flag_and_code_keeps_its_number(void **state) {
    (void)state;
    ASSERT_BITS(PING_WANTS_VALUES, PING_WANTS_OUTLINES, PING_WANTS_VOTES, PING_WAITING,
                PING_WANTS_LEADER);
    ASSERT_BITS(STATUS_ACCEPTOR, STATUS_PROPOSER, STATUS_HOLDS_LOG, STATUS_SEATED, STATUS_ACCEPTS,
                STATUS_STALLED, STATUS_RESTORING, STATUS_LACKS_STATE, STATUS_HAS_STATE,
                STATUS_STRANDED, STATUS_DIVERGED, STATUS_REPLYING, STATUS_UNLISTED);
    ASSERT_BITS(HEARTBEAT_HAS_Q2, HEARTBEAT_SERVING, HEARTBEAT_STUCK, HEARTBEAT_CANDIDATE,
                HEARTBEAT_RETIRING, HEARTBEAT_CROWDED, HEARTBEAT_WANTS_DEMAND, HEARTBEAT_WIDENED);
    ASSERT_BITS(FETCH_CHECK, PAGE_MORE, PAGE_CHECKED, PAGE_FAILED);
    ASSERT_CODES(PLACEMENT_ELECTED, PLACEMENT_PINNED, PLACEMENT_PREFERRED, PLACEMENT_STANDING_IN,
                 PLACEMENT_NEAREST, PLACEMENT_MEASURING, PLACEMENT_MOVING);
    ASSERT_CODES(STAGE_CONTACTING, STAGE_CATCHING_UP, STAGE_SWITCHING, STAGE_DONE, STAGE_REFUSED);
    ASSERT_CODES(LANE_CONTROL, LANE_DATA, LANE_BULK);
}

static void the_transports_own_bytes_stay(void **state) {
    (void)state;
    assert_frame((struct frame){FRAME_HELLO, (uint64_t[]){7, TAKES_FRAGMENTS}, .field_count = 2},
                 BYTES("\x04\x93\x78\x07\x01"));

    struct decoder bytes = BYTES("\x93\x02\xce\x00\x01\x00\x00\xc5\x08\x00");
    struct fragment fragment = {.lane = LANE_BULK, .frame_size = 65536, .size = 2048}, read;
    struct outbox outbox = {.total = &(size_t){0}};
    assert_true(wire_put_fragment_prefix(&outbox, fragment));
    assert_holds(&outbox, bytes);
    assert_int_equal(wire_fragment_prefix(&bytes, &read), PARSED);
    assert_memory_equal(&read, &fragment, sizeof read);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_field_keeps_its_place),
        cmocka_unit_test(each_flag_and_code_keeps_its_number),
        cmocka_unit_test(the_transports_own_bytes_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
