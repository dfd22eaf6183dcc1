/* A store whose files were damaged returns all that it acknowledged, or says that it cannot. */
#include "evpaxos/store/directory.h"
#include "paxos/base/random.h"
#include "unit/store/bad_disk.h"
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { LAST = 45, SNAPSHOT = 7, CHUNKS = 3 };

/* As on a file system that lacks the call. Here it would take memory for each store's reserve. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fallocate(int file, int mode, off_t offset, off_t size) {
    (void)file, (void)mode, (void)offset, (void)size;
    errno = EOPNOTSUPP;
    return -1;
}

static struct path image_of(const struct rig *rig) {
    return path_in(rig->root, "image");
}

/* Leaves the store closed, and an image of it as a crash or a clean stop left it. */
static void make_image(struct rig *rig, bool crashed) {
    remove_tree(rig->directory);
    rig_load(rig);
    for (uint64_t slot = 1; slot <= LAST; slot++)
        assert_true(rig_choose(rig, slot, slot, (struct trim){0}));
    for (uint64_t number = 0; number < CHUNKS; number++)
        assert_true(rig_save(rig, SNAPSHOT, number, number + 1 == CHUNKS));
    if (!crashed)
        rig_close(rig);
    copy_files(rig->directory, image_of(rig).text);
    rig_close(rig);
}

static void start_from_image(struct rig *rig) {
    rig_close(rig);
    copy_files(image_of(rig).text, rig->directory);
    rig->log[0] = '\0';
}

static bool log_is_whole(struct rig *rig) {
    const struct store_load *load = rig_load(rig);
    if (load->damaged)
        return false;
    assert_int_equal(load->chosen, LAST);
    assert_blob(load->acceptor, make_text("acceptor", LAST));
    assert_checkpoint(&load->checkpoint, LAST - LAST % CHECKPOINT_SLOTS);
    assert_int_equal(load->entries.count, LAST % CHECKPOINT_SLOTS);
    if (!rig_read(rig, 0, 1, LAST) || !rig_choose(rig, LAST + 1, LAST + 1, (struct trim){0}) ||
        !rig_read(rig, 1, 0, LAST + 1))
        return false;
    rig_assert_log(rig, 1, LAST + 1);
    return true;
}

/* Fails the test unless the store is whole, or has said that it is not and works again. */
static bool survives(struct rig *rig) {
    if (log_is_whole(rig))
        return true;
    const struct store_load *load = rig_reload(rig);
    assert_mentions(rig->log, "damaged");
    assert_true(load->damaged && !load->acceptor && !load->chosen && !load->entries.count);
    assert_true(path_exists(path_in(rig->directory, "damaged-first")));
    rig_fill(rig, 1, 1);
    assert_false(rig_reload(rig)->damaged);
    return false;
}

static bool snapshot_survives(struct rig *rig) {
    for (uint64_t number = 0; number < CHUNKS; number++)
        if (!rig_fetch(rig, SNAPSHOT, number))
            return false;
    return true;
}

/* The file that holds the newest writes after a crash. */
static struct path newest_file(const struct rig *rig) {
    if (rig->options.backend == STORE_WAL)
        return path_in(rig->directory, "wal.00000000000000000001");
    return path_in(rig->directory,
                   rig->options.backend == STORE_BDB ? "log.0000000001" : "data.mdb");
}

/* Mostly near a page's start, where the structure is, and otherwise next to a byte in use. */
static size_t pick_offset(struct random *random, const struct blob *file) {
    size_t at = random_below(random, file->size);
    if (random_below(random, 2))
        return (at - at % 4096 + random_below(random, 128)) % file->size;
    while (!file->bytes[at])
        at = random_below(random, file->size);
    return (at + random_below(random, 4)) % file->size;
}

static void flip_bits_in(struct rig *rig, struct path path, int flips, int *noticed) {
    struct random random = {(uint64_t)flips};
    start_from_image(rig);
    struct blob *file = read_file(path);
    for (int i = 0; i < flips && file->size; i++) {
        size_t offset = pick_offset(&random, file);
        int bit = (int)random_below(&random, 8);
        if (getenv("FLIPS"))
            print_error("%s %zu %d\n", path.text, offset, bit);
        start_from_image(rig);
        flip_bit(path, offset, bit);
        *noticed += !survives(rig) || !snapshot_survives(rig);
    }
    blob_release(file);
}

