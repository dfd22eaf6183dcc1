/* What valid files mean. */
#include "unit/config/reading.h"

#include <arpa/inet.h>
#include <glob.h>

static void a_bare_file_gets_the_defaults(void **state) {
    (void)state;
    struct evpaxos_config *config = read_text(THREE);
    assert_int_equal(config->verbosity, PAXOS_LOG_INFO);
    assert_int_equal(config->storage_backend, BACKEND_MEMORY);
    assert_true(config->tcp_nodelay && config->learner_catch_up);
    assert_true(config->bdb_sync && config->lmdb_sync);
    assert_false(config->trash_files || config->join || config->membership->announce);
    assert_string_equal(config->picker, "balanced");
    assert_int_equal(config->max_retry_us, 1000000);
    assert_int_equal(config->pipeline_slots, 0);
    assert_int_equal(config->retain_bytes, 0);
    assert_int_equal(config->snapshot_bytes, 64 << 20);
    assert_int_equal(config->metrics_port, 0);
    assert_string_equal(config->warnings[0].text, "");
    evpaxos_config_free(config);
}

static void libpaxos3_keys_are_read(void **state) {
    (void)state;
    struct evpaxos_config *config = read_text(
        "## members\nr 0 127.0.0.1 8800\nr 1 127.0.0.1 8801\nr 2 127.0.0.1 8802\n"
        "quorum-1 3\nquorum-2 1\ngroup-1 3\ngroup-2 2\nverbosity debug\ntcp-nodelay no\n"
        "learner-catch-up no\nproposer-timeout 10\nproposer-preexec-window 1024\n"
        "storage-backend lmdb\nacceptor-trash-files yes\nlmdb-sync no\nlmdb-env-path /srv/L\n"
        "lmdb-mapsize 5gb\nbdb-env-path /srv/B\nbdb-db-filename Votes.db\nbdb-cachesize 512kb\n");
    assert_int_equal(quorum_size(config, PHASE_1), 3);
    assert_int_equal(quorum_size(config, PHASE_2), 1);
    assert_int_equal(config->group[PHASE_1], 3);
    assert_int_equal(config->group[PHASE_2], 2);
    assert_int_equal(config->verbosity, PAXOS_LOG_DEBUG);
    assert_false(config->tcp_nodelay || config->learner_catch_up || config->lmdb_sync);
    assert_true(config->trash_files && config->bdb_sync);
    assert_int_equal(config->max_retry_us, 10000000);
    assert_int_equal(config->pipeline_slots, 1024);
    assert_int_equal(config->storage_backend, BACKEND_LMDB);
    assert_int_equal(config->lmdb_mapsize, UINT64_C(5) << 30);
    assert_int_equal(config->bdb_cachesize, 512 << 10);
    assert_string_equal(config->lmdb_env_path, "/srv/L");
    assert_string_equal(config->bdb_env_path, "/srv/B");
    assert_string_equal(config->bdb_db_filename, "Votes.db");
    evpaxos_config_free(config);
}

static void our_keys_are_read(void **state) {
    (void)state;
    struct evpaxos_config *config = read_text(
        FOUR "cluster-name Orders-1\njoin yes\nquorum-picker My_Zone\nquorum-announce yes\n"
             "quorum-registry 3 0, 1\nlog-retain 1.5gb\nsnapshot-every 8 MiB\nbdb-sync no\n"
             "listen-address ::\nmetrics-port 9100\nproposer-timeout 0.25\nstorage-backend bdb\n"
             "tls-ca ca.pem\ntls-cert %i.pem\ntls-key %i.key\n");
    assert_string_equal(config->cluster_name, "orders-1");
    assert_string_equal(config->picker, "my_zone");
    assert_true(config->join && config->membership->announce && !config->bdb_sync);
    assert_int_equal(config->membership->registry.low, 0xb);
    assert_int_equal(config->retain_bytes, 1536 << 20);
    assert_int_equal(config->snapshot_bytes, 8 << 20);
    assert_string_equal(config->listen_address, "::");
    assert_int_equal(config->metrics_port, 9100);
    assert_int_equal(config->max_retry_us, 250000);
    assert_int_equal(config->storage_backend, BACKEND_BDB);
    assert_string_equal(config->tls_ca, "ca.pem");
    assert_string_equal(config->tls_cert, "%i.pem");
    assert_string_equal(config->tls_key, "%i.key");
    evpaxos_config_free(config);

    config = read_text(FOUR "quorum-announce yes\nlog-retain all");
    assert_true(set_equals(config->membership->registry, set_of_first(4)));
    assert_int_equal(config->retain_bytes, 0);
    evpaxos_config_free(config);
}

