/* The contract of paxos/storage.h, on every store. */
#include "paxos/base/random.h"
#include "paxos/format/batch.h"
#include "unit/store/rig.h"

#include <linux/magic.h>
#include <sys/resource.h>
#include <sys/vfs.h>

static void starts_empty(void **state) {
    const struct store_load *load = rig_load(*state);
    assert_null(load->acceptor);
    assert_null(load->checkpoint.state);
    assert_false(load->damaged);
    assert_int_equal(load->chosen + load->base_index + load->entries.count + load->snapshot.id, 0);
}

static void serves_nothing_before_a_load(void **state) {
    struct rig *rig = *state;
    rig_open(rig);
    assert_false(rig_choose(rig, 1, 1, (struct trim){0}));
    assert_mentions(rig->request.error.text, "not loaded");
}

static void loads_the_last_vote_for_each_slot_in_order(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    struct store_write first = {.acceptor = make_text("acceptor", 1), .sync = true};
    add_entry(rig, &first.entries, 300, 1);
    add_entry(rig, &first.entries, 2, 1);
    assert_true(rig_write(rig, first));
    struct store_write second = {.acceptor = make_text("acceptor", 2), .chosen = 2};
    add_entry(rig, &second.entries, 2, 2);
    add_entry(rig, &second.entries, 1, 2);
    add_entry(rig, &second.entries, 2, 3);
    assert_true(rig_write(rig, second));
    assert_int_equal(rig->synced, rig->options.backend != STORE_MEMORY);

    const struct store_load *load = rig_reload(rig);
    assert_blob(load->acceptor, make_text("acceptor", 2));
    assert_int_equal(load->chosen, 2);
    assert_int_equal(load->entries.count, 3);
    assert_entry(rig, &load->entries.items[0], 1, 2);
    assert_entry(rig, &load->entries.items[1], 2, 3);
    assert_entry(rig, &load->entries.items[2], 300, 1);
}

static void loads_only_what_follows_the_newest_checkpoint(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 52);
    const struct store_load *load = rig_reload(rig);
    assert_checkpoint(&load->checkpoint, 50);
    assert_int_equal(load->entries.count, 2);
    assert_entry(rig, &load->entries.items[0], 51, 1);
    rig_assert_log(rig, 1, 52);
}

static void a_read_stops_at_each_limit(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 20);
    const struct {
        struct store_read read;
        size_t count;
    } cases[] = {{{.slot = 5, .last_slot = 7, .max_entries = 99, .max_bytes = 9999}, 3},
                 {{.slot = 5, .last_slot = 20, .max_entries = 4, .max_bytes = 9999}, 4},
                 {{.slot = 5, .last_slot = 20, .max_entries = 99, .max_bytes = 1}, 1},
                 {{.slot = 5, .last_slot = 20, .max_entries = 99, .max_bytes = 40}, 2},
                 {{.slot = 8, .last_slot = 7, .max_entries = 99, .max_bytes = 9999}, 0}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_true(
            rig_serve(rig, (struct store_request){.operation = STORE_READ, .read = cases[i].read}));
        assert_int_equal(rig->request.read.entries.count, cases[i].count);
        assert_null(rig->request.read.base.state);
    }
}

