/* Files that are valid, but do not do what they seem to. */
#include "unit/config/reading.h"

#include <unistd.h>

#define BDB THREE "storage-backend bdb\n"
#define LMDB THREE "storage-backend lmdb\n"
#define WAL THREE "storage-backend wal\n"

static void assert_warns(const char *text, const char *const *parts) {
    struct evpaxos_config *config = read_text(text);
    size_t count = 0;
    for (; parts[count]; count++)
        assert_contains(config->warnings[count].text, parts[count]);
    assert_string_equal(config->warnings[count].text, "");
    assert_int_equal(config->warning_count, count);
    evpaxos_config_free(config);
}

#define WARNS(text, ...) assert_warns(text, (const char *const[]){__VA_ARGS__, NULL})
#define QUIET(text) WARNS(text, NULL)

static void another_backends_path_is_not_followed_in_silence(void **state) {
    (void)state;
    WARNS(LMDB "bdb-env-path /srv/log",
          "t.conf:5: bdb-env-path is ignored, since storage-backend is lmdb; write storage-path",
          "t.conf:4: the lmdb store is under /tmp, a temporary directory");
    WARNS(WAL "lmdb-env-path /srv/log", "lmdb-env-path is ignored", "the wal store is under /tmp");
}

static void every_ignored_key_is_named(void **state) {
    (void)state;
    WARNS(THREE "storage-path /a\nacceptor-trash-files no\nbdb-env-path /b\nbdb-db-filename c\n"
                "bdb-sync no\nbdb-cachesize 1mb\nlmdb-env-path /d\nlmdb-sync no\nlmdb-mapsize 1gb",
          ":4: storage-path is ignored, since storage-backend is memory", ":5: acceptor-trash",
          ":6: bdb-env-path", ":7: bdb-db-filename", ":8: bdb-sync", ":9: bdb-cachesize",
          ":10: lmdb-env-path", ":11: lmdb-sync", ":12: lmdb-mapsize");
    WARNS(BDB "storage-path /a\nbdb-env-path /b\nlmdb-sync no",
          ":5: storage-path is ignored, since bdb-env-path on line 6 wins", ":7: lmdb-sync");
    WARNS(THREE "quorum-picker all\ngroup-2 2", ":5: group-2 is ignored");
    WARNS(THREE "tls-name client a\ntls-name client b", ":5: tls-name is ignored");
    QUIET(BDB "storage-path /a\nbdb-sync no\nbdb-cachesize 1mb\ngroup-2 2");
    QUIET(LMDB "lmdb-env-path /a\nlmdb-sync no\nlmdb-mapsize 1gb");
}

static void a_temporary_directory_is_known_however_it_is_spelt(void **state) {
    (void)state;
    WARNS(BDB "bdb-env-path //tmp/./a", ":5: the bdb store is under /tmp,");
    WARNS(WAL "storage-path /../srv/../dev/shm/%i", "under /dev/shm,");
    WARNS(LMDB "storage-path /run/", "under /run,");
    QUIET(BDB "storage-path /tmpdisk/a");
    QUIET(BDB "storage-path /tmp/../srv/a");
    QUIET(BDB "acceptor-trash-files yes");
    assert_int_equal(chdir("/tmp"), 0);
    WARNS(BDB "storage-path a", "under /tmp,");
    assert_int_equal(chdir("/"), 0);
    QUIET(BDB "storage-path a");
}

static void repeats_leave_room_for_the_other_warnings(void **state) {
    (void)state;
    char text[1024] = BDB;
    for (size_t i = 0; i < 2 * MAX_CONFIG_WARNINGS; i++)
        snprintf(text + strlen(text), 16, "join no\n");
    WARNS(text, ":6: this join", ":7: this join", ":8: this join", ":9: this join", "under /tmp");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_backends_path_is_not_followed_in_silence),
        cmocka_unit_test(every_ignored_key_is_named),
        cmocka_unit_test(a_temporary_directory_is_known_however_it_is_spelt),
        cmocka_unit_test(repeats_leave_room_for_the_other_warnings),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
