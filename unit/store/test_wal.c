/* What is the wal's own: its segments, their reuse, and telling a torn write from damage. */
#include "evpaxos/store/directory.h"
#include "evpaxos/store/wal/format.h"
#include "paxos/base/random.h"
#include "unit/store/bad_disk.h"
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SEGMENT_BYTES = 16 * BLOCK_BYTES, SECTOR_BYTES = 512 };

/* Counts from the oldest, or back from the newest at -1. */
static struct path segment_at(const struct rig *rig, int position) {
    glob_t files;
    assert_int_equal(glob(path_in(rig->directory, "wal.0*").text, 0, NULL, &files), 0);
    int count = (int)files.gl_pathc;
    assert_in_range(position + count, 0, 2 * count - 1);
    struct path path = path_of(files.gl_pathv[(position + count) % count]);
    globfree(&files);
    return path;
}

static struct trim keeping(uint64_t slots, uint64_t last) {
    uint64_t index = VALUES_PER_SLOT * (last > slots ? last - slots : 0);
    return (struct trim){index, index, 0};
}

static void choose_each(struct rig *rig, uint64_t first, uint64_t last, uint64_t kept) {
    for (uint64_t slot = first; slot <= last; slot++)
        assert_true(rig_choose(rig, slot, slot, keeping(kept, slot)));
}

static void choose_unsynced(struct rig *rig, uint64_t slot) {
    struct store_write write = {.chosen = slot};
    add_entry(rig, &write.entries, slot, 1);
    assert_true(rig_write(rig, write));
}

static void put_back(struct path path, struct blob *contents) {
    write_file(path, contents->bytes, contents->size);
    blob_release(contents);
}

static void a_write_costs_one_sync_and_its_own_blocks(void **state) {
    enum { WRITES = 50, BLOCKS_EACH = 3 };
    struct rig *rig = *state;
    rig->options.cache_bytes = 0;
    rig->value_bytes = 3500;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    struct disk_calls before = bad_disk_log_calls();
    choose_each(rig, 2, WRITES + 1, UINT64_MAX);
    struct disk_calls after = bad_disk_log_calls();
    assert_int_equal(after.syncs - before.syncs, WRITES);
    assert_int_equal((after.bytes_written - before.bytes_written) / WRITES / BLOCK_BYTES,
                     BLOCKS_EACH);
}

static void a_restart_reads_no_more_of_a_longer_log(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    choose_each(rig, 1, 1000, UINT64_MAX);
    uint64_t before = bad_disk_log_calls().bytes_read;
    assert_int_equal(rig_reload(rig)->chosen, 1000);
    assert_in_range(bad_disk_log_calls().bytes_read - before, 1, SEGMENT_BYTES / 4);
    rig_assert_log(rig, 1, 1000);
}

static bool holds(struct path path, struct blob *bytes) {
    struct blob *file = read_file(path);
    bool found = memmem(file->bytes, file->size, bytes->bytes, bytes->size) != NULL;
    blob_release(file);
    blob_release(bytes);
    return found;
}

static void a_reused_segment_never_gives_back_its_old_writes(void **state) {
    struct rig *rig = *state;
    rig->options.sync = false; /* so that every spare is a trimmed segment */
    int reused = 0;
    rig_load(rig);
    for (uint64_t slot = 1; slot <= 120; slot++) {
        choose_each(rig, slot, slot, CHECKPOINT_SLOTS);
        const struct store_load *load = rig_reload(rig);
        assert_true(!load->damaged && load->chosen == slot);
        assert_int_equal(load->entries.count, slot % CHECKPOINT_SLOTS);
        rig_assert_log(rig, load->base_index / VALUES_PER_SLOT + 1, slot);
        reused += slot > 30 && holds(segment_at(rig, -1), make_batch(rig, 12, 1));
    }
    assert_true(reused > 0);
}