static long sectors_read(void) {
    struct rusage usage = {0};
    assert_int_equal(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_inblock;
}

static void uncached_reads_come_from_the_disk(void **state) {
    enum { SLOTS = 25 };
    struct rig *rig = *state;
    rig->value_bytes = 4096;
    rig->uncached = true;
    rig_load(rig);
    rig_fill(rig, 1, SLOTS);
    rig_assert_log(rig, 1, SLOTS);
    assert_true(rig_save(rig, 7, 0, false) && rig_save(rig, 7, 1, true));
    long start = sectors_read();
    assert_true(rig_fetch(rig, 7, 1));
    long before = sectors_read();
    rig_assert_log(rig, 1, SLOTS);
    struct statfs volume;
    assert_int_equal(statfs(rig->root, &volume), 0);
    /* Not every file system has a disk under it, or counts its reads. */
    if (rig->options.backend != STORE_MEMORY && volume.f_type == EXT4_SUPER_MAGIC)
        assert_true(before > start &&
                    sectors_read() - before >= SLOTS * VALUES_PER_SLOT * 4096 / 512);
    rig_fill(rig, SLOTS + 1, SLOTS + 1);
    rig_assert_log(rig, 1, SLOTS + 1);
}

static void finds_every_index(void **state) {
    struct rig *rig = *state;
    rig->options.cache_bytes = 1;
    rig->value_bytes = 1000;
    rig_load(rig);
    rig_fill(rig, 1, 75);
    for (uint64_t index = 1; index <= 73 * VALUES_PER_SLOT; index++) {
        assert_true(rig_read(rig, 0, index, 73));
        assert_true(rig->request.read.entries.count > 0);
        assert_entry(rig, rig->request.read.entries.items, (index - 1) / VALUES_PER_SLOT + 1, 1);
    }
    assert_true(rig_read(rig, 0, 73 * VALUES_PER_SLOT + 1, 73));
    assert_int_equal(rig->request.read.entries.count, 0);
}

static void a_search_passes_over_no_ops(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    struct store_write write = {.chosen = 9};
    struct blob *no_op = batch_no_op(VALUES_PER_SLOT + 1), *second = make_batch(rig, 2, 1);
    for (uint64_t slot = 2; slot <= 9; slot++)
        assert_true(
            entry_list_add(&write.entries, (struct entry){slot, 1, slot < 9 ? no_op : second}));
    blob_release(no_op);
    blob_release(second);
    assert_true(rig_write(rig, write));
    assert_true(rig_read(rig, 0, VALUES_PER_SLOT + 1, 9));
    assert_int_equal(rig->request.read.entries.count, 1);
    assert_int_equal(rig->request.read.entries.items[0].slot, 9);
}

static void assert_base(struct rig *rig, uint64_t slot, uint64_t last) {
    rig_assert_log(rig, slot + 1, last);
    if (!slot)
        return;
    assert_true(rig_read(rig, slot, 0, last));
    assert_int_equal(rig->request.read.entries.count, 0);
    assert_checkpoint(&rig->request.read.base, slot);
    assert_true(rig_read(rig, 0, slot * VALUES_PER_SLOT, last));
    assert_checkpoint(&rig->request.read.base, slot);
    assert_true(rig_read(rig, 0, slot * VALUES_PER_SLOT + 1, last));
    assert_int_equal(rig->request.read.entries.count, last - slot);
}

static void trims_to_the_newest_checkpoint_allowed(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 100);
    const struct {
        struct trim trim;
        uint64_t base;
    } steps[] = {{{0, 0, 0}, 0},       {{29, 999, 99999}, 0},  {{999, 30, 0}, 10},
                 {{999, 89, 0}, 20},   {{999, 0, 4999}, 40},   {{150, 999, 0}, 50},
                 {{999, 30, 100}, 50}, {{999, 180, 7000}, 70}, {{999, 999, 0}, 100}};
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        assert_true(rig_write(rig, (struct store_write){.chosen = 100, .trim = steps[i].trim}));
        assert_base(rig, steps[i].base, 100);
    }
    assert_true(rig_choose(rig, 101, 110, (struct trim){999, 999, 0}));
    const struct store_load *load = rig_reload(rig);
    assert_int_equal(load->base_index, 110 * VALUES_PER_SLOT);
    assert_checkpoint(&load->checkpoint, 110);
    assert_base(rig, 110, 110);
}

static void a_new_base_drops_all_up_to_its_slot(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    rig_fill(rig, 1, 15);
    struct store_write votes = {.chosen = 15}, jump = {.base = make_checkpoint(77), .chosen = 78};
    add_entry(rig, &votes.entries, 77, 2);
    add_entry(rig, &votes.entries, 90, 2);
    assert_true(rig_write(rig, votes));
    add_entry(rig, &jump.entries, 70, 2);
    add_entry(rig, &jump.entries, 78, 1);
    assert_true(rig_write(rig, jump));

    const struct store_load *load = rig_reload(rig);
    assert_checkpoint(&load->checkpoint, 77);
    assert_int_equal(load->entries.count, 2);
    assert_entry(rig, &load->entries.items[1], 90, 2);
    assert_base(rig, 77, 78);
}

static void holds_the_largest_batch(void **state) {
    struct rig *rig = *state;
    rig->options.cache_bytes = 1;
    rig->value_bytes = MAX_VALUE_BYTES / VALUES_PER_SLOT;
    rig_load(rig);
    rig_fill(rig, 1, 1);
    rig_reload(rig);
    rig_assert_log(rig, 1, 1);
}

static void completes_in_order_and_finishes_writes_on_close(void **state) {
    enum { COUNT = 40 };
    struct rig *rig = *state;
    struct store_request requests[COUNT] = {{.operation = STORE_LOAD}};
    rig_open(rig);
    store_submit(rig->store, &requests[0]);
    for (uint64_t slot = 1; slot < COUNT; slot++) {
        requests[slot] =
            (struct store_request){.operation = STORE_WRITE, .write = {.chosen = slot}};
        add_entry(rig, &requests[slot].write.entries, slot, 1);
        store_submit(rig->store, &requests[slot]);
    }
    for (int i = 0; i < 5; i++)
        assert_ptr_equal(rig_wait(rig), &requests[i]);
    if (rig->options.backend == STORE_MEMORY)
        while (store_collect(rig->store))
            continue;
    assert_int_equal(rig_reload(rig)->chosen, COUNT - 1);
    for (int i = 0; i < COUNT; i++)
        store_request_clear(&requests[i]);
    rig_assert_log(rig, 1, COUNT - 1);
}

