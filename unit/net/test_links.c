/* Links between two transports: connecting, carrying, batching and being replaced. */
#include "unit/net/harness.h"

static size_t last_write_bytes;

ssize_t __real_send(int fd, const void *bytes, size_t size, int flags);
ssize_t __real_sendmsg(int fd, const struct msghdr *header, int flags);

ssize_t __wrap_send(int fd, const void *bytes, size_t size, int flags) {
    last_write_bytes = size;
    return __real_send(fd, bytes, size, flags);
}

ssize_t __wrap_sendmsg(int fd, const struct msghdr *header, int flags) {
    last_write_bytes = 0;
    for (size_t i = 0; i < header->msg_iovlen; i++)
        last_write_bytes += header->msg_iov[i].iov_len;
    return __real_sendmsg(fd, header, flags);
}

static void every_message_makes_the_round_trip(void **state) {
    (void)state;
    assert_carries_everything(host_start(dialling()), host_start(listening()), 127);
}

static void messages_follow_the_hello_without_waiting_for_an_answer(void **state) {
    (void)state;
    uint16_t port;
    int listener = socket_bound(&port);
    assert_int_equal(listen(listener, 1), 0);
    struct host *client = host_start(dialling());
    link_id link = dial_port(client, port);
    turn();
    assert_int_equal(counters(client).connections, 0);
    send_now(client, link, (struct message){MESSAGE_PING, 3, 9, .ping.stamp = 7});
    int fd = socket_accept(listener);
    static const char expected[] = FRAGMENTS_HELLO "\x04\x93\x79\x03\x09\x03\x92\x00\x07";
    char bytes[64];
    AWAIT(recv(fd, bytes, sizeof bytes, MSG_DONTWAIT | MSG_PEEK) == sizeof expected - 1);
    assert_memory_equal(bytes, expected, sizeof expected - 1);
}

static void later_types_and_fields_are_skipped_even_a_byte_at_a_time(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    int fd = socket_to(server);
    static const char stream[] = HELLO "\x06\x92\x63\x81\xa1k\x90\xc0"
                                       "\x1a\xdc\x00\x15\x0c\x01\x02\x03\x04\x05\x06\x07\x08\x09"
                                       "\x0a\x0b\x0c\x0d\x0e\x0f\x10\x11\x12\x13\xc4\x01v";
    for (size_t i = 0; i < sizeof stream - 1; i++) {
        socket_write(fd, stream + i, 1);
        AWAIT(counters(server).bytes_received == i + 1);
    }
    assert_int_equal(server->messages, 1);
    struct message expected = {MESSAGE_SUBMIT, NO_ID, 0, .blob = blob_copy("v", 1)};
    for (size_t i = 0; i < message_kind(MESSAGE_SUBMIT)->fields; i++)
        expected.fields[i] = i + 1;
    assert_same_message(&server->last, &expected);
    message_clear(&expected);
}

static void a_link_waits_for_its_peer_and_outlives_it(void **state) {
    (void)state;
    struct transport_options options = listening();
    socket_bound(&options.listen[0].port);
    struct host *client = host_start(dialling());
    link_id link = dial_port(client, options.listen[0].port);
    for (size_t life = 1; life <= 2; life++) {
        size_t downs = client->downs;
        for (; client->downs < downs + 3; turn())
            send_now(client, link, (struct message){MESSAGE_PING, 1, 2, .ping.stamp = life});
        struct host *server = host_start(options);
        for (; !server->messages; turn())
            send_now(client, link, (struct message){MESSAGE_PING, 1, 2, .ping.stamp = life});
        assert_same_message(&server->last,
                            &(struct message){MESSAGE_PING, 1, 2, .ping = {.stamp = life}});
        AWAIT(client->ups == life);
        host_stop(server);
    }
}

