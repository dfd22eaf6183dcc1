/* kv's snapshots hold the table as it was when they began, whatever batches run meanwhile. */
#include "sample/kv/table.h"

#include "program.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

enum { KEYS = 40, VALUE_BYTES = 60000, ROUNDS = 40 };

static struct evbuffer *records, *batch;
static size_t record_count;
static unsigned seed = 1;

enum fpaxos_result __wrap_fpaxos_write_record(struct fpaxos_writer *writer, const void *record,
                                              size_t size) {
    append(records, &size, sizeof size);
    append(records, record, size);
    append(records, "", 1);
    record_count++;
    return FPAXOS_OK;
}

static void empty(struct evbuffer *buffer) {
    evbuffer_drain(buffer, evbuffer_get_length(buffer));
}

static void run(enum step step, int key, struct text value, struct evbuffer *replies) {
    batch_add(batch, step, (struct text){(const char *)&key, sizeof key}, value);
    table_run((struct text){(const char *)evbuffer_pullup(batch, -1), evbuffer_get_length(batch)},
              replies);
    empty(batch);
}

static void change_keys(int count) {
    static char value[VALUE_BYTES];
    struct evbuffer *replies = or_exit(evbuffer_new());
    for (int i = 0; i < count; i++) {
        snprintf(value, sizeof value, "%d", rand_r(&seed));
        enum step step = rand_r(&seed) % 4 ? STEP_SET : STEP_DELETE;
        run(step, rand_r(&seed) % KEYS, (struct text){value, sizeof value}, replies);
    }
    evbuffer_free(replies);
}

/* The replies keep the items that they point into. */
static struct evbuffer *get_all(void) {
    struct evbuffer *replies = or_exit(evbuffer_new());
    for (int key = 0; key < KEYS; key++)
        run(STEP_GET, key, (struct text){"", 0}, replies);
    return replies;
}

static void restore(void) {
    assert_true(table_restore(FPAXOS_RESTORE_RESET, 1, NULL, 0, NULL));
    for (size_t size; evbuffer_remove(records, &size, sizeof size) > 0;) {
        const void *record = evbuffer_pullup(records, (ssize_t)size + 1);
        assert_true(table_restore(FPAXOS_RESTORE_RECORD, 1, record, size, NULL));
        evbuffer_drain(records, size + 1);
    }
    assert_true(table_restore(FPAXOS_RESTORE_DONE, 1, NULL, 0, NULL));
}

static void abandon_a_snapshot(void) {
    table_save(NULL, 1, 0, NULL);
    change_keys(KEYS);
    empty(records);
    record_count = 0;
}

static void a_snapshot_ignores_later_batches(void **state) {
    records = or_exit(evbuffer_new());
    batch = or_exit(evbuffer_new());
    uint64_t calls = 0;
    for (int round = 0; round < ROUNDS; round++) {
        abandon_a_snapshot();
        struct evbuffer *before = get_all();
        for (uint64_t call = 0; table_save(NULL, 1, call, NULL) != FPAXOS_OK; call++, calls++)
            change_keys(round % 20);
        size_t size = evbuffer_get_length(before);
        assert_int_equal(record_count, 1 + size / VALUE_BYTES);
        restore();
        struct evbuffer *after = get_all();
        assert_int_equal(evbuffer_get_length(after), size);
        assert_true(memcmp(evbuffer_pullup(before, -1), evbuffer_pullup(after, -1), size) == 0);
        evbuffer_free(before);
        evbuffer_free(after);
    }
    assert_true(calls / ROUNDS > 2);
    abandon_a_snapshot();
    table_clear();
    evbuffer_free(records);
    evbuffer_free(batch);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_snapshot_ignores_later_batches)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
