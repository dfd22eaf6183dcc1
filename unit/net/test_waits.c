/* Slow peers are told from silent ones. The tests tick by hand, so that load cannot matter. */
#include "unit/net/harness.h"

enum { MIB = 1 << 20 };

static struct link_traffic traffic(const struct host *host, link_id link) {
    return transport_traffic(host->transport, link);
}

static void tick(const struct host *host) {
    deadlines_on_tick(-1, 0, host->transport);
}

static void a_message_shows_while_it_arrives(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    assert_int_equal(traffic(server, NO_LINK).received_at, 0);
    int fd;
    link_id link = deaf_peer(server, &fd);
    static const char frame[3 + 10000] = "\xcd\x27\x10\x92\x0c\xc5\x27\x0b";
    uint64_t before = clock_us();
    socket_write(fd, frame, 1000);
    AWAIT(traffic(server, link).arriving_bytes == 10000);
    assert_int_equal(traffic(server, NO_LINK).arriving_bytes, 10000);
    assert_in_range(traffic(server, link).received_at, before, clock_us());

    /* The loop does not run here, as in a long callback. */
    run_for(30000);
    before = traffic(server, link).received_at;
    socket_write(fd, frame + 1000, sizeof frame - 1000);
    while (!socket_unread_bytes(link_find(server->transport, link)->connection.fd))
        continue;
    assert_true(traffic(server, link).received_at > before);
    assert_true(traffic(server, NO_LINK).received_at > before);

    AWAIT(server->messages == 2);
    assert_int_equal(traffic(server, link).arriving_bytes, 0);
    assert_int_equal(traffic(server, NO_LINK).arriving_bytes, 0);
}

static void output_shows_until_the_peer_has_taken_it(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    int fd;
    link_id link = deaf_peer(server, &fd);
    send_value(server, link, pattern(0, 8 * MIB));
    run_for(30000);
    struct link_traffic stuck = traffic(server, link), all = traffic(server, NO_LINK);
    assert_in_range(stuck.unsent_bytes, counters(server).queued_bytes + 1, 8 * MIB);
    assert_in_range(all.unsent_bytes, counters(server).queued_bytes + 1, stuck.unsent_bytes);
    run_for(30000);
    AWAIT((socket_ended(fd, NULL), !traffic(server, link).unsent_bytes));
    assert_true(traffic(server, link).sent_at > stuck.sent_at);
    all = traffic(server, NO_LINK);
    assert_int_equal(all.unsent_bytes, 0);
    assert_int_equal(all.sent_at, traffic(server, link).sent_at);
    run_for(30000);
    assert_int_equal(traffic(server, link).sent_at, all.sent_at);
    assert_int_equal(traffic(server, link + 1).sent_at, 0);
}

/* How many ticks a peer that accepts is given to say hello, or to answer after that. */
static size_t ticks_given(struct host *client, link_id link, int listener, bool greets) {
    size_t downs = client->downs, ups = client->ups, ticks = 0;
    uint64_t sent = counters(client).bytes_sent;
    send_now(client, link, ping(1));
    int fd = socket_accept(listener);
    AWAIT(counters(client).bytes_sent > sent);
    if (greets) {
        WRITE(fd, HELLO);
        AWAIT(client->ups > ups);
        send_now(client, link, ping(2));
    }
    for (; counters(client).connections; ticks++)
        tick(client);
    AWAIT(client->downs > downs);
    return ticks - 1;
}

static void a_wait_that_expires_grows_and_later_shrinks(void **state) {
    (void)state;
    uint16_t port;
    int listener = socket_bound(&port);
    assert_int_equal(listen(listener, 4), 0);
    for (int greets = 0; greets <= 1; greets++) {
        struct host *client = host_start(dialling());
        link_id link = dial_port(client, port);
        static const size_t waits[] = {1, 2, 4, 8, 8};
        for (size_t i = 0; i < sizeof waits / sizeof *waits; i++)
            assert_int_equal(ticks_given(client, link, listener, greets), waits[i] * SILENCE_TICKS);
        for (size_t i = 0; i < 1000; i++)
            tick(client);
        assert_int_equal(ticks_given(client, link, listener, greets), SILENCE_TICKS);
    }
}

static void a_peer_may_pause_for_as_long_as_the_config_says(void **state) {
    (void)state;
    uint16_t port;
    int listener = socket_bound(&port);
    assert_int_equal(listen(listener, 4), 0);
    struct transport_options options = dialling();
    options.pause_us = 3 * options.limits.silence_us;
    for (int greets = 0; greets <= 1; greets++) {
        struct host *client = host_start(options);
        assert_int_equal(ticks_given(client, dial_port(client, port), listener, greets),
                         4 * 3 * SILENCE_TICKS);
    }
}

static void a_peer_that_takes_bytes_is_alive_without_a_word(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    int fd;
    link_id link = deaf_peer(server, &fd);
    send_value(server, link, pattern(0, 16 * MIB));
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < SILENCE_TICKS; i++)
            tick(server);
        uint64_t sent = counters(server).bytes_sent;
        AWAIT((socket_ended(fd, NULL), counters(server).bytes_sent > sent));
    }
    assert_int_equal(counters(server).connections, 1);
}

static void idle_links_are_not_visited(void **state) {
    (void)state;
    struct host *server = host_start(listening()), *client = host_start(dialling());
    for (size_t i = 0; i < 20; i++)
        send_value(client, connected(client, server), pattern(0, 10000));
    socket_to(server);
    WRITE(socket_to(server), "\x92\x08\xc4\x00");
    AWAIT(server->messages == 40 && server->raw_values);
    for (size_t i = 0; i < 3; i++)
        tick(server);
    assert_null(server->transport->ticking.first);
    AWAIT(!traffic(client, NO_LINK).unsent_bytes);
    assert_null(client->transport->sending.first);
    assert_int_equal(counters(server).connections, 22);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(a_message_shows_while_it_arrives),
        NET_TEST(output_shows_until_the_peer_has_taken_it),
        NET_TEST(a_wait_that_expires_grows_and_later_shrinks),
        NET_TEST(a_peer_may_pause_for_as_long_as_the_config_says),
        NET_TEST(a_peer_that_takes_bytes_is_alive_without_a_word),
        NET_TEST(idle_links_are_not_visited),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
