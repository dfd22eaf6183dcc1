/* Large messages hold up no lane but their own. */
#include "paxos/base/random.h"
#include "unit/net/harness.h"

enum { MIB = 1 << 20, MOST_ARRIVALS = 4096 };

static struct arrival {
    enum message_type type;
    uint64_t number;
} arrivals[MOST_ARRIVALS];
static size_t arrived;

/* Its sender, and the size and bytes of its blob, all follow from its first two fields. */
static struct message numbered(enum message_type type, uint64_t number, size_t size) {
    return (struct message){type, (int)(number % 3), number % 2, .fields = {number, size},
                            .blob = size ? pattern(number, size) : NULL};
}

static void note_arrival(const struct message *message) {
    struct message expected = numbered(message->type, message->fields[0], message->fields[1]);
    assert_same_message(message, &expected);
    message_clear(&expected);
    assert_true(arrived < MOST_ARRIVALS);
    arrivals[arrived++] = (struct arrival){message->type, message->fields[0]};
}

static struct host *client, *server;
static link_id sending;

static void connect_pair(void) {
    client = host_start(dialling());
    server = host_start(listening());
    sending = connected(client, server);
    server->on_message = note_arrival;
    arrived = 0;
}

static void put(enum message_type type, uint64_t number, size_t size) {
    struct message message = numbered(type, number, size);
    send_now(client, sending, message);
    message_clear(&message);
}

static size_t place_of(uint64_t number) {
    for (size_t place = 0; place < arrived; place++)
        if (arrivals[place].number == number)
            return place;
    fail_msg("message %zu has not arrived", (size_t)number);
    return 0;
}

static void small_messages_overtake_a_large_one_in_either_direction(void **state) {
    (void)state;
    connect_pair();
    for (int direction = 0; direction < 2; direction++) {
        put(MESSAGE_ACCEPT, 1, MAX_VALUE_BYTES);
        put(MESSAGE_ACCEPT, 2, 10);
        put(MESSAGE_HEARTBEAT, 3, 0);
        put(MESSAGE_COMMIT, 4, 0);
        put(MESSAGE_ENTRIES, 5, 10);
        AWAIT(arrived == 5);
        assert_int_equal(place_of(3), 0);
        assert_int_equal(place_of(4), 1);
        assert_int_equal(place_of(5), 2);
        assert_int_equal(place_of(1), 3);
        struct host *answering = server;
        sending = server->last_link;
        server = client;
        client = answering;
        server->on_message = note_arrival;
        arrived = 0;
    }
}

static void data_and_bulk_share_the_link(void **state) {
    (void)state;
    connect_pair();
    static const enum message_type types[] = {MESSAGE_CHUNK, MESSAGE_VALUE};
    for (size_t first = 0; first < 2; first++, arrived = 0) {
        for (size_t i = 0; i < 16; i++)
            put(types[first], i, MIB);
        for (size_t i = 16; i < 16 + 64; i++)
            put(types[!first], i, MIB / 4);
        AWAIT(arrived == 16 + 64);
        /* The sockets held some of the first kind before the second came. */
        assert_true(place_of(16 + 7) < place_of(12));
        assert_true(place_of(12) < place_of(16 + 63));
    }
}

static void a_commit_stays_behind_small_values(void **state) {
    (void)state;
    connect_pair();
    put(MESSAGE_CHUNK, 0, 8 * MIB);
    for (size_t i = 1; i <= 1000; i++)
        put(MESSAGE_VALUE, i, 1000);
    put(MESSAGE_COMMIT, 1001, 0);
    AWAIT(arrived == 1002);
    assert_true(place_of(1001) > place_of(1000));
    assert_true(place_of(1001) < place_of(0));
}

