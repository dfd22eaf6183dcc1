/* A disk that fails or fills, at each call in turn, and the space that trimming gives back. */
#include "unit/store/bad_disk.h"
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MIB = 1 << 20, LAST = 12 };

static bool loads(struct rig *rig) {
    return rig_serve(rig, (struct store_request){.operation = STORE_LOAD});
}

/* Creates a store, writes and reopens it, until something fails. Returns the last slot that was
 * acknowledged. */
static uint64_t run_until_failure(struct rig *rig, enum disk_fault fault) {
    struct error error;
    rig->store = store_open(&rig->options, &error);
    if (!rig->store || !loads(rig))
        return 0;
    for (uint64_t slot = 1; slot <= LAST; slot++) {
        bool was_sound = !bad_disk_struck();
        if (!rig_choose(rig, slot, slot, (struct trim){0})) {
            assert_false(rig_read(rig, 1, 0, slot));
            return slot - 1;
        }
        if (fault == DISK_SYNC_FAILS_ONCE && was_sound && bad_disk_struck_log())
            fail_msg("slot %d was acknowledged although its sync failed", (int)slot);
        if (slot == LAST / 2 && !loads(rig))
            return slot;
    }
    return LAST;
}

static void fail_each_call(struct rig *rig, enum disk_fault fault) {
    bool struck = true;
    int calls = 0;
    if (rig->options.backend == STORE_WAL) {
        /* So that faults also meet the change to a new segment. */
        rig->options.cache_bytes = 1;
        rig->value_bytes = 4000;
    }
    for (; struck; calls += 1 + calls / 64) {
        bad_disk_set(fault, calls);
        uint64_t acknowledged = run_until_failure(rig, fault);
        struck = bad_disk_struck();
        bad_disk_set(DISK_SOUND, 0);
        assert_true(struck || acknowledged == LAST);

        const struct store_load *load = rig_load(rig);
        if (load->damaged)
            fail_msg("a failure of call %d was taken for damage: %s", calls, rig->log);
        assert_in_range(load->chosen, acknowledged, acknowledged + 1);
        rig_fill(rig, load->chosen + 1, LAST + 1);
        rig_reload(rig);
        rig_assert_log(rig, 1, LAST + 1);
        rig_close(rig);
        remove_tree(rig->directory);
    }
    assert_true(calls > LAST);
}

static void a_failed_sync_stops_the_store_and_loses_nothing(void **state) {
    fail_each_call(*state, DISK_SYNC_FAILS_ONCE);
}

static void a_full_disk_stops_the_store_and_loses_nothing(void **state) {
    struct rig *rig = *state;
    rig->value_bytes = 2000;
    rig->options.sync = false; /* or most calls would only fill log files */
    fail_each_call(rig, DISK_FILLS);
}

static void a_failed_snapshot_leaves_the_last_or_itself(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    for (enum disk_fault fault = DISK_SYNC_FAILS_ONCE; fault <= DISK_FILLS; fault++) {
        bool saved = false;
        int calls = 0;
        for (; !saved; calls++) {
            assert_true(rig_save(rig, 7, 0, false) && rig_save(rig, 7, 1, true));
            /* The maintenance thread syncs on a timer, and would take the fault now and then. */
            bad_disk_set_for("fpaxos-snapshot", fault, calls);
            saved = rig_save(rig, 8, 0, false) && rig_save(rig, 8, 1, true);
            assert_int_equal(saved, !bad_disk_struck());
            bad_disk_set(DISK_SOUND, 0);
            uint64_t id = rig_reload(rig)->snapshot.id;
            assert_true((id == 8 || !saved) && rig_fetch(rig, id, 1));
        }
        assert_true(calls > 1);
    }
}

/* Judges the reading that ended the wait: a spare file may be filling by the next. */
static void wait_until_within(const struct rig *rig, uint64_t bytes) {
    uint64_t used;
    for (int tries = 0; (used = bytes_on_disk(rig->directory)) > bytes && tries < 6000; tries++)
        usleep(10000);
    assert_in_range(used, 1, bytes);
}