static void attempts_back_off_and_end_with_the_queue(void **state) {
    (void)state;
    uint16_t port;
    socket_bound(&port);
    struct host *client = host_start(dialling());
    link_id link = dial_port(client, port);
    send_now(client, link, ping(1));
    assert_true(transport_congested(client->transport, link));
    AWAIT(!transport_congested(client->transport, link));
    size_t downs = client->downs;
    assert_in_range(downs, 1, 11);
    run_for(250000);
    assert_int_equal(client->downs, downs);
    assert_int_equal(client->lines, 0);
}

static void hanging_up_sends_what_is_queued_and_reports_only_to_the_other_side(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id link = connected(client, server);
    struct message last = ping(2);
    transport_send(client->transport, link, &last, false);
    transport_hang_up(client->transport, link);
    send_now(client, link, ping(3));
    AWAIT(server->downs == 1);
    assert_same_message(&server->last, &last);
    send_now(server, server->last_link, ping(4));
    assert_int_equal(client->downs, 0);
    assert_int_equal(counters(client).connections + counters(server).connections, 0);
    assert_true(dial(client, server) > link);
}

static void writing_to_a_closed_peer_raises_no_signal(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id link = connected(client, server);
    host_stop(server);
    while (counters(client).connections)
        send_value(client, link, pattern(0, 5000));
    AWAIT(client->downs);
}

static void a_pass_ends_once_for_all_its_links(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id links[] = {connected(client, server), connected(client, server)};
    size_t passes = server->passes;
    uint64_t sent = counters(client).bytes_sent;
    struct message message = ping(1);
    for (size_t i = 0; i < 100; i++)
        transport_send(client->transport, links[i % 2], &message, true);
    assert_int_equal(counters(client).bytes_sent, sent);
    transport_flush(client->transport);
    assert_int_equal(counters(client).bytes_sent, sent + 100 * 4);
    AWAIT(server->messages == 102);
    assert_in_range(server->passes - passes, 1, 2);
}

/* Leaves a message waiting, which takes two flushes within a millisecond. */
static size_t hold_one_back(struct host *client, link_id link) {
    struct message message = ping(1);
    size_t count = 0;
    for (; !counters(client).queued_bytes; count++) {
        assert_true(count < 1000);
        transport_send(client->transport, link, &message, false);
        transport_flush(client->transport);
    }
    return count;
}

static void a_message_that_is_not_urgent_waits_only_on_a_busy_link(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id link = connected(client, server);
    run_for(2000);
    size_t count = hold_one_back(client, link);
    assert_true(count >= 2);
    assert_false(transport_congested(client->transport, link));
    AWAIT(server->messages == 1 + count);

    hold_one_back(client, link);
    send_now(client, link, ping(2));
    assert_int_equal(counters(client).queued_bytes, 0);

    hold_one_back(client, link);
    uint64_t sent = counters(client).bytes_sent;
    struct message bulk = {MESSAGE_VALUE, NO_ID, .blob = pattern(0, 40000)};
    transport_send(client->transport, link, &bulk, false);
    transport_flush(client->transport);
    assert_true(counters(client).bytes_sent > sent);
    message_clear(&bulk);
}

static void a_vote_goes_out_before_the_relay_that_was_queued_first(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id learner = connected(client, server), leader = connected(client, server);
    struct message relay = {MESSAGE_VALUE, NO_ID, .blob = pattern(0, 40000)};
    transport_send(client->transport, learner, &relay, false);
    send_now(client, leader, (struct message){.type = MESSAGE_VOTE, .from = NO_ID});
    assert_true(last_write_bytes > relay.blob->size);
    message_clear(&relay);
    AWAIT(server->messages == 4);
}

static void a_flood_does_not_hold_up_another_link(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    link_id flooded = connected(client, server), other = connected(client, server);
    server->echoes = true;
    send_value(client, flooded, pattern(0, MAX_VALUE_BYTES));
    assert_true(transport_congested(client->transport, flooded));
    send_now(client, other, ping(5));
    AWAIT(client->messages);
    assert_int_equal(client->last_link, other);
    AWAIT(client->messages == 2);
    assert_false(transport_congested(client->transport, flooded));
}