/* A vote may wait for its slot's turn while segments come and go. */
static void an_old_vote_keeps_its_segment_and_a_later_one_wins(void **state) {
    enum { KEPT = 200, REPLACED = 210, LAST = 300 };
    struct rig *rig = *state;
    rig_load(rig);
    struct store_write votes = {.sync = true};
    add_entry(rig, &votes.entries, KEPT, 1);
    add_entry(rig, &votes.entries, REPLACED, 7);
    assert_true(rig_write(rig, votes));
    choose_each(rig, 1, KEPT - 1, CHECKPOINT_SLOTS);
    assert_int_equal(rig_reload(rig)->entries.count, CHECKPOINT_SLOTS - 1 + 2);
    choose_each(rig, KEPT + 1, LAST, UINT64_MAX);
    assert_true(rig_write(
        rig, (struct store_write){.chosen = LAST, .trim = keeping(LAST - KEPT + 1, LAST)}));
    rig_reload(rig);
    rig_assert_log(rig, KEPT - CHECKPOINT_SLOTS + 1, LAST);

    struct path first = segment_at(rig, 0);
    assert_true(holds(first, make_batch(rig, KEPT, 1)));
    choose_each(rig, LAST + 1, LAST + 1, CHECKPOINT_SLOTS);
    rig_close(rig);
    assert_false(path_exists(first));
}

static void a_base_behind_the_newest_checkpoint_is_kept(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    choose_each(rig, 1, 100, UINT64_MAX);
    assert_true(rig_write(rig, (struct store_write){.base = make_checkpoint(35), .chosen = 100}));
    choose_each(rig, 101, 150, UINT64_MAX);
    assert_int_equal(rig_reload(rig)->base_index, 35 * VALUES_PER_SLOT);
    rig_assert_log(rig, 36, 150);
}

/* Each sector that differs is, by chance, as it was before. */
static void tear(struct path path, struct blob *before, struct random *random) {
    struct blob *after = read_file(path);
    uint64_t odds = 2 + random_below(random, 30);
    for (size_t at = 0; at < after->size; at += SECTOR_BYTES) {
        if (random_below(random, odds))
            continue;
        if (at < before->size)
            memcpy(after->bytes + at, before->bytes + at, SECTOR_BYTES);
        else
            memset(after->bytes + at, 0, SECTOR_BYTES);
    }
    put_back(path, after);
}

static void a_power_cut_keeps_any_sectors_of_the_unsynced_writes(void **state) {
    struct rig *rig = *state;
    struct random random = {1};
    struct path progress = path_in(rig->directory, WATERMARK_FILE);
    rig->value_bytes = 1500;
    int torn = 0;
    for (uint64_t durable = rig_load(rig)->chosen; durable < 1500;) {
        uint64_t last = durable + 1 + random_below(&random, 5);
        choose_each(rig, durable + 1, last, 2 * CHECKPOINT_SLOTS);
        durable = last;
        struct path segment = segment_at(rig, -1);
        struct blob *before = read_file(segment), *progress_before = read_file(progress);
        for (uint64_t left = random_below(&random, 4); left; left--)
            choose_unsynced(rig, ++last);
        last++;
        choose_each(rig, last, last, UINT64_MAX);
        rig_close(rig);
        if (strcmp(segment.text, segment_at(rig, -1).text) == 0)
            tear(segment, before, &random);
        blob_release(before);
        put_back(progress, progress_before);

        const struct store_load *load = rig_load(rig);
        assert_string_equal(rig->log, "");
        assert_in_range(load->chosen, durable, last);
        durable = load->chosen;
        torn += durable < last;
        rig_assert_log(rig, load->base_index / VALUES_PER_SLOT + 1, durable);
    }
    assert_true(torn > 20);
}