static void any_mix_arrives_whole_and_each_lane_in_order(void **state) {
    (void)state;
    static const enum message_type types[] = {MESSAGE_VOTE, MESSAGE_SUBMIT, MESSAGE_PROMISE};
    enum { COUNT = 600 };
    connect_pair();
    struct random seed = {1};
    for (size_t i = 0; i < COUNT; i++) {
        put(types[random_below(&seed, 3)], i, random_below(&seed, 2u << random_below(&seed, 21)));
        if (!random_below(&seed, 40))
            turn();
    }
    AWAIT(arrived == COUNT);
    uint64_t next[MESSAGE_TYPES] = {0};
    size_t overtaken = 0;
    for (size_t i = 0; i < COUNT; i++) {
        assert_true(arrivals[i].number >= next[arrivals[i].type]);
        next[arrivals[i].type] = arrivals[i].number + 1;
        overtaken += arrivals[i].number < i;
    }
    assert_true(overtaken > 0);
    assert_int_equal(counters(client).queued_bytes + counters(server).input_bytes, 0);
}

static void pages_are_welcome_up_to_16_mib_and_values_do_not_count(void **state) {
    (void)state;
    connect_pair();
    size_t pages = 0;
    for (; !transport_congested(client->transport, sending); pages++)
        put(MESSAGE_ENTRIES, pages, MIB);
    assert_in_range(pages, 16, 22);
    assert_false(transport_has_room_for_page(client->transport, sending));
    AWAIT(arrived == pages);
    put(MESSAGE_ACCEPT, 0, MAX_VALUE_BYTES);
    assert_true(transport_congested(client->transport, sending));
    assert_true(transport_has_room_for_page(client->transport, sending));
}

static void a_full_lane_drops_nothing_of_another(void **state) {
    (void)state;
    connect_pair();
    size_t values = 0;
    for (; !counters(client).messages_dropped; values++)
        put(MESSAGE_ACCEPT, values, 4 * MIB);
    put(MESSAGE_ENTRIES, values, 4 * MIB);
    put(MESSAGE_HEARTBEAT, values + 1, 0);
    assert_int_equal(counters(client).messages_dropped, 1);
}

static void a_peer_that_takes_no_fragments_gets_whole_frames(void **state) {
    (void)state;
    enum { ROOM = 17 * MIB };
    client = host_start(listening());
    int fd;
    sending = deaf_peer(client, &fd);
    put(MESSAGE_ENTRIES, 0, 8 * MIB);
    put(MESSAGE_ENTRIES, 6, 8 * MIB);
    put(MESSAGE_HEARTBEAT, 12, 0);
    struct blob *stream = pattern(0, ROOM);
    size_t size = 0;
    while (size < counters(client).bytes_sent || counters(client).queued_bytes) {
        ssize_t got = recv(fd, stream->bytes + size, ROOM - size, MSG_DONTWAIT);
        size += got > 0 ? (size_t)got : 0;
        turn();
    }
    static const uint64_t types[] = {FRAME_HELLO, FRAME_SENDER, MESSAGE_ENTRIES, MESSAGE_HEARTBEAT,
                                     MESSAGE_ENTRIES};
    struct decoder rest = {stream->bytes + PREAMBLE_BYTES, stream->bytes + size, false};
    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        uint64_t frame_size, type;
        struct message message;
        assert_int_equal(wire_frame_prefix(&rest, &frame_size), PARSED);
        struct decoder frame = {rest.at, rest.at + frame_size, false};
        assert_non_null(get_bytes(&rest, frame_size));
        assert_int_equal(wire_parse(frame, NULL, &type, &message), PARSED);
        assert_int_equal(type, types[i]);
        message_clear(&message);
    }
    assert_true(decoder_finished(&rest));
    blob_release(stream);
}

/* The start of a submit of 1,000 bytes in all, in the data lane: 256 of them. */
static const char first_fragment[8 + 256] = "\x93\x01\xcd\x03\xe8\xc5\x01\x00\x92\x0c\xc5\x03\xe3";

