/* Host names. A stand-in for getaddrinfo keeps every query on this machine. */
#include "unit/net/harness.h"

#include <netdb.h>
#include <unistd.h>

static _Atomic(const char *) answers[2]; /* for the name "peer" */
static atomic_bool stalled;
static atomic_int begun, ended;

int __real_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **list);

int __wrap_getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                       struct addrinfo **list) {
    if (strcmp(host, "peer") != 0 || hints->ai_flags & AI_NUMERICHOST)
        return __real_getaddrinfo(host, port, hints, list);
    begun++;
    while (stalled)
        usleep(1000);
    int code = answers[0] ? __real_getaddrinfo(answers[0], port, hints, list) : EAI_NONAME;
    if (!code && answers[1])
        code = __real_getaddrinfo(answers[1], port, hints, &(*list)->ai_next);
    ended++;
    return code;
}

static void answer_with(const char *first, const char *second) {
    answers[0] = first;
    answers[1] = second;
}

static void ping_until_heard(struct host *client, link_id link, const struct host *server) {
    AWAIT((send_now(client, link, ping(1)), server->messages));
}

static void the_hosts_file_is_used(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.listen[0] = (struct address){"localhost", 0};
    struct host *server = host_start(options), *client = host_start(dialling());
    struct address address = {"localhost", port_of(server)};
    ping_until_heard(client, transport_dial(client->transport, &address), server);
    assert_int_equal(server->lines, 0);
}

static void a_name_is_followed_to_its_new_address(void **state) {
    (void)state;
    struct host *old = host_start(listening()), *client = host_start(dialling());
    struct transport_options options = listening();
    options.listen[0] = (struct address){"127.0.0.2", port_of(old)};
    struct host *moved = host_start(options);
    link_id link = transport_dial(client->transport, &(struct address){"peer", port_of(old)});
    answer_with(NULL, NULL);
    send_now(client, link, ping(1));
    AWAIT(client->downs);
    assert_true(logged(client, "cannot look up peer"));
    answer_with("127.0.0.1", NULL);
    ping_until_heard(client, link, old);
    answer_with("127.0.0.2", NULL);
    host_stop(old);
    ping_until_heard(client, link, moved);
}

static void each_address_of_a_name_is_tried(void **state) {
    (void)state;
    struct host *server = host_start(listening()), *client = host_start(dialling());
    answer_with("127.0.0.3", "127.0.0.1");
    struct address address = {"peer", port_of(server)};
    ping_until_heard(client, transport_dial(client->transport, &address), server);
    assert_int_equal(client->downs, 0);
}

static void a_link_that_reached_the_wrong_peer_tries_the_other_addresses(void **state) {
    (void)state;
    struct host *wrong = host_start(listening()), *client = host_start(dialling());
    struct transport_options options = listening();
    options.listen[0] = (struct address){"127.0.0.2", port_of(wrong)};
    struct host *right = host_start(options);
    answer_with("127.0.0.1", NULL);
    link_id link = transport_dial(client->transport, &(struct address){"peer", port_of(wrong)});
    send_now(client, link, ping(1));
    uint64_t start = clock_us();
    for (size_t ups = 1; ups <= 4; ups++) {
        AWAIT(client->ups == ups);
        transport_reconnect(client->transport, link, "it is node 2");
        assert_int_equal(client->downs, ups - 1);
    }
    assert_true(clock_us() - start >= 25000 + 50000 + 100000);
    assert_true(logged(client, "to dial again: it is node 2"));
    assert_int_equal(client->lines, 1);
    answer_with("127.0.0.1", "127.0.0.2");
    ping_until_heard(client, link, right);
    assert_int_equal(wrong->messages, 1);
}

static void the_last_address_serves_while_look_ups_fail(void **state) {
    (void)state;
    struct host *server = host_start(listening()), *client = host_start(dialling());
    answer_with("127.0.0.1", NULL);
    link_id link = transport_dial(client->transport, &(struct address){"peer", port_of(server)});
    ping_until_heard(client, link, server);
    AWAIT(client->ups);
    answer_with(NULL, NULL);
    transport_hang_up(server->transport, server->last_link);
    AWAIT((send_now(client, link, ping(1)), client->ups == 2));
    assert_true(logged(client, "cannot look up peer"));
}