static void trimming_gives_the_space_back(void **state) {
    enum { SLOTS = 600 };
    struct rig *rig = *state;
    rig->value_bytes = 32 << 10;
    rig_load(rig);
    rig_fill(rig, 1, SLOTS);
    assert_true(bytes_on_disk(rig->directory) > 56 * (uint64_t)MIB);
    uint64_t index = (uint64_t)VALUES_PER_SLOT * (SLOTS - CHECKPOINT_SLOTS);
    assert_true(rig_choose(rig, SLOTS + 1, SLOTS + 1, (struct trim){index, index, 0}));
    wait_until_within(rig, 32 * (uint64_t)MIB);
    rig_reload(rig);
    rig_assert_log(rig, SLOTS - CHECKPOINT_SLOTS + 1, SLOTS + 1);
}

static void a_log_that_is_trimmed_as_it_grows_stays_small(void **state) {
    enum { SLOTS = 1000, KEPT = 20 };
    struct rig *rig = *state;
    rig->value_bytes = 32 << 10;
    rig_load(rig);
    rig_fill(rig, 1, KEPT);
    for (uint64_t slot = KEPT + 1; slot <= SLOTS; slot++) {
        uint64_t index = VALUES_PER_SLOT * (slot - KEPT);
        assert_true(rig_choose(rig, slot, slot, (struct trim){index, index, 0}));
        if (slot % 100 == 0)
            wait_until_within(rig, 40 * (uint64_t)MIB);
    }
    rig_reload(rig);
    rig_assert_log(rig, SLOTS - KEPT + 1, SLOTS);
}

/* Tells of each acknowledged slot, until it is killed. */
static void write_and_trim(struct rig *rig, int report) {
    for (uint64_t slot = rig_load(rig)->chosen + 1;; slot++) {
        uint64_t index = VALUES_PER_SLOT * (slot > CHECKPOINT_SLOTS ? slot - CHECKPOINT_SLOTS : 0);
        if (!rig_choose(rig, slot, slot, (struct trim){index, index, 0}) ||
            write(report, &slot, sizeof slot) != sizeof slot)
            _exit(1);
    }
}

static uint64_t kill_writer_after(struct rig *rig, int writes) {
    int ends[2], status;
    uint64_t acknowledged = 0;
    assert_int_equal(pipe(ends), 0);
    pid_t writer = fork();
    assert_true(writer >= 0);
    if (!writer) {
        close(ends[0]);
        write_and_trim(rig, ends[1]);
    }
    close(ends[1]);
    while (read(ends[0], &acknowledged, sizeof acknowledged) > 0)
        if (--writes == 0)
            kill(writer, SIGKILL);
    close(ends[0]);
    assert_true(waitpid(writer, &status, 0) == writer && status == SIGKILL);
    return acknowledged;
}

static void a_kill_while_trimming_loses_nothing(void **state) {
    struct rig *rig = *state;
    const char *asked = getenv("KILLS");
    rig->value_bytes = 128 << 10;
    for (int round = asked ? (int)strtol(asked, NULL, 10) : 12; round > 0; round--) {
        uint64_t acknowledged = kill_writer_after(rig, 1 + round * 7 % 23);
        const struct store_load *load = rig_load(rig);
        assert_string_equal(rig->log, "");
        assert_in_range(load->chosen, acknowledged, acknowledged + 1);
        rig_assert_log(rig, load->base_index / VALUES_PER_SLOT + 1, load->chosen);
        rig_close(rig);
    }
}

static int tear_down(void **state) {
    bad_disk_set(DISK_SOUND, 0);
    return rig_tear_down(state);
}

#define DISK_TEST(test) cmocka_unit_test_setup_teardown(test, rig_set_up, tear_down)

int main(void) {
    const struct CMUnitTest tests[] = {
        DISK_TEST(a_failed_sync_stops_the_store_and_loses_nothing),
        DISK_TEST(a_full_disk_stops_the_store_and_loses_nothing),
        DISK_TEST(a_failed_snapshot_leaves_the_last_or_itself),
        DISK_TEST(a_kill_while_trimming_loses_nothing),
        DISK_TEST(trimming_gives_the_space_back),
        DISK_TEST(a_log_that_is_trimmed_as_it_grows_stays_small),
    };
    return RIG_RUN(tests, true);
}