static void fragments_may_come_a_byte_at_a_time(void **state) {
    (void)state;
    server = host_start(listening());
    int fd;
    deaf_peer(server, &fd);
    /* Between the two come a new sender, which holds only for later frames, and a ping. */
    char stream[sizeof first_fragment + 4 + 3 + 8 + 744] = "";
    memcpy(stream, first_fragment, sizeof first_fragment);
    static const char between[15] = "\x03\x92\x79\x05\x02\x91\x00\x93\x01\xcd\x03\xe8\xc5\x02\xe8";
    memcpy(stream + sizeof first_fragment, between, sizeof between);
    uint64_t received = counters(server).bytes_received;
    for (size_t i = 0; i < sizeof stream; i++) {
        socket_write(fd, stream + i, 1);
        AWAIT(counters(server).bytes_received == received + i + 1);
    }
    assert_int_equal(server->messages, 3);
    assert_int_equal(server->last.type, MESSAGE_SUBMIT);
    assert_int_equal(server->last.from, NO_ID);
    assert_int_equal(blob_size(server->last.blob), 995);
}

static void a_malformed_fragment_closes_its_connection(void **state) {
    (void)state;
    static const char prefixes[][16] = {
        "\x93\x03\xcd\x03\xe8\xc5\x01\x00",         /* no such lane */
        "\x93\x00\xcd\x03\xe8\xc4\xff",             /* too short for a first one */
        "\x93\x00\xcd\x03\xe8\xc5\x03\xe9",         /* longer than its frame */
        "\x93\x00\xce\x7f\x00\x00\x00\xc5\x01\x00", /* of too large a frame */
        "\x93\x01\xcd\x03\xe9\xc4\x01",             /* of another frame */
        "\x93\x01\xcd\x03\xe8\xc5\x02\xe9",         /* longer than the rest */
        "\x93\x01\xcd\x03\xe8\x01",
    };
    server = host_start(listening());
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++) {
        int fd;
        deaf_peer(server, &fd);
        socket_write(fd, first_fragment, sizeof first_fragment);
        socket_write(fd, prefixes[i], sizeof prefixes[i]);
        AWAIT(socket_ended(fd, NULL));
        assert_int_equal(counters(server).input_bytes, 0);
    }
    assert_true(logged(server, "a malformed fragment"));
}

static void links_that_wait_for_each_others_memory_get_out_of_it(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.limits.total_input_bytes = 3200;
    server = host_start(options);
    int fds[2];
    for (size_t i = 0; i < 2; i++) {
        deaf_peer(server, &fds[i]);
        socket_write(fds[i], first_fragment, sizeof first_fragment);
    }
    AWAIT(counters(server).input_bytes == 2000);
    static const char page[8 + 1000] = "\x93\x02\xcd\x03\xe8\xc5\x03\xe8\x92\x0e\xc5\x03\xe3";
    for (size_t i = 0; i < 2; i++)
        socket_write(fds[i], page, sizeof page);
    AWAIT(counters(server).input_bytes >= 2000 + 2 * sizeof first_fragment);
    for (size_t i = 0; i < 2 * SILENCE_TICKS; i++)
        deadlines_on_tick(-1, 0, server->transport);
    AWAIT(server->messages == 3);
    assert_int_equal(counters(server).connections, 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(small_messages_overtake_a_large_one_in_either_direction),
        NET_TEST(data_and_bulk_share_the_link),
        NET_TEST(a_commit_stays_behind_small_values),
        NET_TEST(any_mix_arrives_whole_and_each_lane_in_order),
        NET_TEST(pages_are_welcome_up_to_16_mib_and_values_do_not_count),
        NET_TEST(a_full_lane_drops_nothing_of_another),
        NET_TEST(a_peer_that_takes_no_fragments_gets_whole_frames),
        NET_TEST(fragments_may_come_a_byte_at_a_time),
        NET_TEST(a_malformed_fragment_closes_its_connection),
        NET_TEST(links_that_wait_for_each_others_memory_get_out_of_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