/* The segment was renamed, but that never became durable: not then, and not in the next load. */
static void a_power_cut_may_take_back_a_new_segments_name(void **state) {
    static const char *const drafts[] = {SEGMENT_DRAFT_FILE, SPARE_FILE ".0"};
    struct rig *rig = *state;
    struct random random = {1};
    rig_load(rig);
    rig_fill(rig, 1, 1);
    for (uint64_t durable = 1, round = 0; round < 12; round++) {
        struct path old = segment_at(rig, -1);
        bad_disk_set(DISK_LOSES_NAMES, 0);
        while (rig_choose(rig, durable + 1, durable + 1, keeping(CHECKPOINT_SLOTS, durable + 1)))
            durable++;
        assert_false(rig_serve(rig, (struct store_request){.operation = STORE_LOAD}));
        rig_close(rig);
        bad_disk_set(DISK_SOUND, 0);

        struct path draft = path_in(rig->directory, drafts[round % 2]);
        assert_string_not_equal(segment_at(rig, -1).text, old.text);
        assert_int_equal(rename(segment_at(rig, -1).text, draft.text), 0);
        if (round % 4 > 1)
            tear(draft, &(struct blob){0}, &random);
        const struct store_load *load = rig_load(rig);
        assert_false(load->damaged);
        assert_int_equal(load->chosen, durable);
        rig_assert_log(rig, load->base_index / VALUES_PER_SLOT + 1, durable);
        durable++;
        choose_each(rig, durable, durable, UINT64_MAX);
    }
}

/* Each call in turn fails, while segments are trimmed and used again. */
static void a_failure_among_reused_segments_loses_nothing(void **state) {
    static const enum disk_fault faults[] = {DISK_FILLS, DISK_SYNC_FAILS_ONCE};
    struct rig *rig = *state;
    rig->value_bytes = 4000;
    uint64_t durable = 1;
    rig_load(rig);
    rig_fill(rig, 1, durable);
    struct path first = segment_at(rig, 0);
    for (int round = 0; round < 60; round++) {
        bad_disk_set_for("fpaxos-log", faults[round % 2], round / 2);
        while (!bad_disk_struck() &&
               rig_choose(rig, durable + 1, durable + 1, keeping(CHECKPOINT_SLOTS, durable + 1)))
            durable++;
        rig_close(rig);
        bad_disk_set(DISK_SOUND, 0);
        const struct store_load *load = rig_load(rig);
        assert_false(load->damaged);
        assert_in_range(load->chosen, durable, durable + 1);
        durable = load->chosen;
        rig_assert_log(rig, load->base_index / VALUES_PER_SLOT + 1, durable);
    }
    rig_close(rig);
    assert_false(path_exists(first));
}

static void a_write_that_outlived_a_torn_one_stays_dropped(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    choose_unsynced(rig, 2);
    choose_unsynced(rig, 3);
    rig_close(rig);
    flip_bit(segment_at(rig, -1), offset_of(segment_at(rig, -1), make_batch(rig, 2, 1)), 0);
    assert_int_equal(rig_load(rig)->chosen, 1);
    assert_true(rig_write(rig, (struct store_write){.chosen = 1, .sync = true}));
    assert_true(holds(segment_at(rig, -1), make_batch(rig, 3, 1)));
    const struct store_load *load = rig_reload(rig);
    assert_true(!load->damaged && load->chosen == 1 && load->entries.count == 1);
}

static void a_torn_write_is_not_made_whole_by_the_records_under_it(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    choose_unsynced(rig, 2);
    rig_close(rig);
    struct path segment = segment_at(rig, -1);
    struct blob *before = read_file(segment);
    size_t frame = before->size - BLOCK_BYTES;
    flip_bit(segment, frame, 0);
    rig_load(rig);
    struct store_write other = {.chosen = 1};
    add_entry(rig, &other.entries, 2, 5);
    assert_true(rig_write(rig, other));
    rig_close(rig);
    struct blob *after = read_file(segment);
    memcpy(before->bytes + frame, after->bytes + frame, HEADER_BYTES);
    blob_release(after);
    put_back(segment, before);
    const struct store_load *load = rig_load(rig);
    assert_true(!load->damaged && load->chosen == 1 && load->entries.count == 1);
}

