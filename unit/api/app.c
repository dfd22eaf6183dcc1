#include "app.h"

#include <stdalign.h>

struct app apps[APPS];

static uint64_t sender_of(const struct app *app) {
    return (uint64_t)(app - apps);
}

static void check_buffer(const void *bytes, size_t size) {
    assert_int_equal((uintptr_t)bytes % alignof(max_align_t), 0);
    assert_int_equal(((const char *)bytes)[size], '\0');
}

static void on_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    struct app *app = arg;
    struct state *state = &app->state;
    assert_non_null(app->node);
    assert_false(app->paused);
    check_buffer(value, size);
    assert_int_equal(index, ++state->index);
    state->hash = state->hash * 1000003 + size;
    app->deliveries++;
    app->just_delivered = (struct note){APPS, 0};
    if (size >= sizeof(struct note)) {
        struct note note = app->just_delivered = *(const struct note *)value;
        assert_in_range(note.sender, 0, APPS - 1);
        if (state->numbers[note.sender])
            assert_int_equal(note.number, state->numbers[note.sender] + 1);
        state->numbers[note.sender] = note.number;
        state->hash = state->hash * 1000003 + note.number * APPS + note.sender;
    }
    if (app->after_deliver)
        app->after_deliver(app);
}

static void on_burst_end(uint64_t index, void *arg) {
    struct app *app = arg;
    assert_false(app->paused);
    assert_int_equal(index, app->state.index);
    assert_int_not_equal(index, app->committed);
    assert_int_not_equal(fpaxos_cluster_id(app->node), 0);
    app->bursts++;
    app->burst_first = app->committed + 1;
    app->committed = index;
    app->after_burst(app);
}

static void assert_at_rest(const struct app *app) {
    assert_false(app->paused);
    assert_true(!app->after_burst || app->committed == app->state.index);
}

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    struct app *app = arg;
    assert_non_null(app->node);
    app->completed++;
    app->results[result]++;
    if (result == FPAXOS_OK) {
        assert_true(index > app->last_index);
        app->last_index = index;
    }
    if (result == FPAXOS_OK && app->holds_completions) {
        assert_at_rest(app);
        assert_in_range(index, app->burst_first, app->committed);
    } else if (result == FPAXOS_OK && app->delivers) {
        assert_int_equal(index, app->state.index);
        assert_int_equal(app->just_delivered.sender, sender_of(app));
        if (!app->results[FPAXOS_TIMED_OUT])
            assert_int_equal(app->just_delivered.number, app->completed);
    }
    if (app->after_done)
        app->after_done(app);
}

/* Sizes differ, so that a misplaced boundary shows. */
static size_t ballast_size(const struct app *app, uint64_t number) {
    return app->ballast_size - number % 3;
}

static void write_ballast(const struct app *app, struct fpaxos_writer *writer, uint64_t number) {
    static char bytes[FPAXOS_MAX_VALUE_SIZE + 8];
    memset(bytes, (int)number, ballast_size(app, number));
    fpaxos_write_record(writer, bytes, ballast_size(app, number));
}

static enum fpaxos_result on_save(struct fpaxos_writer *writer, uint64_t index, uint64_t call,
                                  void *arg) {
    struct app *app = arg;
    assert_false(app->paused);
    app->save_calls++;
    if (app->after_save_call)
        app->after_save_call(app);
    if (!call) {
        assert_true(!app->after_burst || app->committed == app->state.index);
        app->save_index = app->state.index;
        app->idle_calls = 0;
    }
    assert_int_equal(index, app->save_index);
    app->delivered_in_save = app->state.index - index;
    assert_true(app->delivers_while_saving || !app->delivered_in_save);
    if (app->save_failure)
        return app->save_failure;
    uint64_t first = call - app->idle_calls;
    /* Or the whole save could be over before the log's thread has had its turn. */
    if (app->delivers_while_saving && first == app->ballast_records && !app->delivered_in_save) {
        app->idle_calls++;
        return FPAXOS_IN_PROGRESS;
    }
    uint64_t last = app->saves_in_one_call ? app->ballast_records : first;
    for (uint64_t number = first; number <= last; number++) {
        if (number)
            write_ballast(app, writer, number);
        else
            fpaxos_write_record(writer, &app->state, sizeof app->state);
    }
    if (last < app->ballast_records)
        return FPAXOS_IN_PROGRESS;
    app->saves++;
    return FPAXOS_OK;
}

static bool on_restore(enum fpaxos_restore_step step, uint64_t index, const void *record,
                       size_t size, void *arg) {
    struct app *app = arg;
    assert_false(app->paused);
    if (step == FPAXOS_RESTORE_RESET) {
        if (app->resets == app->restores)
            assert_at_rest(app);
        app->state = (struct state){0};
        app->restored_records = 0;
        app->resets++;
    } else if (step == FPAXOS_RESTORE_DONE) {
        assert_int_equal(app->restored_records, index ? 1 + app->ballast_records : 0);
        assert_int_equal(index, app->state.index);
        app->restores++;
        app->committed = index;
    } else {
        check_buffer(record, size);
        uint64_t number = app->restored_records++;
        assert_int_equal(size, number ? ballast_size(app, number) : sizeof app->state);
        if (!number)
            app->state = *(const struct state *)record;
        else if (size)
            assert_int_equal(((const uint8_t *)record)[size - 1], (uint8_t)number);
    }
    app->restore_calls++;
    if (app->after_restore_call)
        app->after_restore_call(app);
    return !app->refuses_restore;
}

