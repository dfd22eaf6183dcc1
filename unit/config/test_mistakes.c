/* Every mistake names the file, the line and the remedy. */
#include "unit/config/reading.h"

static const struct {
    const char *text;
    int line;
    const char *problem, *remedy;
} mistakes[] = {
    {"", 0, "no replica or acceptor", "add a line"},
    {"proposer 0 h 1", 0, "no replica or acceptor", "add a line"},
    {THREE "qourum-1 2", 4, "unknown key 'qourum-1'", "did you mean 'quorum-1'?"},
    {THREE "quorum_2 2", 4, "unknown key", "did you mean 'quorum-2'?"},
    {THREE "quorum\xe2\x80\x93grid 3 1", 4, "quorum\\xe2\\x80\\x93grid", "mean 'quorum-grid'?"},
    {THREE "backend bdb", 4, "unknown key", "did you mean 'storage-backend'?"},
    {THREE "replcia 3 h 1", 4, "unknown key", "did you mean 'replica'?"},
    {THREE "// a note", 4, "unknown key '//'", "start a comment with '#'"},
    {THREE "\x1b[2J%s%n 1", 4, "unknown key '\\x1b[2j%s%n'", "see the keys"},
    {THREE "quorum-1=2", 4, "'=' does not belong", "write 'quorum-1 "},
    {THREE "verbosity: info", 4, "':' does not belong", "write 'verbosity "},
    {THREE "bdb-env-path = /data", 4, "'=' does not belong", "write 'bdb-env-path PATH'"},
    {THREE "log-retain # later", 4, "no value", "write 'log-retain SIZE"},

    {THREE "replica 1 h 1", 4, "id 1 is repeated: the replica on line 2", "its own id"},
    {THREE "proposer 2 h 1", 4, "id 2 is repeated", "a replica is an acceptor and a proposer"},
    {THREE "replica 4 h 1", 4, "id 3 is missing", "from 0 without gaps"},
    {"r 2 h 2\nr 1 h 1", 2, "id 0 is missing", "from 0 without gaps"},
    {"a 0 h 1\np 1 h 2", 2, "proposer id 0 is missing", "from 0 without gaps"},
    {"r -1 h 1", 1, "id '-1' is out of range", "from 0 to 127"},
    {"r 128 h 1", 1, "id '128' is out of range", "from 0 to 127"},
    {"r 18446744073709551616 h 1", 1, "out of range", "from 0 to 127"},
    {THREE "replica 3 127.0.0.1 8801", 4, "used by the replica on line 2", "own host or port"},
    {THREE "replica 3 LocalHost 8800", 4, "used by the replica on line 1", "own host or port"},
    {"a 1 ::1 9\np 0 [0:0::1] 9", 2, "used by the acceptor on line 1", "own host or port"},
    {"r 0 h 0", 1, "port '0' is out of range", "from 1 to 65535"},
    {"r 0 h 65536", 1, "port '65536' is out of range", "from 1 to 65535"},
    {"r 0 h 88o0", 1, "port '88o0' is not valid", "from 1 to 65535"},
    {"r 0 127.0.0.1:8800", 1, "lacks an id, a host or a port", "write ID HOST PORT"},
    {"r 0 h 1 2", 1, "'2' follows the port", "remove it"},
    {"r 0 10.0.0.256 1", 1, "not an IPv4 address", "from 0 to 255"},
    {"r 0 192.168.1 1", 1, "not an IPv4 address", "four numbers"},
    {"r 0 10.0.0.010 1", 1, "not an IPv4 address", "without leading zeros"},
    {"r 0 tcp://h 1", 1, "not an IPv6 address", "no port or scheme"},
    {"r 0 a/b 1", 1, "host 'a/b' is not valid", "write an IPv4 address"},

    {FOUR "quorum-1 2\nquorum-2 2", 6, "{0, 1}", "{2, 3}"},
    {FOUR "quorum-1 5\nquorum-2 2", 5, "quorum-1: the size 5 is out of range", "1 to 4"},
    {FOUR "quorum-2 any(0, 9)\nquorum-1 4", 5, "there is no acceptor 9", "0 to 3"},
    {"quorum-grid 3 2\n" FOUR, 1, "does not fit 4 acceptors", "make columns times rows 4"},
    {FOUR "quorum-grid 2x2", 5, "not two numbers", "COLUMNS ROWS"},
    {FOUR "quorum-grid 2 ,", 5, "a number is missing", "COLUMNS ROWS"},
    {FOUR "quorum-grid 2 2 1", 5, "one number too many", "at most 2"},
    {FOUR "quorum-wall 1 2", 5, "hold 3 acceptors", "add up to 4"},
    {FOUR "quorum-grid 2 2\nquorum-2 2", 6, "conflicts with quorum-2 on line 6", "remove one"},
    {FOUR "quorum-wall 2 2\nquorum-grid 2 2", 6, "conflicts with quorum-grid", "remove one"},
    {"group-2 4\n" THREE, 1, "size 4 is out of range", "from 1 to 3"},
    {THREE "quorum-registry 0", 4, "without announcements", "add 'quorum-announce yes'"},
    {THREE "quorum-registry 0 3\nquorum-announce yes", 4, "no acceptor 3", "from 0 to 2"},
    {THREE "quorum-registry 1 1", 4, "id 1 is repeated", "each acceptor once"},
    {THREE "quorum-picker my picker", 4, "not a name", "letters, digits"},

    {THREE "bdb-sync maybe", 4, "bdb-sync: 'maybe' is not valid", "yes or no"},
    {THREE "storage-backend rocksdb", 4, "'rocksdb' is not valid", "memory, lmdb, bdb or wal"},
    {THREE "verbosity loud", 4, "'loud' is not valid", "quiet, error, info or debug"},
    {THREE "log-retain 64", 4, "out of range", "from 1kb to 64tb"},
    {THREE "lmdb-mapsize 17179869184gb", 4, "out of range", "to 64tb"},
    {THREE "bdb-cachesize -1mb", 4, "not a size", "as in 64mb"},
    {THREE "bdb-cachesize 1,5gb", 4, "not a size", "as in 64mb"},
    {THREE "bdb-cachesize 1.024", 4, "not a size", "as in 64mb"},
    {THREE "snapshot-every 10mbit", 4, "not a size", "as in 64mb"},
    {THREE "proposer-timeout 0", 4, "out of range", "from 0.01"},
    {THREE "proposer-timeout 500ms", 4, "not a number of seconds", "0.5"},
    {THREE "metrics-port 65534", 4, "node 2 would serve on port 65536", "lower port"},
    {THREE "metrics-port 8799", 4, "port 8800, which the replica on line 1 uses", "another port"},
    {THREE "tls-cert c\ntls-ca a", 5, "tls-key is missing", "give all"},
    {THREE "bdb-env-path # later", 4, "the path is empty", "write one"},
    {THREE "bdb-env-path ~/data", 4, "not expanded", "full path"},
    {THREE "bdb-env-path \"/data", 4, "do not enclose", "one at each end"},
    {THREE "bdb-env-path \xe2\x80\x9c/data\xe2\x80\x9d", 4, "typographic", "plain quotes"},
    {THREE "bdb-env-path /data\tfast disk", 4, "holds a tab", "remove it"},
    {THREE "bdb-db-filename ../x", 4, "not a plain file name", "bdb-env-path"},
    {THREE "listen-port 65536", 4, "out of range", "from 1 to 65535"},
    {THREE "leader-timeout 700ms", 4, "not a number of seconds", "such as 2 or 0.5"},
    {THREE "tls-name client", 4, "one holder and one name", "as in replica-%i"},
    {THREE "tls-name client a.test b.test", 4, "one holder and one name", "on each line"},
    {THREE "tls-name replica a.test", 4, "not a holder", "with an id or %i"},
    {THREE "tls-name replica-128 a.test", 4, "not a holder", "with an id or %i"},
    {THREE "tls-name replica-%i a.test", 4, "once in both", "as in replica-%i"},
    {THREE "tls-name replica-%i a%i.%i", 4, "once in both", "as in replica-%i"},
    {THREE "tls-name client a%i.test", 4, "once in both", "or in neither"},
    {THREE "tls-name client a%", 4, "once in both", "or in neither"},
    {THREE "tls-name client \"a.test\"", 4, "is not a name", "without quotes"},
    {THREE "tls-name replica-%i *%i.test", 4, "several ways", "beside the *"},
};