static void a_connect_without_an_answer_moves_on_with_the_name(void **state) {
    (void)state;
    /* With its backlog full, a listener ignores further connects. */
    struct transport_options options = listening();
    int full = socket_bound(&options.listen[0].port);
    uint16_t port = options.listen[0].port;
    assert_int_equal(listen(full, 0), 0);
    struct host *filler = host_start(dialling());
    send_now(filler, dial_port(filler, port), ping(1));
    AWAIT(counters(filler).bytes_sent);
    options.listen[0] = (struct address){"127.0.0.2", port};
    struct host *moved = host_start(options);
    options = dialling();
    options.limits.silence_us = 160000;
    struct host *client = host_start(options);
    answer_with("127.0.0.1", NULL);
    send_now(client, transport_dial(client->transport, &(struct address){"peer", port}), ping(1));
    AWAIT(counters(client).connections);
    answer_with("127.0.0.2", NULL);
    AWAIT(moved->messages);
    assert_int_equal(client->downs, 0);
}

static struct host *start_named(uint16_t port) {
    struct transport_options options = listening();
    options.listen[0] = (struct address){"peer", port};
    return host_start(options);
}

static void a_member_waits_for_its_name_and_dials_nobody_meanwhile(void **state) {
    (void)state;
    struct host *other = host_start(listening()), *client = host_start(dialling());
    answer_with(NULL, NULL);
    struct host *member = start_named(0);
    link_id link = dial(member, other);
    AWAIT((send_now(member, link, ping(1)), member->downs >= 2));
    assert_true(logged(member, "waiting to listen on peer:0"));
    assert_int_equal(counters(other).bytes_received, 0);
    answer_with("127.0.0.1", NULL);
    ping_until_heard(member, link, other);
    ping_until_heard(client, dial(client, member), member);
    assert_true(logged(member, "now listening on peer:"));
}

static void members_that_trade_addresses_trade_their_sockets(void **state) {
    (void)state;
    answer_with("127.0.0.1", NULL);
    struct host *member = start_named(0), *client = host_start(dialling());
    AWAIT(listener_is_ready(member->transport->listener));
    struct transport_options options = listening();
    options.listen[0] = (struct address){"127.0.0.2", port_of(member)};
    struct host *other = host_start(options);
    answer_with("127.0.0.2", NULL);
    AWAIT(logged(member, "Address already in use"));
    host_stop(other);
    ping_until_heard(client, transport_dial(client->transport, options.listen), member);
    options.listen[0] = (struct address){"127.0.0.1", port_of(member)};
    host_start(options);
}

static void a_stalled_look_up_holds_up_nothing(void **state) {
    (void)state;
    struct host *server = host_start(listening()), *client = host_start(impatient(dialling()));
    AWAIT(ended == begun);
    int before = begun;
    stalled = true;
    link_id link = transport_dial(client->transport, &(struct address){"peer", port_of(server)});
    AWAIT((send_now(client, link, ping(1)), client->downs >= 2 && begun > before));
    assert_true(logged(client, "takes too long"));
    assert_int_equal(begun, before + 1);
    ping_until_heard(client, dial(client, server), server);
    host_stop(client);
    stalled = false;
    AWAIT(ended == begun);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(a_stalled_look_up_holds_up_nothing),
        NET_TEST(the_hosts_file_is_used),
        NET_TEST(a_name_is_followed_to_its_new_address),
        NET_TEST(each_address_of_a_name_is_tried),
        NET_TEST(a_member_waits_for_its_name_and_dials_nobody_meanwhile),
        NET_TEST(members_that_trade_addresses_trade_their_sockets),
        NET_TEST(a_link_that_reached_the_wrong_peer_tries_the_other_addresses),
        NET_TEST(the_last_address_serves_while_look_ups_fail),
        NET_TEST(a_connect_without_an_answer_moves_on_with_the_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