static void agrees_with_a_model_under_random_writes(void **state) {
    enum { SLOTS = 400, WINDOW = 12 };
    struct rig *rig = *state;
    struct random random = {7};
    uint64_t ballots[SLOTS + 2 * WINDOW] = {0}, chosen = 0, checkpoint = 0;
    rig->options.sync = false;
    rig->options.cache_bytes = 1; /* many segments of the wal */
    rig_load(rig);
    for (int round = 0; chosen < SLOTS; round++) {
        struct store_write write = {.trim = {UINT64_MAX, random_below(&random, chosen + 1), 0}};
        for (uint64_t left = random_below(&random, 4); left; left--) {
            uint64_t slot = chosen + 1 + random_below(&random, WINDOW);
            add_entry(rig, &write.entries, slot, ballots[slot] = 2 + random_below(&random, 9));
        }
        for (uint64_t left = random_below(&random, 3); left; left--) {
            chosen++;
            add_entry(rig, &write.entries, chosen, ballots[chosen] = 1);
        }
        if (chosen > checkpoint && !random_below(&random, 6))
            write.checkpoint = make_checkpoint(checkpoint = chosen);
        write.chosen = chosen;
        assert_true(rig_write(rig, write));
        if (round % 40)
            continue;
        const struct entry_list *entries = &rig_reload(rig)->entries;
        size_t count = 0;
        for (uint64_t slot = checkpoint + 1; slot < SLOTS + 2 * WINDOW; slot++)
            if (ballots[slot] && count++ < entries->count)
                assert_entry(rig, &entries->items[count - 1], slot, ballots[slot]);
        assert_int_equal(entries->count, count);
        assert_base(rig, rig->request.load.base_index / VALUES_PER_SLOT, chosen);
    }
}

static void a_snapshot_replaces_the_last_only_when_complete(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    assert_false(rig_fetch(rig, 7, 0));
    for (uint64_t number = 0; number < 4; number++)
        assert_true(rig_save(rig, 7, number, number == 3));
    assert_int_equal(rig->request.chunk.snapshot.chunks, 4);
    assert_int_equal(rig->request.chunk.snapshot.bytes, 6 * rig->value_bytes);
    assert_true(rig_save(rig, 8, 0, false) && rig_save(rig, 8, 1, false));
    assert_false(rig_fetch(rig, 8, 0));

    struct snapshot expected = {7, 70, 4, 6 * rig->value_bytes};
    assert_memory_equal(&rig_reload(rig)->snapshot, &expected, sizeof expected);
    assert_true(rig_fetch(rig, 7, 3) && rig_fetch(rig, 7, 0) && rig_fetch(rig, 7, 2));
    assert_false(rig_fetch(rig, 7, 4));

    assert_true(rig_save(rig, 9, 0, false));
    assert_false(rig_save(rig, 8, 2, true));
    assert_true(rig_save(rig, 9, 1, true) && rig_fetch(rig, 9, 1));
    assert_false(rig_fetch(rig, 7, 0));
}

static void a_failed_save_abandons_its_snapshot(void **state) {
    struct rig *rig = *state;
    rig_load(rig);
    assert_true(rig_save(rig, 7, 0, false));
    assert_false(rig_save(rig, 7, 2, false));
    assert_false(rig_save(rig, 7, 1, true));
    assert_int_equal(rig_reload(rig)->snapshot.id, 0);
}

static void snapshots_and_the_log_run_side_by_side(void **state) {
    enum { ROUNDS = 60 };
    struct rig *rig = *state;
    rig->value_bytes = 64 << 10;
    rig_load(rig);
    for (uint64_t slot = 1; slot <= ROUNDS; slot++) {
        struct store_request requests[] = {
            {.operation = STORE_SAVE_CHUNK,
             .chunk = {{.id = slot}, .last = true, .bytes = make_chunk(rig, slot, 1)}},
            {.operation = STORE_WRITE, .write = {.chosen = slot, .sync = true}}};
        add_entry(rig, &requests[1].write.entries, slot, 1);
        for (int i = 0; i < 2; i++)
            store_submit(rig->store, &requests[i]);
        for (int i = 0; i < 2; i++) {
            struct store_request *request = rig_wait(rig);
            assert_false(request->failed);
            store_request_clear(request);
        }
    }
    assert_int_equal(rig_reload(rig)->snapshot.id, ROUNDS);
    rig_assert_log(rig, 1, ROUNDS);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(starts_empty),
        RIG_TEST(serves_nothing_before_a_load),
        RIG_TEST(loads_the_last_vote_for_each_slot_in_order),
        RIG_TEST(loads_only_what_follows_the_newest_checkpoint),
        RIG_TEST(a_read_stops_at_each_limit),
        RIG_TEST(uncached_reads_come_from_the_disk),
        RIG_TEST(finds_every_index),
        RIG_TEST(a_search_passes_over_no_ops),
        RIG_TEST(trims_to_the_newest_checkpoint_allowed),
        RIG_TEST(a_new_base_drops_all_up_to_its_slot),
        RIG_TEST(holds_the_largest_batch),
        RIG_TEST(completes_in_order_and_finishes_writes_on_close),
        RIG_TEST(agrees_with_a_model_under_random_writes),
        RIG_TEST(a_snapshot_replaces_the_last_only_when_complete),
        RIG_TEST(a_failed_save_abandons_its_snapshot),
        RIG_TEST(snapshots_and_the_log_run_side_by_side),
    };
    return RIG_RUN(tests, false);
}
