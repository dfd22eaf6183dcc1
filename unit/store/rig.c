#include "unit/store/rig.h"

#include "evpaxos/store/disk_table.h"
#include "paxos/base/random.h"
#include "paxos/format/batch.h"
#include "unit/store/scratch.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static enum store_backend backend;

int rig_run(const struct CMUnitTest *tests, size_t count, bool durable_only) {
    int failures = 0;
    cmocka_set_test_filter(getenv("ONLY"));
    for (backend = durable_only ? STORE_BDB : STORE_MEMORY; backend <= STORE_WAL; backend++) {
        const char *name = backend_name(backend);
        if (backend != STORE_MEMORY && !disk_table_supports(backend, NULL))
            continue;
        print_message("%s\n", name);
        failures += _cmocka_run_group_tests(name, tests, count, NULL, NULL);
    }
    return failures != 0;
}

static void on_log(void *context, bool is_error, const char *text) {
    struct rig *rig = context;
    size_t used = strlen(rig->log);
    snprintf(rig->log + used, sizeof rig->log - used, "%s %s\n", is_error ? "error" : "info", text);
}

static void on_synced(void *context, uint64_t latency_us) {
    (void)latency_us;
    ((struct rig *)context)->synced++;
}

int rig_set_up(void **state) {
    struct rig *rig = *state = calloc(1, sizeof *rig);
    if (!rig)
        return -1;
    const char *temporary = getenv("TMPDIR");
    snprintf(rig->root, sizeof rig->root, "%s/fpaxos-store-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(rig->root))
        return -1;
    snprintf(rig->directory, sizeof rig->directory, "%s/data/acceptor_1", rig->root);
    rig->options = (struct store_options){.backend = backend,
                                          .directory = rig->directory,
                                          .sync = true,
                                          .acceptor_id = 1,
                                          .cluster_name = "north",
                                          .context = rig,
                                          .log = on_log,
                                          .synced = on_synced};
    rig->value_bytes = 8;
    return 0;
}

int rig_tear_down(void **state) {
    struct rig *rig = *state;
    rig_close(rig);
    store_request_clear(&rig->request);
    remove_tree(rig->root);
    free(rig);
    return 0;
}

void rig_open(struct rig *rig) {
    struct error error;
    rig->store = store_open(&rig->options, &error);
    if (!rig->store)
        fail_msg("%s", error.text);
}

void rig_close(struct rig *rig) {
    store_close(rig->store);
    rig->store = NULL;
}

void rig_make_store(struct rig *rig) {
    rig_load(rig);
    rig_fill(rig, 1, 3);
    rig_close(rig);
}

void rig_assert_refused_untouched(struct rig *rig, const char *words) {
    struct error error;
    uint64_t before = hash_files(rig->directory);
    assert_null(store_open(&rig->options, &error));
    assert_mentions(error.text, words);
    assert_int_equal(hash_files(rig->directory), before);
}

struct store_request *rig_wait(struct rig *rig) {
    struct store_request *request;
    while (!(request = store_collect(rig->store))) {
        struct pollfd wakeup = {.fd = store_descriptor(rig->store), .events = POLLIN};
        assert_true(wakeup.fd >= 0);
        assert_int_equal(poll(&wakeup, 1, 120000), 1);
        store_woken(rig->store);
    }
    return request;
}

bool rig_serve(struct rig *rig, struct store_request request) {
    store_request_clear(&rig->request);
    rig->request = request;
    store_submit(rig->store, &rig->request);
    assert_ptr_equal(rig_wait(rig), &rig->request);
    return !rig->request.failed;
}

const struct store_load *rig_load(struct rig *rig) {
    if (!rig->store)
        rig_open(rig);
    if (!rig_serve(rig, (struct store_request){.operation = STORE_LOAD}))
        fail_msg("%s", rig->request.error.text);
    return &rig->request.load;
}

const struct store_load *rig_reload(struct rig *rig) {
    if (rig->options.backend != STORE_MEMORY)
        rig_close(rig);
    return rig_load(rig);
}

bool rig_write(struct rig *rig, struct store_write write) {
    return rig_serve(rig, (struct store_request){.operation = STORE_WRITE, .write = write});
}

bool rig_choose(struct rig *rig, uint64_t first, uint64_t last, struct trim trim) {
    struct store_write write = {
        .acceptor = make_text("acceptor", last), .chosen = last, .trim = trim, .sync = true};
    for (uint64_t slot = first; slot <= last; slot++)
        add_entry(rig, &write.entries, slot, 1);
    if (last % CHECKPOINT_SLOTS == 0)
        write.checkpoint = make_checkpoint(last);
    return rig_write(rig, write);
}

void rig_fill(struct rig *rig, uint64_t first, uint64_t last) {
    while (first <= last) {
        uint64_t end = (first + CHECKPOINT_SLOTS - 1) / CHECKPOINT_SLOTS * CHECKPOINT_SLOTS;
        if (!rig_choose(rig, first, end < last ? end : last, (struct trim){0}))
            fail_msg("%s", rig->request.error.text);
        first = end + 1;
    }
}

bool rig_read(struct rig *rig, uint64_t slot, uint64_t index, uint64_t last_slot) {
    struct store_read read = {.slot = slot,
                              .index = index,
                              .last_slot = last_slot,
                              .uncached = rig->uncached,
                              .max_entries = SIZE_MAX,
                              .max_bytes = SIZE_MAX};
    return rig_serve(rig, (struct store_request){.operation = STORE_READ, .read = read});
}

void rig_assert_log(struct rig *rig, uint64_t first, uint64_t last) {
    if (!rig_read(rig, first, 0, last))
        fail_msg("%s", rig->request.error.text);
    const struct entry_list *entries = &rig->request.read.entries;
    assert_int_equal(entries->count, last + 1 - first);
    for (size_t i = 0; i < entries->count; i++)
        assert_entry(rig, &entries->items[i], first + i, 1);
}

bool rig_save(struct rig *rig, uint64_t id, uint64_t number, bool last) {
    struct store_chunk chunk = {.snapshot = {.id = id, .index = 10 * id},
                                .number = number,
                                .last = last,
                                .bytes = make_chunk(rig, id, number)};
    return rig_serve(rig, (struct store_request){.operation = STORE_SAVE_CHUNK, .chunk = chunk});
}

bool rig_fetch(struct rig *rig, uint64_t id, uint64_t number) {
    struct store_chunk chunk = {
        .snapshot = {.id = id}, .number = number, .uncached = rig->uncached};
    if (!rig_serve(rig, (struct store_request){.operation = STORE_FETCH_CHUNK, .chunk = chunk}))
        return false;
    assert_blob(rig->request.chunk.bytes, make_chunk(rig, id, number));
    return true;
}

static struct blob *finish_with_noise(struct encoder *encoder, uint64_t seed, size_t size) {
    struct random random = {seed};
    for (size_t i = 0; i < size; i += sizeof(uint64_t)) {
        uint64_t noise = random_next(&random);
        put_bytes(encoder, &noise, sizeof noise);
    }
    struct blob *blob = encoder_finish(encoder);
    assert_non_null(blob);
    return blob;
}

struct blob *make_batch(const struct rig *rig, uint64_t slot, uint64_t ballot) {
    struct encoder encoder = {0};
    batch_put_header(&encoder, &(struct batch){.creator = ballot,
                                               .first_index = VALUES_PER_SLOT * (slot - 1) + 1,
                                               .count = VALUES_PER_SLOT});
    return finish_with_noise(&encoder, slot << 8 | ballot, VALUES_PER_SLOT * rig->value_bytes);
}

struct blob *make_chunk(const struct rig *rig, uint64_t id, uint64_t number) {
    return finish_with_noise(&(struct encoder){0}, id << 32 | number, number * rig->value_bytes);
}

struct blob *make_text(const char *label, uint64_t number) {
    char text[64];
    return blob_copy(text, (size_t)snprintf(text, sizeof text, "%s %" PRIu64, label, number));
}

struct checkpoint make_checkpoint(uint64_t slot) {
    return (struct checkpoint){slot, VALUES_PER_SLOT * slot, 100 * slot, make_text("state", slot)};
}

void add_entry(const struct rig *rig, struct entry_list *entries, uint64_t slot, uint64_t ballot) {
    struct blob *batch = make_batch(rig, slot, ballot);
    assert_true(entry_list_add(entries, (struct entry){slot, ballot, batch}));
    blob_release(batch);
}

void assert_blob(const struct blob *blob, struct blob *expected) {
    assert_true(blob && expected && blob->size == expected->size &&
                memcmp(blob->bytes, expected->bytes, blob->size) == 0);
    blob_release(expected);
}

void assert_entry(const struct rig *rig, const struct entry *entry, uint64_t slot,
                  uint64_t ballot) {
    assert_int_equal(entry->slot, slot);
    assert_int_equal(entry->ballot, ballot);
    assert_blob(entry->batch, make_batch(rig, slot, ballot));
}

void assert_checkpoint(const struct checkpoint *checkpoint, uint64_t slot) {
    struct checkpoint expected = make_checkpoint(slot);
    assert_int_equal(checkpoint->slot, expected.slot);
    assert_int_equal(checkpoint->index, expected.index);
    assert_int_equal(checkpoint->bytes, expected.bytes);
    assert_blob(checkpoint->state, expected.state);
}

void assert_mentions(const char *text, const char *words) {
    if (!strstr(text, words))
        fail_msg("\"%s\" is not in: %s", words, text);
}
