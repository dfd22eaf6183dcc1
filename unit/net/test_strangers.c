/* Whatever else connects: LibPaxos3's submitters, other clusters, and other protocols. */
#include "unit/net/harness.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void write_raw(int fd, size_t number, size_t size) {
    uint8_t prefix[] = {0x92, 8, 0xc6, size >> 24, size >> 16, size >> 8, size};
    struct blob *value = pattern(number, size);
    socket_write(fd, prefix, sizeof prefix);
    socket_write(fd, value->bytes, size);
    blob_release(value);
}

static void raw_submits_arrive_in_order_and_get_no_answer(void **state) {
    (void)state;
    static const size_t sizes[] = {0, 1, 64, 255, 300, 70000, MAX_VALUE_BYTES, 2};
    struct host *server = host_start(impatient(listening()));
    server->checks_raw = true;
    int fd = socket_to(server);
    size_t count = sizeof sizes / sizeof *sizes, bytes = 0, received = 0;
    for (size_t i = 0; i < count; bytes += sizes[i++]) {
        if (i < 2)
            run_for(300000);
        write_raw(fd, i, sizes[i]);
    }
    shutdown(fd, SHUT_WR);
    AWAIT(socket_ended(fd, &received));
    assert_int_equal(server->raw_values, count);
    assert_int_equal(server->raw_bytes, bytes);
    assert_int_equal(received + server->lines + server->downs, 0);
}

static void a_refused_value_pauses_its_connection_and_nothing_is_lost(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    server->checks_raw = true;
    server->raw_room = 0;
    int fd = socket_to(server);
    enum { COUNT = 200 };
    for (size_t i = 0; i < COUNT; i++)
        write_raw(fd, i, i == 100 ? 150000 : i);
    socket_close(fd);
    AWAIT(server->raw_refusals);
    run_for(20000);
    assert_int_equal(server->raw_refusals, 1);
    for (size_t i = 1; i <= COUNT; i++) {
        server->raw_room = 1;
        transport_resume(server->transport);
        assert_int_equal(server->raw_values, i - 1);
        AWAIT(server->raw_values == i && (server->raw_refusals == i + 1 || i == COUNT));
    }
    AWAIT(!counters(server).connections);
    assert_int_equal(counters(server).input_bytes + server->lines, 0);
}

#define SIX_TIMES(literal) literal literal literal literal literal literal

static void paused_submitters_take_turns(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    server->raw_room = 0;
    /* In one write each: a submitter whose next value TCP holds back would miss its turn. */
    WRITE(socket_to(server), SIX_TIMES("\x92\x08\xc4\x01v"));
    AWAIT(server->raw_refusals == 1);
    WRITE(socket_to(server), SIX_TIMES("\x92\x08\xc4\x02vv"));
    AWAIT(server->raw_refusals == 2);
    for (size_t i = 0; i < 6; i++) {
        server->raw_room = 1;
        transport_resume(server->transport);
        AWAIT(!server->raw_room);
    }
    assert_int_equal(server->raw_bytes, 3 * 1 + 3 * 2);
}

#define CASE(bytes, words, answered)                                                               \
    { bytes, sizeof(bytes) - 1, words, answered }

static void each_stranger_gets_one_line_and_a_close(void **state) {
    (void)state;
    static const struct {
        const char *bytes;
        size_t size;
        const char *words;
        bool answered;
    } cases[] = {
        CASE("GET /health HTTP/1.1\r\n\r\n", "speaks HTTP", false),
        CASE("\x16\x03\x01\x02\x00\x01", "speaks TLS", false),
        CASE("\x93\x00\x01\x65", "LibPaxos3's protocol", false),
        CASE("SSH-2.0\r\n", "does not speak the fpaxos protocol", false),
        CASE("\xdd\x02\x00\x00\x00", "does not speak the fpaxos protocol", false),
        CASE("\x92\x08\xc4\x00\x93\x05\x01\x02", "only paxos_submit's", false),
        CASE("\x92\x08\xc6\x01\x00\x00\x01", "16777217 bytes is over the limit", false),
        CASE("\246fpaxos\x02", "wire versions differ", true),
        CASE("\246fpaxos\x01\xcd\x04\x01", "1025 bytes is over the limit", true),
        CASE("\246fpaxos\x01\x02\x91\x00", "must be a hello", true),
        CASE("\246fpaxos\x01\x02\x91\x78", "malformed hello", true),
        CASE("\246fpaxos\x01\x07\x92\x78\xc4\x03\n\x1b\xff", "\"\\x0a\\x1b\\xff\"", true),
        CASE(HELLO "\xce\x7f\xff\xff\xff", "over the limit", true),
        CASE(HELLO "\x02\x92\x00", "malformed frame", true),
        CASE(HELLO "\x04\x92\x79\xcc\x80", "out of range", true),
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct host *server = host_start(listening());
        for (size_t repeat = 0; repeat < 3; repeat++) {
            int fd = socket_to(server);
            size_t received = 0;
            socket_write(fd, cases[i].bytes, cases[i].size);
            AWAIT(socket_ended(fd, &received));
            assert_int_equal(received > 0, cases[i].answered);
            socket_close(fd);
        }
        if (!logged(server, cases[i].words) || !logged(server, "connection from 127.0.0.1:"))
            fail_msg("case %zu logged: %s", i, server->log);
        assert_int_equal(server->lines, 1);
        assert_int_equal(server->messages, 0);
        assert_int_equal(counters(server).connections_refused, 3);
        AWAIT(!counters(server).connections);
    }
}