/* FLIPS in the environment asks for a longer run, and prints each flip. */
static void no_flipped_bit_changes_what_is_read(void **state) {
    struct rig *rig = *state;
    const char *asked = getenv("FLIPS");
    int flips = asked ? (int)strtol(asked, NULL, 10) : 12, noticed = 0;
    rig->options.sync = false; /* keeps the files small */
    rig->options.cache_bytes = 1;
    for (int round = 0; round < 4; round++) {
        rig->value_bytes = round < 2 ? 40 : 1000;
        make_image(rig, round % 2);
        glob_t files;
        assert_int_equal(glob(path_in(rig->directory, "*").text, 0, NULL, &files), 0);
        for (size_t i = 0; i < files.gl_pathc; i++) {
            const char *name = strrchr(files.gl_pathv[i], '/') + 1;
            if (strcmp(name, IDENTITY_FILE) != 0)
                flip_bits_in(rig, path_in(rig->directory, name), flips, &noticed);
        }
        globfree(&files);
        rig_close(rig);
    }
    assert_true(noticed > flips);
}

static void an_undamaged_crash_loses_nothing(void **state) {
    struct rig *rig = *state;
    make_image(rig, true);
    start_from_image(rig);
    assert_true(survives(rig) && snapshot_survives(rig));
    assert_string_equal(rig->log, "");
}

/* Berkeley DB's recovery ends at such a bit without a word. */
static void a_flipped_bit_among_the_newest_writes_is_noticed(void **state) {
    struct rig *rig = *state;
    make_image(rig, true);
    start_from_image(rig);
    flip_bit(newest_file(rig), offset_of(newest_file(rig), make_batch(rig, LAST, 1)) + 9, 0);
    assert_false(survives(rig));
    if (rig->options.backend != STORE_LMDB)
        assert_mentions(rig->log, "ends after write 44, but 45 were durable");
}

static void lose_tail(struct rig *rig, uint64_t slot, bool zeroed) {
    size_t offset = offset_of(newest_file(rig), make_batch(rig, slot, 1)) + 9;
    struct blob *file = read_file(newest_file(rig));
    memset(file->bytes + offset, 0, file->size - offset);
    write_file(newest_file(rig), file->bytes, zeroed ? file->size : offset);
    blob_release(file);
}

static void a_lost_tail_that_was_acknowledged_is_noticed(void **state) {
    struct rig *rig = *state;
    make_image(rig, true);
    for (int zeroed = 0; zeroed < 2; zeroed++) {
        start_from_image(rig);
        lose_tail(rig, LAST, zeroed);
        assert_false(survives(rig));
    }
}

static void a_torn_write_that_was_never_acknowledged_is_dropped(void **state) {
    struct rig *rig = *state;
    rig->value_bytes = 4000;
    make_image(rig, true);
    for (int zeroed = 0; zeroed < 2; zeroed++) {
        start_from_image(rig);
        rig_load(rig);
        struct blob *before = read_file(newest_file(rig));
        struct blob *progress = read_file(path_in(rig->directory, WATERMARK_FILE));
        rig_fill(rig, LAST + 1, LAST + 1);
        struct path torn = path_in(rig->root, "torn");
        copy_files(rig->directory, torn.text);
        rig_close(rig);
        copy_files(torn.text, rig->directory);

        /* Only the first half of what the write changed has reached the disk, and not LMDB's
         * meta pages, which are written last. */
        struct blob *after = read_file(newest_file(rig));
        size_t first = 2 * (size_t)sysconf(_SC_PAGESIZE), cut;
        memcpy(after->bytes, before->bytes, first);
        while (first < before->size && after->bytes[first] == before->bytes[first])
            first++;
        cut = first + 2000;
        memset(after->bytes + cut, 0, after->size - cut);
        if (cut < before->size)
            memcpy(after->bytes + cut, before->bytes + cut, before->size - cut);
        size_t least =
            rig->options.backend == STORE_LMDB && cut < before->size ? before->size : cut;
        write_file(newest_file(rig), after->bytes, zeroed ? after->size : least);
        write_file(path_in(rig->directory, WATERMARK_FILE), progress->bytes, progress->size);
        blob_release(before);
        blob_release(after);
        blob_release(progress);
        assert_true(survives(rig));
    }
}

static void a_missing_or_emptied_file_is_never_taken_for_a_new_store(void **state) {
    struct rig *rig = *state;
    for (int round = 0; round < 4; round++) {
        make_image(rig, round % 2);
        glob_t files;
        assert_int_equal(glob(path_in(rig->directory, "*").text, 0, NULL, &files), 0);
        for (size_t i = 0; i < files.gl_pathc; i++) {
            start_from_image(rig);
            const char *path = files.gl_pathv[i];
            assert_int_equal(round < 2 ? unlink(path) : truncate(path, 0), 0);
            survives(rig);
        }
        globfree(&files);
        rig_close(rig);
    }
}

