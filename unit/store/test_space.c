/* A volume that fills, as the store is told of it. test_full_disks.py fills real ones. */
#include "evpaxos/store/directory.h"
#include "evpaxos/store/files.h"
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { MIB = 1 << 20, VOLUME_BYTES = 64 * MIB, RESERVE_BYTES = 16 * MIB };

static _Atomic uint64_t taken_by_others;

struct sum {
    int directory;
    uint64_t bytes;
};

static bool add_file(void *context, const char *name) {
    struct sum *sum = context;
    struct stat status;
    if (fstatat(sum->directory, name, &status, 0) == 0)
        sum->bytes += (uint64_t)status.st_blocks * 512;
    return true;
}

/* The volume holds the directory's files, and nothing else of ours. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fstatvfs(int directory, struct statvfs *volume) {
    struct sum sum = {directory, taken_by_others};
    (void)files_each(directory, add_file, &sum);
    uint64_t used = sum.bytes;
    *volume = (struct statvfs){.f_frsize = 1,
                               .f_blocks = VOLUME_BYTES,
                               .f_bavail = used < VOLUME_BYTES ? VOLUME_BYTES - used : 0};
    return 0;
}

static uint64_t reserve_held(const struct rig *rig) {
    struct stat status;
    return stat(path_in(rig->directory, RESERVE_FILE).text, &status) == 0
               ? (uint64_t)status.st_blocks * 512
               : 0;
}

/* Returns the last slot that fitted. */
static uint64_t fill_volume(struct rig *rig, uint64_t slot) {
    rig->value_bytes = 32 << 10;
    while (rig_choose(rig, slot, slot, (struct trim){0}))
        assert_true(slot++ < 5000);
    assert_mentions(rig->request.error.text, "No space left");
    return slot - 1;
}

static void a_full_store_warns_then_refuses_entries_until_it_is_trimmed(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    assert_string_equal(rig->log, "");
    uint64_t last = fill_volume(rig, 2);
    const char *warning = strstr(rig->log, "running out of space");
    assert_true(warning && !strstr(warning + 1, "running out of space"));
    assert_in_range(strtol(warning + strlen("running out of space: "), NULL, 10), 4, 16);
    assert_in_range(reserve_held(rig), RESERVE_BYTES - 8 * MIB, RESERVE_BYTES + MIB);

    taken_by_others = VOLUME_BYTES;
    assert_int_equal(rig_reload(rig)->chosen, last);
    assert_true(rig_write(
        rig,
        (struct store_write){.acceptor = make_text("promise", 1), .chosen = last, .sync = true}));
    assert_false(rig_choose(rig, last + 1, last + 1, (struct trim){0}));

    taken_by_others = 0;
    assert_blob(rig_reload(rig)->acceptor, make_text("promise", 1));
    /* LMDB keeps too much to shrink its file, and must reuse its pages. The others delete whole
     * segments, and Berkeley DB's own log may take one's room. */
    uint64_t base = rig->options.backend == STORE_LMDB ? last / 2 : last - 2 * CHECKPOINT_SLOTS;
    uint64_t index = VALUES_PER_SLOT * base;
    assert_true(rig_choose(rig, last + 1, last + 1, (struct trim){index, index, 0}));
    uint64_t refilled = fill_volume(rig, last + 2);
    assert_true(refilled > last + last / 5);
    rig_reload(rig);
    rig_assert_log(rig, base + 1, refilled);
}

static void a_write_that_does_not_fit_still_trims(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 25);
    taken_by_others = VOLUME_BYTES;
    rig_reload(rig);
    rig->value_bytes = MIB;
    assert_false(rig_choose(rig, 26, 26, (struct trim){60, 60, 0}));
    const struct store_load *load = rig_reload(rig);
    assert_true(load->chosen == 25 && load->base_index == 60);
    assert_blob(load->acceptor, make_text("acceptor", 25));
}

static void a_long_outage_does_not_use_up_the_reserve(void **state) {
    struct rig *rig = *state;
    rig->options.sync = false;
    rig_load(rig);
    rig_fill(rig, 1, 25);
    taken_by_others = VOLUME_BYTES - RESERVE_BYTES - bytes_on_disk(rig->directory);
    rig_reload(rig);
    int promises = 0;
    while (rig_write(rig, (struct store_write){.chosen = 25}))
        assert_true(promises++ < 2000);
    assert_true(promises > 100);
    assert_true(reserve_held(rig) > RESERVE_BYTES / 2);
    /* A restart must get as far as its trim, which waits for the application to catch up. */
    rig_reload(rig);
    assert_true(rig_write(rig, (struct store_write){.chosen = 25}));
}

static void it_measures_itself_and_warns_while_idle(void **state) {
    struct rig *rig = *state;
    struct store_usage usage;
    if (rig->options.backend != STORE_WAL)
        skip(); /* it is the same for all, and takes a second */
    rig_load(rig);
    rig_fill(rig, 1, 1);
    assert_true(store_usage(rig->store, &usage) && usage.free_bytes > VOLUME_BYTES / 2);
    taken_by_others = VOLUME_BYTES;
    for (int tries = 0; !*rig->log && tries < 6000; tries++) {
        usleep(10000);
        assert_null(store_collect(rig->store));
    }
    assert_mentions(rig->log, "running out of space");
    assert_true(store_usage(rig->store, &usage) && usage.free_bytes < MIB);
    assert_in_range(usage.bytes, reserve_held(rig) + 1, VOLUME_BYTES);
}

static int set_up(void **state) {
    taken_by_others = 0;
    return rig_set_up(state);
}

#define SPACE_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, rig_tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        SPACE_TEST(a_full_store_warns_then_refuses_entries_until_it_is_trimmed),
        SPACE_TEST(a_write_that_does_not_fit_still_trims),
        SPACE_TEST(a_long_outage_does_not_use_up_the_reserve),
        SPACE_TEST(it_measures_itself_and_warns_while_idle),
    };
    return RIG_RUN(tests, true);
}
