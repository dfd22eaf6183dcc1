/* Memory and descriptors stay bounded, and peers are served meanwhile. */
#include "unit/net/harness.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

enum { MIB = 1 << 20 };

static void assert_serves(struct host *server, size_t value_size) {
    struct host *client = host_start(dialling());
    server->echoes = true;
    send_value(client, dial(client, server), pattern(0, value_size));
    AWAIT(client->messages);
}

static void queues_to_peers_that_never_read_are_bounded(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.limits.link_queue_bytes = MIB;
    options.limits.total_queue_bytes = 4 * MIB;
    struct host *server = host_start(options);
    for (size_t peers = 1; peers <= 6; peers++) {
        link_id link = deaf_peer(server, &(int){0});
        for (uint64_t drops = counters(server).messages_dropped;
             counters(server).messages_dropped == drops;)
            send_value(server, link, pattern(0, 50000));
        assert_true(counters(server).queued_bytes <= (peers < 3 ? peers : 3) * MIB + 100);
    }
    assert_serves(server, 100);
    struct host *member = host_start(listening());
    send_value(server, dial(server, member), pattern(0, MIB / 2));
    AWAIT(member->messages);
}

static void a_peer_that_talks_but_never_reads_is_closed(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    int fd;
    link_id link = deaf_peer(server, &fd);
    send_value(server, link, pattern(0, 16 * MIB));
    /* Ticks by hand: on a timer, a ping that TCP holds back would pass for silence. */
    for (size_t ticks = 0; counters(server).connections; ticks++) {
        assert_true(ticks < 1000);
        size_t messages = server->messages;
        WRITE(fd, "\x02\x91\x00");
        AWAIT(server->messages > messages);
        link_tick(link_find(server->transport, link));
    }
    assert_true(logged(server, "stopped reading"));
    assert_int_equal(counters(server).queued_bytes, 0);
}

static void a_stalled_queue_gives_way_to_a_live_one(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.limits.total_queue_bytes = 24 * MIB;
    struct host *server = host_start(options);
    link_id link = deaf_peer(server, &(int){0});
    send_value(server, link, pattern(0, 16 * MIB));
    struct host *member = host_start(listening());
    /* Ticks by hand: on a timer, the member's link would have a deadline for its 16 MiB. */
    for (size_t ticks = 0; ticks < 2; ticks++)
        link_tick(link_find(server->transport, link));
    send_value(server, dial(server, member), pattern(0, 16 * MIB));
    assert_true(logged(server, "others need the memory"));
    assert_int_equal(counters(server).messages_dropped, 0);
    AWAIT(member->messages);
}

static void an_oversized_message_is_dropped_by_its_sender(void **state) {
    (void)state;
    struct host *client = host_start(dialling()), *server = host_start(listening());
    send_value(client, dial(client, server), pattern(0, MAX_FRAME_BYTES));
    assert_true(logged(client, "too large to send"));
    assert_int_equal(counters(client).queued_bytes, 0);
}

static void unfinished_frames_share_a_limit_and_give_way(void **state) {
    (void)state;
    struct transport_options options = impatient(listening());
    options.limits.total_input_bytes = 4 * MIB;
    struct host *server = host_start(options);
    static const char start[1000] = HELLO "\xce\x00\x10\x00\x00";
    for (size_t i = 0; i < 6; i++)
        socket_write(socket_to(server), start, sizeof start);
    struct host *client = host_start(dialling());
    AWAIT(counters(server).input_bytes >= 2 * MIB);
    send_value(client, dial(client, server), pattern(0, MIB));
    AWAIT((assert_true(counters(server).input_bytes <= 4 * MIB), server->messages));
    assert_true(logged(server, "holds memory that others are waiting for"));
    assert_int_equal(client->downs, 0);
}