static void a_damaged_snapshot_is_discarded_and_the_log_kept(void **state) {
    struct rig *rig = *state;
    make_image(rig, false);
    struct path path = path_in(rig->directory, SNAPSHOT_FILE);
    struct blob *file = read_file(path);
    for (size_t offset = 0; offset < file->size; offset += 5) {
        rig_close(rig);
        write_file(path, file->bytes, file->size);
        flip_bit(path, offset, (int)(offset % 8));
        rig_load(rig);
        if (snapshot_survives(rig))
            continue; /* where an empty chunk is does not matter */
        assert_int_equal(rig_load(rig)->snapshot.id, 0);
    }
    blob_release(file);
    assert_mentions(rig->log, "the snapshot is damaged, and was discarded");
    assert_true(survives(rig));
}

static void break_blocks_in(struct rig *rig, struct path path, int *noticed) {
    start_from_image(rig);
    struct blob *file = read_file(path);
    for (size_t block = 0; block * 4096 < file->size; block += 1 + block / 4) {
        start_from_image(rig);
        bad_disk_break_block(path.text, block * 4096);
        bool whole = survives(rig) && snapshot_survives(rig);
        assert_true(whole || strstr(rig->log, "damaged"));
        *noticed += !whole;
        bad_disk_set(DISK_SOUND, 0);
    }
    blob_release(file);
}

static void an_unreadable_block_in_any_file_is_damage(void **state) {
    struct rig *rig = *state;
    int noticed = 0;
    rig->options.sync = false;
    rig->options.cache_bytes = 1;
    rig->value_bytes = 3000;
    for (int crashed = 0; crashed < 2; crashed++) {
        make_image(rig, crashed);
        glob_t files;
        assert_int_equal(glob(path_in(rig->directory, "*").text, 0, NULL, &files), 0);
        for (size_t i = 0; i < files.gl_pathc; i++)
            break_blocks_in(rig, path_of(files.gl_pathv[i]), &noticed);
        globfree(&files);
        rig_close(rig);
    }
    assert_true(noticed > 10);
}

static void a_disk_that_cannot_be_read_for_a_while_is_not_damaged(void **state) {
    struct rig *rig = *state;
    make_image(rig, false);
    rig_load(rig);
    rig->uncached = true;
    bad_disk_set(DISK_UNREADABLE, 0);
    assert_false(rig_read(rig, 1, 0, LAST));
    assert_false(rig_serve(rig, (struct store_request){.operation = STORE_LOAD}));
    assert_false(snapshot_survives(rig));
    bad_disk_set(DISK_SOUND, 0);
    assert_true(survives(rig) && snapshot_survives(rig));
    assert_string_equal(rig->log, "");
}

/* Flips a bit in each copy of the bytes, in all files. */
static void spoil(struct rig *rig, struct blob *bytes) {
    glob_t files;
    assert_int_equal(glob(path_in(rig->directory, "*").text, 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        struct path path = path_of(files.gl_pathv[i]);
        struct blob *file = read_file(path);
        for (size_t at = 0; at + bytes->size <= file->size; at++)
            if (memcmp(file->bytes + at, bytes->bytes, bytes->size) == 0)
                flip_bit(path, at + bytes->size - 1, 0);
        blob_release(file);
    }
    globfree(&files);
    blob_release(bytes);
}

static void an_uncached_read_finds_damage_behind_a_sound_copy(void **state) {
    struct rig *rig = *state;
    rig->options.sync = false;
    for (int round = 0; round < 3; round++) {
        make_image(rig, false);
        rig_load(rig);
        rig_assert_log(rig, 1, LAST);
        spoil(rig, round == 0   ? make_batch(rig, 7, 1)
                   : round == 1 ? make_text("state", 20)
                                : make_text("acceptor", LAST));
        rig->uncached = true;
        assert_false(rig_read(rig, 1, 0, LAST));
        assert_true(rig_load(rig)->damaged);
        rig->uncached = false;
        rig_close(rig);
    }
}

int main(void) {
    /* Thousands of small files come and go, which is slow on a disk. */
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 0);
    const struct CMUnitTest tests[] = {
        RIG_TEST(an_undamaged_crash_loses_nothing),
        RIG_TEST(a_flipped_bit_among_the_newest_writes_is_noticed),
        RIG_TEST(a_lost_tail_that_was_acknowledged_is_noticed),
        RIG_TEST(a_torn_write_that_was_never_acknowledged_is_dropped),
        RIG_TEST(a_missing_or_emptied_file_is_never_taken_for_a_new_store),
        RIG_TEST(a_damaged_snapshot_is_discarded_and_the_log_kept),
        RIG_TEST(an_unreadable_block_in_any_file_is_damage),
        RIG_TEST(a_disk_that_cannot_be_read_for_a_while_is_not_damaged),
        RIG_TEST(an_uncached_read_finds_damage_behind_a_sound_copy),
        RIG_TEST(no_flipped_bit_changes_what_is_read),
    };
    return RIG_RUN(tests, true);
}