static void every_kind_of_quorum_reaches_the_membership(void **state) {
    (void)state;
    assert_quorums(FOUR, 3, 2);
    assert_quorums(FOUR "quorum-2 1", 4, 1);
    assert_quorums("quorum-1 2\n" FOUR, 2, 3);
    assert_quorums(FOUR "quorum-grid 2 2", 2, 3);
    assert_quorums(FOUR "quorum-grid 4 1", 4, 1);
    assert_quorums(FOUR "quorum-2 ANY(All(0, 1), all(2, 3)) # pairs", 3, 2);

    struct evpaxos_config *config = read_text(FOUR "quorum-wall 1 3");
    struct quorum_system *wall = quorum_system_wall(4, (int[]){1, 3}, 2, NULL);
    assert_int_equal(quorum_system_fingerprint(config->membership->quorums),
                     quorum_system_fingerprint(wall));
    quorum_system_free(wall);
    evpaxos_config_free(config);
}

static void member_lines_of_all_kinds_mix(void **state) {
    (void)state;
    struct evpaxos_config *config =
        read_text("a 2 [FD00:0::1] 3\np 1 Node.Example.invalid 4\nreplica 0 10.0.0.1 1\n"
                  "acceptor 1 fe80::1%eth0 2\nacceptor 3 h 5\nproposer 2 h 6\na 4 g 7\n");
    const struct membership *members = config->membership;
    assert_int_equal(members->acceptor_count, 5);
    assert_int_equal(members->proposer_count, 3);
    assert_true(address_equals(&members->acceptors[0], &(struct address){"10.0.0.1", 1}));
    assert_true(address_equals(&members->proposers[0], &members->acceptors[0]));
    assert_string_equal(members->acceptors[1].host, "fe80::1%eth0");
    assert_string_equal(members->acceptors[2].host, "fd00::1");
    assert_string_equal(members->proposers[1].host, "node.example.invalid");
    evpaxos_config_free(config);

    struct evpaxos_config *apart = read_text("acceptor 0 h 1\nproposer 0 h 1");
    struct evpaxos_config *together = read_text("replica 0 h 1");
    assert_true(membership_same_layout(apart->membership, together->membership));
    evpaxos_config_free(apart);
    evpaxos_config_free(together);
}

static void the_largest_cluster_fits(void **state) {
    (void)state;
    char text[MAX_ACCEPTORS * 32] = "";
    for (int id = 0; id < MAX_ACCEPTORS; id++)
        snprintf(text + strlen(text), 32, "replica %d ::1 %d\n", id, 9000 + id);
    assert_quorums(text, 65, 64);
}

static void the_last_of_a_repeated_key_wins_with_a_warning(void **state) {
    (void)state;
    struct evpaxos_config *config = read_text(FOUR "quorum-2 1\n\nquorum-2 3\n");
    assert_int_equal(quorum_size(config, PHASE_2), 3);
    assert_contains(config->warnings[0].text,
                    "t.conf:7: this quorum-2 overrides the one on line 5");
    evpaxos_config_free(config);
}

static void the_keys_for_pauses_and_containers_are_read(void **state) {
    (void)state;
    struct evpaxos_config *bare = read_text(THREE);
    struct evpaxos_config *config = read_text(THREE "leader-timeout 2.5\nlisten-port 7000");
    assert_int_equal(bare->leader_timeout_us, 700000);
    assert_int_equal(bare->listen_port, 0);
    assert_int_equal(config->leader_timeout_us, 2500000);
    assert_int_equal(config->listen_port, 7000);
    evpaxos_config_free(bare);
    evpaxos_config_free(config);
}

static void assert_directory(const char *text, const char *expected) {
    struct evpaxos_config *config = read_text(text);
    char path[CONFIG_PATH_SIZE];
    assert_true(config_store_directory(config, 12, path, NULL));
    assert_string_equal(path, expected);
    evpaxos_config_free(config);
}

static void paths_take_the_id(void **state) {
    (void)state;
    assert_directory(THREE "storage-backend bdb", "/tmp/acceptor_12");
    assert_directory(THREE "storage-backend wal\nbdb-env-path b", "/tmp/acceptor_12");
    assert_directory(THREE "storage-backend wal\nstorage-path s%i", "s12");
    assert_directory(THREE "storage-backend lmdb\nstorage-path s\nbdb-env-path b", "s_12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path b\nstorage-path s", "b_12");
    assert_directory(THREE "storage-backend lmdb\nlmdb-env-path l\nbdb-env-path b", "l_12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path /disk%i/n%i", "/disk12/n12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path /a%%i/50%/%s%n%",
                     "/a%i/50%/%s%n%_12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path /My Data/#1  # the fast disk",
                     "/My Data/#1_12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path \"/a #b \" # quoted", "/a #b _12");
    assert_directory(THREE "storage-backend bdb\nbdb-env-path /donn\xc3\xa9\x65s",
                     "/donn\xc3\xa9\x65s_12");

    char path[CONFIG_PATH_SIZE], pattern[CONFIG_PATH_SIZE] = "%i";
    assert_true(config_expand_path("tls/%i.pem", -1, path, NULL));
    assert_string_equal(path, "tls/client.pem");
    memset(pattern + 2, 'x', CONFIG_PATH_SIZE - 3);
    assert_true(config_expand_path(pattern, 99, path, NULL));
    assert_int_equal(strlen(path), CONFIG_PATH_SIZE - 1);
    assert_false(config_expand_path(pattern, 100, path, NULL));
}