static void each_mistake_is_explained(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT(mistakes); i++) {
        struct error error = refusal(mistakes[i].text, strlen(mistakes[i].text));
        char place[32] = "t.conf: ";
        if (mistakes[i].line)
            snprintf(place, sizeof place, "t.conf:%d: ", mistakes[i].line);
        assert_contains(error.text, place);
        assert_contains(error.text, mistakes[i].problem);
        assert_contains(error.text, mistakes[i].remedy);
    }
}

static void long_values_leave_room_for_the_remedy(void **state) {
    (void)state;
    static const char *const starts[][2] = {{"r 0 ", "at most 253"},
                                            {"tls-ca ", "at most 4095"},
                                            {"cluster-name ", "up to 63"},
                                            {"", "see the keys"}};
    for (size_t i = 0; i < COUNT(starts); i++) {
        char text[6000];
        snprintf(text, sizeof text, "%s%05000d 1", starts[i][0], 0);
        assert_refused(text, starts[i][1]);
    }
}

static void the_size_limit_is_exact(void **state) {
    (void)state;
    static char text[MAX_CONFIG_BYTES + 1] = THREE;
    memset(text + strlen(THREE), '\n', sizeof text - strlen(THREE));
    evpaxos_config_free(read_bytes(text, MAX_CONFIG_BYTES));
    assert_contains(refusal(text, sizeof text).text, "larger than 1 MiB");
}