static void on_leader(int leader, void *arg) {
    struct app *app = arg;
    assert_int_not_equal(leader, app->leader);
    assert_int_equal(leader, fpaxos_leader(app->node));
    app->leader = leader;
}

static void on_fence(uint64_t fence, void *arg) {
    struct app *app = arg;
    assert_int_not_equal(fence, app->fence);
    if (fence) {
        assert_at_rest(app);
        assert_int_not_equal(app->leader, -1);
    }
    app->fence = fence;
}

static void on_room(void *arg) {
    ((struct app *)arg)->rooms++;
}

static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    struct app *app = arg;
    app->error = error;
    snprintf(app->error_text, sizeof app->error_text, "%s", text);
}

static void on_log(enum fpaxos_log_level level, const char *text, void *arg) {
    struct app *app = arg;
    assert_null(strchr(text, '\n'));
    if (getenv("FPAXOS_TEST_LOG"))
        fprintf(stderr, "%llu app %d: %s\n", (unsigned long long)now_ms(), (int)(app - apps), text);
    size_t used = strlen(app->log);
    snprintf(app->log + used, sizeof app->log - used, "%d %s\n", level, text);
}

bool app_try_open(struct app *app, enum fpaxos_role role, int id) {
    struct fpaxos_options *options = fpaxos_options_new(role, id, app);
    app->delivers = role != FPAXOS_CLIENT && !app->no_deliver;
    app->leader = -1;
    app->fence = 0;
    if (app->delivers)
        fpaxos_options_on_deliver(options, on_deliver);
    if (app->after_burst)
        fpaxos_options_on_burst_end(options, on_burst_end, app->holds_completions);
    if (app->snapshots)
        fpaxos_options_on_snapshot(options, on_save, on_restore);
    fpaxos_options_set_deliver_while_saving(options, app->delivers_while_saving);
    fpaxos_options_on_leader(options, on_leader);
    fpaxos_options_on_fence(options, on_fence);
    fpaxos_options_on_room(options, on_room);
    fpaxos_options_on_error(options, on_error);
    fpaxos_options_on_log(options, on_log);
    app->node = fpaxos_open_text(fixture.base, fixture.config, options, app->error_text,
                                 sizeof app->error_text);
    fpaxos_options_free(options);
    return app->node != NULL;
}

struct app *app_open(int position, enum fpaxos_role role) {
    if (!app_try_open(&apps[position], role, position))
        fail_msg("%s", apps[position].error_text);
    return &apps[position];
}

void open_replicas(int count) {
    for (int id = 0; id < count; id++)
        app_open(id, FPAXOS_REPLICA);
}

void app_close(struct app *app) {
    fpaxos_close(app->node);
    app->node = NULL;
}

void app_crash(struct app *app) {
    app_close(app);
    app->state = (struct state){0};
    app->deliveries = app->committed = 0;
}

void close_apps(void) {
    for (int i = 0; i < APPS; i++) {
        apps[i].after_done = NULL;
        app_close(&apps[i]);
    }
    memset(apps, 0, sizeof apps);
}

void app_pause(struct app *app, bool paused) {
    app->paused = paused;
    fpaxos_pause_delivery(app->node, paused);
}

enum fpaxos_result app_submit(struct app *app, size_t size, unsigned timeout_ms) {
    static char value[FPAXOS_MAX_VALUE_SIZE + 1];
    memcpy(value, &(struct note){sender_of(app), app->submitted + 1}, sizeof(struct note));
    enum fpaxos_result result = fpaxos_submit(app->node, value, size, timeout_ms, on_done, app);
    app->submitted += result == FPAXOS_OK;
    return result;
}

void app_append(struct app *app, uint64_t count) {
    uint64_t succeeded = app->results[FPAXOS_OK];
    for (uint64_t i = 0; i < count; i++)
        assert_int_equal(app_submit(app, sizeof(struct note) + i % 50, 0), FPAXOS_OK);
    RUN_UNTIL(app->completed == app->submitted);
    assert_int_equal(app->results[FPAXOS_OK], succeeded + count);
}

void app_bury(struct app *app) {
    for (int i = 0; i < 40; i++) {
        assert_int_equal(app_submit(app, 1 << 20, 0), FPAXOS_OK);
        RUN_UNTIL(app->completed == app->submitted);
    }
}

void await_agreement(int count, uint64_t index) {
    for (int i = 0; i < count; i++) {
        RUN_UNTIL(apps[i].state.index >= index);
        assert_int_equal(apps[i].state.index, index);
        assert_int_equal(apps[i].state.hash, apps[0].state.hash);
    }
}

static bool agree_on_leader(int count) {
    for (int i = 0; i < count; i++)
        if (apps[i].leader < 0 || apps[i].leader != apps[0].leader)
            return false;
    return true;
}

int await_leader(int count) {
    RUN_UNTIL(agree_on_leader(count));
    return apps[0].leader;
}

void answer_done(enum fpaxos_result result, uint64_t index, void *arg) {
    struct answer *answer = arg;
    answer->count++;
    answer->result = result;
    answer->index = index;
}

void answer_progress(enum fpaxos_result result, const char *text, void *arg) {
    struct answer *answer = arg;
    assert_int_equal(answer->count, 0);
    snprintf(answer->text, sizeof answer->text, "%s", text);
    if (result == FPAXOS_IN_PROGRESS)
        answer->reports++;
    else
        answer_done(result, 0, answer);
}

void await_answer(const struct answer *answer, enum fpaxos_result expected) {
    RUN_UNTIL(answer->count);
    assert_int_equal(answer->count, 1);
    if (answer->result != expected)
        fail_msg("the answer is \"%s\" %s", fpaxos_result_text(answer->result), answer->text);
}