static void a_connection_that_carries_nothing_is_replaced(void **state) {
    (void)state;
    uint16_t port;
    int listener = socket_bound(&port);
    assert_int_equal(listen(listener, 4), 0);
    struct host *client = host_start(impatient(dialling()));
    link_id link = dial_port(client, port);
    send_now(client, link, ping(1));
    socket_accept(listener);
    AWAIT(client->downs == 1);
    assert_true(logged(client, "no hello came"));
    send_now(client, link, ping(2));
    WRITE(socket_accept(listener), HELLO);
    AWAIT(client->ups == 1);
    send_now(client, link, ping(3));
    AWAIT(client->downs == 2);
    assert_true(logged(client, "stopped answering"));
    send_now(client, link, ping(4));
    socket_accept(listener);
}

static void one_way_and_idle_links_stay_up(void **state) {
    (void)state;
    struct host *client = host_start(impatient(dialling()));
    struct host *server = host_start(impatient(listening()));
    link_id link = connected(client, server);
    for (size_t i = 0; i < 40; i++) {
        send_now(client, link, ping(i));
        run_for(10000);
    }
    AWAIT(server->messages == 1 + 40);
    AWAIT(!link_find(server->transport, server->last_link)->connection.owes_receipt);
    AWAIT(!link_find(client->transport, link)->connection.awaits_receipt);
    uint64_t sent = counters(client).bytes_sent + counters(server).bytes_sent;
    run_for(400000);
    AWAIT(!link_find(client->transport, link)->outbox.copied.bytes);
    assert_int_equal(counters(client).bytes_sent + counters(server).bytes_sent, sent);
    assert_int_equal(client->downs + server->downs, 0);
}

static void two_addresses_of_either_family_are_served(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.listen[options.listen_count++] = (struct address){"::1", 0};
    struct host *server = host_try(options, true, NULL), *client = host_start(dialling());
    if (!server) {
        skip();
        return;
    }
    struct address v6 = {"::1", transport_port(server->transport, 1)};
    send_now(client, transport_dial(client->transport, &v6), ping(6));
    send_now(client, dial(client, server), ping(4));
    AWAIT(server->messages == 2);
    assert_int_equal(server->lines, 0);
}

static void a_port_in_use_is_an_error_unless_it_is_our_own(void **state) {
    (void)state;
    struct transport_options options = listening();
    socket_bound(&options.listen[0].port);
    options.listen[options.listen_count++] = options.listen[0];
    host_start(options);
    struct error error;
    assert_null(host_try(options, true, &error));
    assert_non_null(strstr(error.text, "cannot listen on 127.0.0.1:"));
    assert_non_null(strstr(error.text, "running already"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(every_message_makes_the_round_trip),
        NET_TEST(messages_follow_the_hello_without_waiting_for_an_answer),
        NET_TEST(later_types_and_fields_are_skipped_even_a_byte_at_a_time),
        NET_TEST(a_link_waits_for_its_peer_and_outlives_it),
        NET_TEST(attempts_back_off_and_end_with_the_queue),
        NET_TEST(hanging_up_sends_what_is_queued_and_reports_only_to_the_other_side),
        NET_TEST(writing_to_a_closed_peer_raises_no_signal),
        NET_TEST(a_pass_ends_once_for_all_its_links),
        NET_TEST(a_message_that_is_not_urgent_waits_only_on_a_busy_link),
        NET_TEST(a_vote_goes_out_before_the_relay_that_was_queued_first),
        NET_TEST(a_flood_does_not_hold_up_another_link),
        NET_TEST(a_connection_that_carries_nothing_is_replaced),
        NET_TEST(one_way_and_idle_links_stay_up),
        NET_TEST(two_addresses_of_either_family_are_served),
        NET_TEST(a_port_in_use_is_an_error_unless_it_is_our_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