static void libpaxos3_functions_answer_for_each_member(void **state) {
    (void)state;
    struct evpaxos_config *config =
        read_text("a 0 127.0.0.9 8800\na 1 fd00::1 8801\np 0 localhost 5550");
    assert_int_equal(evpaxos_acceptor_count(config), 2);
    assert_int_equal(evpaxos_acceptor_listen_port(config, 1), 8801);
    assert_int_equal(evpaxos_proposer_listen_port(config, 0), 5550);
    struct sockaddr_in address = evpaxos_acceptor_address(config, 0);
    assert_int_equal(address.sin_family, AF_INET);
    assert_int_equal(ntohl(address.sin_addr.s_addr), 0x7f000009);
    assert_int_equal(ntohs(address.sin_port), 8800);
    address = evpaxos_proposer_address(config, 0);
    assert_int_equal(ntohl(address.sin_addr.s_addr), INADDR_LOOPBACK);
    assert_int_equal(ntohs(address.sin_port), 5550);

    assert_int_equal(evpaxos_acceptor_address(config, 1).sin_family, AF_UNSPEC);
    assert_int_equal(evpaxos_proposer_address(config, 1).sin_family, AF_UNSPEC);
    assert_int_equal(evpaxos_acceptor_listen_port(config, -1), -1);
    evpaxos_config_free(config);
    evpaxos_config_free(NULL);
}

static void assert_independent(const struct evpaxos_config *a, const struct evpaxos_config *b) {
    assert_string_not_equal(a->cluster_name, b->cluster_name);
    assert_string_not_equal(a->bdb_env_path, b->bdb_env_path);
    /* A membership keeps its proposers right after its acceptors. */
    const struct membership *ours = a->membership, *theirs = b->membership;
    for (int i = 0; i < ours->acceptor_count + ours->proposer_count; i++)
        for (int j = 0; j < theirs->acceptor_count + theirs->proposer_count; j++)
            assert_false(address_equals(&ours->acceptors[i], &theirs->acceptors[j]));
}

static void the_examples_can_run_side_by_side(void **state) {
    (void)state;
    glob_t files;
    struct evpaxos_config *configs[32];
    assert_int_equal(glob(SOURCE_DIR "/paxos.conf", 0, NULL, &files), 0);
    assert_int_equal(glob(SOURCE_DIR "/config/*.conf", GLOB_APPEND, NULL, &files), 0);
    assert_in_range(files.gl_pathc, 7, COUNT(configs));
    for (size_t i = 0; i < files.gl_pathc; i++) {
        struct error error;
        configs[i] = expect_valid(config_read_file(files.gl_pathv[i], &error), &error);
        assert_string_equal(configs[i]->warnings[0].text, "");
        assert_int_equal(configs[i]->storage_backend, i ? BACKEND_BDB : BACKEND_MEMORY);
        for (size_t j = 0; j < i; j++)
            assert_independent(configs[i], configs[j]);
    }
    for (size_t i = 0; i < files.gl_pathc; i++)
        evpaxos_config_free(configs[i]);
    globfree(&files);
}

static void the_preferred_leaders_are_read(void **state) {
    (void)state;
    struct evpaxos_config *config = read_text(THREE);
    assert_false(config->prefer.automatic || config->prefer.count);
    evpaxos_config_free(config);
    config = read_text("Leader-Prefer 2  0 # the nearest first\n" THREE);
    assert_true(!config->prefer.automatic && config->prefer.count == 2);
    assert_true(config->prefer.ids[0] == 2 && config->prefer.ids[1] == 0);
    evpaxos_config_free(config);
    config = read_text(THREE "leader-prefer 1\nleader-prefer AUTO\n");
    assert_true(config->prefer.automatic && !config->prefer.count);
    evpaxos_config_free(config);

    assert_refused(THREE "leader-prefer 0 3\n", "no replica or proposer 3");
    assert_refused(THREE "acceptor 3 127.0.0.1 8803\nleader-prefer 3\n", "or proposer 3");
    const char *const mistakes[] = {"", "1 1", "-1", "128", "nearest", "auto 1", "1 auto"};
    for (size_t i = 0; i < COUNT(mistakes); i++) {
        char text[256];
        snprintf(text, sizeof text, THREE "leader-prefer %s\n", mistakes[i]);
        assert_refused(text, "t.conf:4: leader-prefer");
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bare_file_gets_the_defaults),
        cmocka_unit_test(libpaxos3_keys_are_read),
        cmocka_unit_test(our_keys_are_read),
        cmocka_unit_test(every_kind_of_quorum_reaches_the_membership),
        cmocka_unit_test(member_lines_of_all_kinds_mix),
        cmocka_unit_test(the_largest_cluster_fits),
        cmocka_unit_test(the_last_of_a_repeated_key_wins_with_a_warning),
        cmocka_unit_test(the_keys_for_pauses_and_containers_are_read),
        cmocka_unit_test(the_preferred_leaders_are_read),
        cmocka_unit_test(paths_take_the_id),
        cmocka_unit_test(libpaxos3_functions_answer_for_each_member),
        cmocka_unit_test(the_examples_can_run_side_by_side),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
