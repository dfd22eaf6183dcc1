/* The global paxos_config, and the log functions that obey it. */
#include "unit/config/reading.h"

#include <errno.h>
#include <unistd.h>

static struct paxos_config original;

static int restore_defaults(void **state) {
    (void)state;
    paxos_config = original;
    return 0;
}

static void the_file_overrides_the_defaults_and_each_config_keeps_a_copy(void **state) {
    (void)state;
    static char path[] = "/srv/a";
    paxos_config.storage_backend = PAXOS_LMDB_STORAGE;
    paxos_config.lmdb_env_path = path;
    paxos_config.bdb_env_path = NULL;
    paxos_config.proposer_timeout = 7;
    paxos_config.verbosity = PAXOS_LOG_ERROR;
    paxos_config.group_1 = 9;
    struct evpaxos_config *first = read_text(THREE "verbosity debug\nproposer-timeout 2");
    path[5] = 'b';
    struct evpaxos_config *second = read_text(THREE);

    assert_int_equal(paxos_config.verbosity, PAXOS_LOG_ERROR);
    assert_int_equal(first->verbosity, PAXOS_LOG_DEBUG);
    assert_int_equal(second->verbosity, PAXOS_LOG_ERROR);
    assert_int_equal(first->max_retry_us, 2000000);
    assert_int_equal(second->max_retry_us, 7000000);
    assert_int_equal(first->storage_backend, BACKEND_LMDB);
    assert_string_equal(first->lmdb_env_path, "/srv/a");
    assert_string_equal(second->lmdb_env_path, "/srv/b");
    assert_string_equal(first->bdb_env_path, "/tmp/acceptor");
    assert_int_equal(first->group[PHASE_1], 3);
    evpaxos_config_free(first);
    evpaxos_config_free(second);
}

static void default_quorums_are_checked_like_the_files(void **state) {
    (void)state;
    paxos_config.quorum_1 = 2;
    assert_quorums(FOUR, 2, 3);
    assert_quorums(FOUR "quorum-1 4", 4, 1);
    assert_quorums(FOUR "quorum-2 4", 2, 4);
    assert_quorums(FOUR "quorum-grid 4 1", 4, 1);
    assert_refused(FOUR "quorum-2 2", "t.conf:5: with the quorum sizes in paxos_config: ");
    assert_refused(FOUR "quorum-2 9", "t.conf:5: quorum-2: ");
    paxos_config.quorum_2 = 2;
    assert_refused(FOUR, "t.conf: with the quorum sizes in paxos_config: ");
}

static void a_bad_default_is_named(void **state) {
    (void)state;
    paxos_config.proposer_timeout = -1;
    assert_refused(THREE, "paxos_config.proposer_timeout is -1");
    paxos_config.storage_backend = (paxos_storage_backend)3;
    assert_refused(THREE, "paxos_config.storage_backend is 3");
}

static void log_lines_obey_the_verbosity_and_stay_one_line(void **state) {
    (void)state;
    int ends[2], saved = dup(STDERR_FILENO);
    assert_int_equal(pipe(ends), 0);
    dup2(ends[1], STDERR_FILENO);
    errno = EAGAIN;
    paxos_log_debug("hidden");
    paxos_log_info("%s %d\n", "two\nlines", 7);
    int errno_after = errno;
    assert_null(evpaxos_config_read(SOURCE_DIR "/missing.conf"));
    paxos_config.verbosity = PAXOS_LOG_QUIET;
    paxos_log_error("hidden");
    dup2(saved, STDERR_FILENO);
    close(ends[1]);

    char text[4096] = "";
    assert_true(read(ends[0], text, sizeof text - 1) > 0);
    assert_contains(text, "Z info two\\x0alines 7\n");
    assert_contains(text, "Z error " SOURCE_DIR "/missing.conf: cannot read");
    assert_null(strstr(text, "hidden"));
    assert_int_equal(errno_after, EAGAIN);
    close(ends[0]);
    close(saved);
}

#define TEST(name) cmocka_unit_test_teardown(name, restore_defaults)

int main(void) {
    original = paxos_config;
    const struct CMUnitTest tests[] = {
        TEST(the_file_overrides_the_defaults_and_each_config_keeps_a_copy),
        TEST(default_quorums_are_checked_like_the_files),
        TEST(a_bad_default_is_named),
        TEST(log_lines_obey_the_verbosity_and_stay_one_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