static void only_a_proposer_takes_raw_submits(void **state) {
    (void)state;
    struct host *server = host_try(impatient(listening()), false, NULL);
    int submitter = socket_to(server), mute = socket_to(server);
    WRITE(submitter, "\x92\x08\xc4\x01v");
    AWAIT(socket_ended(submitter, NULL) && socket_ended(mute, NULL));
    assert_true(logged(server, "not a proposer"));
}

static void an_unfinished_handshake_has_a_deadline(void **state) {
    (void)state;
    struct host *server = host_start(impatient(listening()));
    int early = socket_to(server), late = socket_to(server);
    WRITE(early, "\246fp");
    WRITE(late, "\246fpaxos\x01\x04");
    AWAIT(socket_ended(early, NULL) && socket_ended(late, NULL));
    assert_true(logged(server, "did not finish the handshake"));
}

static void assert_both_refuse(struct host *client, struct host *server, const char *words) {
    send_value(client, dial(client, server), pattern(0, 4 << 20));
    AWAIT(client->downs);
    assert_true(logged(client, words));
    assert_true(logged(server, words));
    assert_int_equal(client->ups + server->messages + server->downs, 0);
}

static void another_cluster_is_refused_by_name(void **state) {
    (void)state;
    struct transport_options red = dialling(), blue = listening();
    red.cluster_name = "red";
    blue.cluster_name = "blue";
    assert_both_refuse(host_start(red), host_start(blue), "cluster-name \"red\" is not \"blue\"");
}

static void fingerprints_must_agree_unless_one_is_zero(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    client->fingerprint = 1;
    server->fingerprint = 2;
    assert_both_refuse(client, server, "different quorum rules");
    static const uint64_t pairs[][2] = {{0, 2}, {1, 0}, {UINT64_MAX, UINT64_MAX}};
    for (size_t i = 0; i < 3; i++) {
        client->fingerprint = pairs[i][0];
        server->fingerprint = pairs[i][1];
        send_now(client, dial(client, server), ping(i));
        AWAIT(server->messages == i + 1 && client->ups == i + 1);
    }
}

/* In a network namespace of its own, where nothing can reach the port. */
static void listening_beyond_loopback_warns_once(void **state) {
    (void)state;
    enum { WARNED_ONCE, DID_NOT, NO_NAMESPACE };
    pid_t child = fork();
    if (!child) {
        if (unshare(CLONE_NEWNET) && unshare(CLONE_NEWUSER | CLONE_NEWNET))
            _exit(NO_NAMESPACE);
        loop = event_base_new();
        struct transport_options options = dialling();
        options.listen[options.listen_count++] = (struct address){"0.0.0.0", 8800};
        options.listen[options.listen_count++] = (struct address){"0.0.0.0", 8801};
        struct host *server = host_try(options, true, NULL);
        _exit(server && server->lines == 1 && logged(server, "without TLS") ? WARNED_ONCE
                                                                            : DID_NOT);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFEXITED(status));
    if (WEXITSTATUS(status) == NO_NAMESPACE)
        skip();
    assert_int_equal(WEXITSTATUS(status), WARNED_ONCE);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(raw_submits_arrive_in_order_and_get_no_answer),
        NET_TEST(a_refused_value_pauses_its_connection_and_nothing_is_lost),
        NET_TEST(paused_submitters_take_turns),
        NET_TEST(each_stranger_gets_one_line_and_a_close),
        NET_TEST(only_a_proposer_takes_raw_submits),
        NET_TEST(an_unfinished_handshake_has_a_deadline),
        NET_TEST(another_cluster_is_refused_by_name),
        NET_TEST(fingerprints_must_agree_unless_one_is_zero),
        NET_TEST(listening_beyond_loopback_warns_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
