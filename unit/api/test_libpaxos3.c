/* What programs written for LibPaxos3 rely on. */
#include "app.h"

#include <event2/buffer.h>
#include <evpaxos.h>
#include <stdalign.h>

struct reader {
    unsigned iid, count;
    uint64_t next_number;
    size_t bytes;
    struct evpaxos_replica *replica;
    unsigned free_at;
};

static char value[1 << 20];

/* Values of 8 bytes or more begin with their number. */
static void on_deliver(unsigned iid, char *bytes, size_t size, void *arg) {
    struct reader *reader = arg;
    assert_int_equal(iid, ++reader->iid);
    assert_int_equal((uintptr_t)bytes % alignof(max_align_t), 0);
    if (size >= sizeof(uint64_t))
        assert_int_equal(*(uint64_t *)bytes, reader->next_number++);
    memset(bytes, 0xff, size); /* must reach no other reader */
    reader->count++;
    reader->bytes += size;
    if (iid == reader->free_at) {
        evpaxos_replica_free(reader->replica);
        reader->replica = NULL;
    }
}

static char *numbered(uint64_t number) {
    return memcpy(value, &number, sizeof number);
}

static void start(struct reader *reader, int id) {
    reader->replica = evpaxos_replica_init(id, CONFIG_PATH, on_deliver, reader, fixture.base);
    assert_non_null(reader->replica);
}

static struct bufferevent *connect_raw(int position) {
    int connection = connect_to(fixture.first_port + position);
    assert_int_equal(evutil_make_socket_nonblocking(connection), 0);
    struct bufferevent *raw =
        bufferevent_socket_new(fixture.base, connection, BEV_OPT_CLOSE_ON_FREE);
    bufferevent_set_max_single_write(raw, 1 << 20);
    return raw;
}

static void hang_up(struct bufferevent *raw) {
    bufferevent_free(raw);
    run_once();
}

static void submits_wait_for_the_cluster_beyond_any_queue(void **state) {
    (void)state;
    configure(2, "");
    struct reader readers[2] = {0};
    start(&readers[1], 1);
    assert_int_equal(evpaxos_replica_count(readers[1].replica), 2);
    uint64_t count = 0;
    while (fpaxos_submit(evpaxos_replica_node(readers[1].replica), numbered(count), sizeof value, 0,
                         NULL, NULL) == FPAXOS_OK)
        count++;
    for (int i = 0; i < 40; i++)
        evpaxos_replica_submit(readers[1].replica, numbered(count++), i % 2 ? 8 : sizeof value);
    run_for(20);
    start(&readers[0], 0);
    RUN_UNTIL(readers[1].count);
    evpaxos_replica_submit(readers[1].replica, numbered(count++), 8);
    for (int id = 0; id < 2; id++)
        RUN_UNTIL(readers[id].count == count);
    for (int id = 0; id < 2; id++)
        evpaxos_replica_free(readers[id].replica);
}

static void raw_submits_reach_the_log_through_any_proposer(void **state) {
    (void)state;
    configure(3, "");
    struct reader readers[3] = {0};
    for (int id = 0; id < 3; id++)
        start(&readers[id], id);
    static const int sizes[] = {0, 1, 8, 255, 256, 65535, 65536, sizeof value};
    uint64_t number = 0;
    size_t bytes = 0;
    for (unsigned id = 0; id < 3; id++) {
        struct bufferevent *raw = connect_raw((int)id);
        bufferevent_enable(raw, EV_READ);
        for (int i = 0; i < 8; i++) {
            paxos_submit(raw, numbered(sizes[i] < 8 ? 0 : number++), sizes[i]);
            bytes += (size_t)sizes[i];
        }
        RUN_UNTIL(readers[id].count == 8 * (id + 1));
        assert_int_equal(readers[id].bytes, bytes);
        assert_int_equal(evbuffer_get_length(bufferevent_get_input(raw)), 0);
        hang_up(raw);
    }
    for (int id = 0; id < 3; id++)
        evpaxos_replica_free(readers[id].replica);
}

static void a_raw_submitter_is_held_back_and_loses_nothing(void **state) {
    (void)state;
    configure(0, "acceptor 0 @0\nproposer 0 @1\n");
    struct evproposer *proposer = evproposer_init(0, CONFIG_PATH, fixture.base);
    evproposer_set_instance_id(proposer, 1000);
    struct bufferevent *raw = connect_raw(1);
    for (uint64_t number = 0; number < 128; number++)
        paxos_submit(raw, numbered(number), sizeof value);
    struct evbuffer *unsent = bufferevent_get_output(raw);
    for (size_t before = 0; before != evbuffer_get_length(unsent); run_for(100))
        before = evbuffer_get_length(unsent);
    assert_true(evbuffer_get_length(unsent) > 0);

    struct reader reader = {0};
    struct evacceptor *acceptor = evacceptor_init(0, CONFIG_PATH, fixture.base);
    struct evlearner *learner = evlearner_init(CONFIG_PATH, on_deliver, &reader, fixture.base);
    RUN_UNTIL(reader.count == 128);
    RUN_UNTIL(fpaxos_leader(evproposer_node(proposer)) == 0);
    hang_up(raw);
    evlearner_free(learner);
    evacceptor_free(acceptor);
    evproposer_free(proposer);
}

