/* A directory that is not this acceptor's to use is refused, and left as it was. */
#include "evpaxos/store/directory.h"
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static void a_second_process_is_refused_until_the_first_ends(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    int opened[2] = {0}, released[2] = {0}, status;
    assert_true(pipe(opened) == 0 && pipe(released) == 0);
    pid_t first = fork();
    char byte = 0;
    if (!first) {
        close(released[1]);
        struct directory directory;
        _exit(
            !directory_open(&directory, &rig->options, DIRECTORY_ANY, (struct reporter){0}, NULL) ||
            write(opened[1], &byte, 1) != 1 || read(released[0], &byte, 1) != 0);
    }
    close(opened[1]);
    assert_int_equal(read(opened[0], &byte, 1), 1);
    rig->options.trash_files = true;
    rig_assert_refused_untouched(rig, "in use");
    close(released[1]);
    assert_true(waitpid(first, &status, 0) == first && status == 0);
    close(opened[0]);
    close(released[0]);
    rig->options.trash_files = false;
    assert_int_equal(rig_load(rig)->chosen, 3);
}

static void another_owners_store_is_refused(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    struct store_options own = rig->options;
    rig->options.acceptor_id = 2;
    rig_assert_refused_untouched(rig, "belongs to acceptor 1, not acceptor 2");
    rig->options = own;
    rig->options.cluster_name = "south";
    rig_assert_refused_untouched(rig, "cluster named \"north\", not \"south\"");
    rig->options = own;
    if (own.backend == STORE_BDB) {
        rig->options.file_name = "other.bdb";
        rig_assert_refused_untouched(rig, "correct bdb-db-filename");
        rig->options.backend = STORE_WAL;
        rig_assert_refused_untouched(rig, "written with storage-backend bdb");
    }
}

static void a_libpaxos3_directory_is_refused_by_name(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    static const char *const names[] = {"data.mdb", "acc.bdb", "log.0000000001"};
    for (int i = 0; i < 6; i++) {
        remove_tree(rig->directory);
        assert_int_equal(mkdir(rig->directory, 0700), 0);
        write_file(path_in(rig->directory, names[i / 2]), "theirs", 6);
        rig->options.trash_files = i % 2;
        rig_assert_refused_untouched(rig, "LibPaxos3");
    }
}

static void a_newer_format_is_refused(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    const char *text = "fpaxos store format 3\nanything at all\n";
    write_file(path_in(rig->directory, IDENTITY_FILE), text, strlen(text));
    rig_assert_refused_untouched(rig, "format version 3");
    rig->options.trash_files = true;
    rig_assert_refused_untouched(rig, "format version 3");
}

static void a_flipped_bit_in_the_identity_costs_no_data(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    struct path path = path_in(rig->directory, IDENTITY_FILE);
    struct blob *text = read_file(path);
    for (size_t bit = 0; bit < 8 * text->size; bit++) {
        struct error error;
        flip_bit(path, bit / 8, (int)(bit % 8));
        struct store *store = store_open(&rig->options, &error);
        if (!store) {
            assert_mentions(error.text, "format version");
            flip_bit(path, bit / 8, (int)(bit % 8));
        }
        store_close(store);
        assert_blob(text, read_file(path));
    }
    blob_release(text);
    assert_int_equal(rig_load(rig)->chosen, 3);
}

static void trashing_deletes_only_our_files(void **state) {
    struct rig *rig = *state;
    rig_make_store(rig);
    write_file(path_in(rig->directory, "notes"), "mine", 4);
    rig->options.trash_files = true;
    const struct store_load *load = rig_load(rig);
    assert_true(!load->acceptor && !load->damaged);
    assert_true(path_exists(path_in(rig->directory, "notes")));
}

static void db_config_is_refused(void **state) {
    struct rig *rig = *state;
    if (rig->options.backend != STORE_BDB)
        skip();
    rig_make_store(rig);
    static const char *const lines[] = {
        "log_set_config DB_LOG_IN_MEMORY on\nset_lg_bsize 9000000\n", "set_lg_dir ..\n",
        "set_lg_max 100000\n", "nonsense\n"};
    struct path path = path_in(rig->directory, "DB_CONFIG");
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++) {
        write_file(path, lines[i], strlen(lines[i]));
        rig_assert_refused_untouched(rig, "DB_CONFIG");
    }
    assert_int_equal(unlink(path.text), 0);
    assert_int_equal(rig_load(rig)->chosen, 3);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_second_process_is_refused_until_the_first_ends),
        RIG_TEST(another_owners_store_is_refused),
        RIG_TEST(a_libpaxos3_directory_is_refused_by_name),
        RIG_TEST(a_newer_format_is_refused),
        RIG_TEST(a_flipped_bit_in_the_identity_costs_no_data),
        RIG_TEST(trashing_deletes_only_our_files),
        RIG_TEST(db_config_is_refused),
    };
    return RIG_RUN(tests, true);
}