static void a_file_that_cannot_be_read_is_named(void **state) {
    (void)state;
    static const char *const files[][2] = {
        {SOURCE_DIR "/no\nsuch", "no\\x0asuch: cannot read this config file: No such file"},
        {SOURCE_DIR, "Is a directory"},
        {"/dev/zero", "/dev/zero: this is larger than 1 MiB"},
        {NULL, "no config file is named"}};
    for (size_t i = 0; i < COUNT(files); i++) {
        struct error error;
        assert_null(config_read_file(files[i][0], &error));
        assert_contains(error.text, files[i][1]);
    }
}

static int allocations_left = -1;

static bool may_allocate(void) {
    return allocations_left < 0 || allocations_left-- > 0;
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);

void *__wrap_malloc(size_t size) {
    return may_allocate() ? __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size) {
    return may_allocate() ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *block, size_t size) {
    return may_allocate() ? __real_realloc(block, size) : NULL;
}

static void each_failed_allocation_is_an_error(void **state) {
    (void)state;
    struct evpaxos_config *config = NULL;
    int allowed = 0;
    for (; !config; allowed++) {
        struct error error;
        allocations_left = allowed;
        config = config_read_file(SOURCE_DIR "/config/4-replicas-q2-2.conf", &error);
        allocations_left = -1;
        if (!config)
            assert_contains(error.text, "out of memory");
    }
    assert_true(allowed > 5);
    evpaxos_config_free(config);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_mistake_is_explained),
        cmocka_unit_test(long_values_leave_room_for_the_remedy),
        cmocka_unit_test(the_size_limit_is_exact),
        cmocka_unit_test(a_file_that_cannot_be_read_is_named),
        cmocka_unit_test(each_failed_allocation_is_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