/* As after a power cut, when the progress file trails the log. */
static void damage_before_the_last_write_is_noticed_from_the_log_alone(void **state) {
    enum { LAST = 8 };
    struct rig *rig = *state;
    struct path progress = path_in(rig->directory, WATERMARK_FILE);
    for (size_t block = 0; block < LAST; block++) {
        for (int zeroed = 0; zeroed < 2; zeroed++) {
            remove_tree(rig->directory);
            rig_load(rig);
            rig_fill(rig, 1, 1);
            struct blob *trailing = read_file(progress);
            choose_each(rig, 2, LAST, UINT64_MAX);
            rig_close(rig);
            put_back(progress, trailing);
            struct blob *file = read_file(segment_at(rig, -1));
            assert_int_equal(file->size, (1 + LAST) * BLOCK_BYTES);
            if (zeroed)
                memset(file->bytes + block * BLOCK_BYTES, 0, BLOCK_BYTES);
            else
                file->bytes[block * BLOCK_BYTES + HEADER_BYTES + 1] ^= 1;
            put_back(segment_at(rig, -1), file);
            assert_true(rig_load(rig)->damaged);
            rig_close(rig);
        }
    }
}

static void a_missing_or_misnamed_segment_is_damage(void **state) {
    struct rig *rig = *state;
    static const int positions[] = {0, 2, -1};
    for (int round = 0; round < 4; round++) {
        remove_tree(rig->directory);
        rig_load(rig);
        choose_each(rig, 1, 70, UINT64_MAX);
        rig_close(rig);
        if (round < 3)
            assert_int_equal(unlink(segment_at(rig, positions[round]).text), 0);
        else
            put_back(segment_at(rig, -1), read_file(segment_at(rig, -2)));
        assert_true(rig_load(rig)->damaged);
        rig_close(rig);
    }
}

static void works_where_direct_writes_are_refused(void **state) {
    struct rig *rig = *state;
    bad_disk_set(DISK_REFUSES_DIRECT, 0);
    rig_load(rig);
    choose_each(rig, 1, 40, UINT64_MAX);
    rig_reload(rig);
    rig_assert_log(rig, 1, 40);
    if (!bad_disk_struck())
        skip(); /* this file system has no direct writes to refuse */
}

static int set_up(void **state) {
    if (rig_set_up(state) != 0)
        return -1;
    struct rig *rig = *state;
    rig->options.backend = STORE_WAL;
    rig->options.cache_bytes = SEGMENT_BYTES;
    return 0;
}

static int tear_down(void **state) {
    bad_disk_set(DISK_SOUND, 0);
    return rig_tear_down(state);
}

#define WAL_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void) {
    if (access("/dev/shm", W_OK) == 0)
        setenv("TMPDIR", "/dev/shm", 0);
    const struct CMUnitTest tests[] = {
        WAL_TEST(a_write_costs_one_sync_and_its_own_blocks),
        WAL_TEST(a_restart_reads_no_more_of_a_longer_log),
        WAL_TEST(a_reused_segment_never_gives_back_its_old_writes),
        WAL_TEST(an_old_vote_keeps_its_segment_and_a_later_one_wins),
        WAL_TEST(a_base_behind_the_newest_checkpoint_is_kept),
        WAL_TEST(a_power_cut_keeps_any_sectors_of_the_unsynced_writes),
        WAL_TEST(a_power_cut_may_take_back_a_new_segments_name),
        WAL_TEST(a_failure_among_reused_segments_loses_nothing),
        WAL_TEST(a_write_that_outlived_a_torn_one_stays_dropped),
        WAL_TEST(a_torn_write_is_not_made_whole_by_the_records_under_it),
        WAL_TEST(damage_before_the_last_write_is_noticed_from_the_log_alone),
        WAL_TEST(a_missing_or_misnamed_segment_is_damage),
        WAL_TEST(works_where_direct_writes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