static void paused_submitters_leave_memory_for_peers(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.limits.total_input_bytes = 4 * MIB;
    struct host *server = host_start(options);
    server->raw_room = 0;
    enum { SUBMITTERS = 60, VALUE = 140000 };
    static const uint8_t submit[7 + VALUE] = {
        0x92, 8, 0xc6, 0, VALUE >> 16, VALUE >> 8 & 0xff, VALUE & 0xff};
    for (size_t i = 0; i < SUBMITTERS; i++) {
        socket_write(socket_to(server), submit, sizeof submit);
        turn();
    }
    assert_serves(server, MIB);
    assert_in_range(counters(server).input_bytes, MIB, 2 * MIB + SUBMITTERS * 512);
    server->raw_room = SIZE_MAX;
    transport_resume(server->transport);
    AWAIT(server->raw_values == SUBMITTERS);
    assert_int_equal(counters(server).input_bytes + server->lines, 0);
}

static void strangers_make_way_for_peers_and_submitters_stay(void **state) {
    (void)state;
    struct transport_options options = listening();
    options.limits.connections = 6;
    struct host *server = host_start(options);
    int submitters[4];
    for (size_t i = 0; i < 4; i++) {
        WRITE(submitters[i] = socket_to(server), "\x92\x08\xc4\x00");
        AWAIT(server->raw_values + counters(server).connections_refused == i + 1);
    }
    assert_true(logged(server, "too many paxos_submit connections"));
    for (size_t i = 0; i < 50; i++)
        socket_to(server);
    for (size_t i = 0; i < 3; i++)
        assert_serves(server, 0);
    assert_int_equal(counters(server).connections, 6);
    int extra = socket_to(server);
    AWAIT(socket_ended(extra, NULL));
    assert_true(logged(server, "refused: there are too many connections (6)"));
    assert_int_equal(server->downs, 0);
    WRITE(submitters[0], "\x92\x08\xc4\x00");
    AWAIT(server->raw_values == 4);
}

static rlim_t limit_descriptors(rlim_t count) {
    struct rlimit limit;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){count, limit.rlim_max}), 0);
    return limit.rlim_cur;
}

static void idle_strangers_leave_descriptors_for_the_store(void **state) {
    (void)state;
    enum { LIMIT = 64, STRANGERS = 100, FILES = 20 };
    struct host *server = host_start(listening());
    int strangers[STRANGERS], files[FILES];
    /* Their own ends go above the limit, as if they were in another process. */
    for (size_t i = 0; i < STRANGERS; i++) {
        int fd = socket_to(server);
        strangers[i] = fcntl(fd, F_DUPFD, LIMIT);
        socket_close(fd);
    }
    rlim_t before = limit_descriptors(LIMIT);
    assert_serves(server, 0);
    for (size_t i = 0; i < FILES; i++)
        files[i] = open("/dev/null", O_RDONLY);
    limit_descriptors(before);
    for (size_t i = 0; i < FILES; i++)
        assert_int_equal(close(files[i]), 0);
    for (size_t i = 0; i < STRANGERS; i++)
        close(strangers[i]);
}

static void running_out_of_descriptors_does_not_spin(void **state) {
    (void)state;
    struct host *server = host_start(listening());
    WRITE(socket_to(server), HELLO "\x02\x91\x00");
    int lowest_free = open("/dev/null", O_RDONLY);
    close(lowest_free);
    rlim_t before = limit_descriptors((rlim_t)lowest_free);
    /* Each pass blocks until something happens, so a readable listener would make thousands. */
    size_t passes = 0;
    for (uint64_t began = clock_us(); !passes || clock_us() - began < 300000; passes++)
        event_base_loop(loop, EVLOOP_ONCE);
    limit_descriptors(before);
    assert_in_range(passes, 1, 20);
    assert_true(logged(server, "Too many open files"));
    AWAIT(server->messages);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        NET_TEST(queues_to_peers_that_never_read_are_bounded),
        NET_TEST(a_peer_that_talks_but_never_reads_is_closed),
        NET_TEST(a_stalled_queue_gives_way_to_a_live_one),
        NET_TEST(an_oversized_message_is_dropped_by_its_sender),
        NET_TEST(unfinished_frames_share_a_limit_and_give_way),
        NET_TEST(paused_submitters_leave_memory_for_peers),
        NET_TEST(strangers_make_way_for_peers_and_submitters_stay),
        NET_TEST(idle_strangers_leave_descriptors_for_the_store),
        NET_TEST(running_out_of_descriptors_does_not_spin),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