static void paxos_submit_writes_the_documented_frame(void **state) {
    (void)state;
    struct bufferevent *raw = bufferevent_socket_new(fixture.base, -1, 0);
    struct evbuffer *output = bufferevent_get_output(raw);
    paxos_submit(raw, value, -1);
    paxos_submit(raw, value, FPAXOS_MAX_VALUE_SIZE + 1);
    paxos_submit(raw, "abc", 3);
    assert_int_equal(evbuffer_get_length(output), 7);
    assert_memory_equal(evbuffer_pullup(output, -1),
                        "\x92\x08\xc4\x03"
                        "abc",
                        7);
    hang_up(raw);
}

static void a_reader_resumes_after_its_instance_id(void **state) {
    (void)state;
    configure(2, "quorum-1 1\n");
    struct evpaxos_replica *silent = evpaxos_replica_init(0, CONFIG_PATH, NULL, NULL, fixture.base);
    for (uint64_t number = 0; number < 50; number++)
        evpaxos_replica_submit(silent, numbered(number), 8);
    struct reader late = {.iid = 20, .next_number = 20}, later = {.iid = 45, .next_number = 45};
    start(&late, 1);
    evpaxos_replica_set_instance_id(late.replica, 20);
    struct evlearner *learner = evlearner_init(CONFIG_PATH, on_deliver, &later, fixture.base);
    evlearner_set_instance_id(learner, 45);
    RUN_UNTIL(late.iid == 50 && later.iid == 50);
    assert_true(late.count == 30 && later.count == 5);
    evlearner_free(learner);
    evpaxos_replica_free(late.replica);
    evpaxos_replica_free(silent);
}

static void note_number(unsigned iid, char *bytes, size_t size, void *last) {
    (void)iid;
    assert_int_equal(size, sizeof(uint64_t));
    *(uint64_t *)last = *(uint64_t *)bytes;
}

/* LibPaxos3's client waits for its first value, which it sends before its learner has connected. */
static void a_learner_that_skips_history_misses_nothing_newer(void **state) {
    (void)state;
    configure(3, "learner-catch-up no\n");
    for (int id = 0; id < 3; id++)
        apps[id].no_deliver = true;
    open_replicas(3);
    await_leader(3);
    static uint64_t last;
    for (uint64_t number = 1; number <= 12; number++) {
        struct bufferevent *raw = connect_raw((int)(number % 3));
        struct evlearner *learner = evlearner_init(CONFIG_PATH, note_number, &last, fixture.base);
        paxos_submit(raw, numbered(number), 8);
        RUN_UNTIL(last == number);
        evlearner_free(learner);
        hang_up(raw);
    }
}

static void trim_through(bool learner_sends) {
    configure(1, "");
    struct reader reader = {0}, watcher = {0};
    start(&reader, 0);
    struct evlearner *learner = evlearner_init(CONFIG_PATH, on_deliver, &watcher, fixture.base);
    for (unsigned number = 0; number < 80; number++) {
        evpaxos_replica_submit(reader.replica, numbered(number), sizeof value);
        RUN_UNTIL(watcher.count > number);
        if (number == 40 && learner_sends)
            evlearner_send_trim(learner, 30);
        else if (number == 40)
            evpaxos_replica_send_trim(reader.replica, 30);
    }
    struct app *late = app_open(0, FPAXOS_LEARNER);
    RUN_UNTIL(late->error == FPAXOS_STRANDED);
    assert_in_range(fpaxos_first_kept_index(late->node), 2, 31);
    assert_int_equal(fpaxos_first_kept_index(evlearner_node(learner)), 0);
    evlearner_free(learner);
    evpaxos_replica_free(reader.replica);
}

static void a_replica_trims(void **state) {
    (void)state;
    trim_through(false);
}

static void a_learner_trims(void **state) {
    (void)state;
    trim_through(true);
}

static void a_replica_may_be_freed_from_its_callback(void **state) {
    (void)state;
    configure(1, "");
    struct reader reader = {.free_at = 5};
    start(&reader, 0);
    for (uint64_t number = 0; number < 50; number++)
        evpaxos_replica_submit(reader.replica, numbered(number), 8);
    RUN_UNTIL(!reader.replica);
    run_for(20);
    assert_int_equal(reader.count, 5);
}

static void failures_return_null(void **state) {
    (void)state;
    configure(1, "");
    assert_null(evpaxos_replica_init(1, CONFIG_PATH, NULL, NULL, fixture.base));
    assert_null(evlearner_init("missing.conf", on_deliver, NULL, fixture.base));
    assert_null(evacceptor_init(-1, CONFIG_PATH, fixture.base));
    assert_null(evproposer_init(0, NULL, fixture.base));
    evpaxos_replica_free(NULL);
}

int main(void) {
    paxos_config.verbosity = PAXOS_LOG_QUIET;
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(submits_wait_for_the_cluster_beyond_any_queue),
        FIXTURE_TEST(raw_submits_reach_the_log_through_any_proposer),
        FIXTURE_TEST(a_raw_submitter_is_held_back_and_loses_nothing),
        FIXTURE_TEST(paxos_submit_writes_the_documented_frame),
        FIXTURE_TEST(a_reader_resumes_after_its_instance_id),
        FIXTURE_TEST(a_learner_that_skips_history_misses_nothing_newer),
        FIXTURE_TEST(a_replica_trims),
        FIXTURE_TEST(a_learner_trims),
        FIXTURE_TEST(a_replica_may_be_freed_from_its_callback),
        FIXTURE_TEST(failures_return_null),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
