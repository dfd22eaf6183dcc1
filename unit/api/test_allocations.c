/* Fails each allocation in turn, libevent's included, during start-up and a short run. The node
 * must report an error or halt, and never crash, leak, hang or deliver a wrong value. */
#include "app.h"

#include <dirent.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Most of a run is spent waiting for timers, so several go on at once. */
enum { WORKERS = 8, NOTES = 4, MAX_INDEX = 64 };

static atomic_long countdown, live_blocks;

void *__real_realloc(void *block, size_t size);
void __real_free(void *block);

static bool must_fail(void) {
    return countdown > 0 && --countdown == 0;
}

void *__wrap_realloc(void *block, size_t size) {
    void *moved = must_fail() ? NULL : __real_realloc(block, size);
    live_blocks += moved && !block;
    return moved;
}

void *__wrap_malloc(size_t size) {
    return __wrap_realloc(NULL, size);
}

void *__wrap_calloc(size_t count, size_t size) {
    void *block = __wrap_malloc(count * size);
    return block ? memset(block, 0, count * size) : NULL;
}

char *__wrap_strdup(const char *text) {
    char *copy = __wrap_malloc(strlen(text) + 1);
    return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

void __wrap_free(void *block) {
    live_blocks -= block != NULL;
    __real_free(block);
}

static uint64_t hashes[MAX_INDEX];

static void compare_with_others(struct app *app) {
    assert_in_range(app->state.index, 1, MAX_INDEX - 1);
    uint64_t *known = &hashes[app->state.index];
    if (!*known)
        *known = app->state.hash;
    assert_int_equal(app->state.hash, *known);
}

static bool any_halted(void) {
    for (int i = 0; i < APPS; i++)
        if (apps[i].error == FPAXOS_STOPPED)
            return true;
    return false;
}

#define UNLESS_HALTED_AWAIT(condition) RUN_UNTIL(any_halted() || (condition))

/* Only one allocation fails, so a second attempt must succeed. */
#define REQUEST(call)                                                                              \
    do {                                                                                           \
        enum fpaxos_result result = (call);                                                        \
        if (result == FPAXOS_NO_MEMORY)                                                            \
            result = (call);                                                                       \
        assert_true(result == FPAXOS_OK || result == FPAXOS_STOPPED);                              \
    } while (0)

static struct app *open_app(int id, enum fpaxos_role role) {
    struct app *app = &apps[id];
    app->snapshots = role != FPAXOS_CLIENT;
    app->after_deliver = compare_with_others;
    if (!app_try_open(app, role, id)) {
        assert_int_equal(countdown, 0);
        assert_string_not_equal(app->error_text, "");
        app_open(id, role);
    }
    return app;
}

static void append(struct app *app) {
    for (int i = 0; i < NOTES; i++)
        REQUEST(app_submit(app, 40 << i, 0));
    UNLESS_HALTED_AWAIT(app->results[FPAXOS_OK] + app->results[FPAXOS_SKIPPED] == app->submitted);
}

static void run_cluster(void) {
    static struct answer threaded, read, transfer;
    threaded = read = transfer = (struct answer){0};
    char metrics[64];
    snprintf(metrics, sizeof metrics, "metrics-port %d\n", fixture.first_port + 3);
    configure(3, metrics);
    for (int id = 0; id < 3; id++)
        open_app(id, FPAXOS_REPLICA);
    append(&apps[1]);
    append(open_app(3, FPAXOS_CLIENT));
    REQUEST(fpaxos_submit_from_thread(apps[2].node, "x", 1, 0, answer_done, &threaded));
    REQUEST(fpaxos_read_barrier(apps[2].node, 0, answer_done, &read));
    UNLESS_HALTED_AWAIT(threaded.count && read.count);
    REQUEST(fpaxos_save_snapshot(apps[0].node));
    exchange(fixture.first_port + 3, "GET /metrics HTTP/1.0\n\n");
    REQUEST(fpaxos_transfer(apps[3].node, 1, 0, answer_progress, &transfer));
    UNLESS_HALTED_AWAIT(transfer.count);
    for (int id = 0; id < 3; id++)
        UNLESS_HALTED_AWAIT(apps[id].state.index == 2 * NOTES + 1);
}

/* Whatever failed, all that was acknowledged is there after a restart. */
static void run_restart(void) {
    configure(1, "storage-backend lmdb\nlmdb-env-path data\nlmdb-sync no\n");
    struct app *app = open_app(0, FPAXOS_REPLICA);
    append(app);
    REQUEST(fpaxos_save_snapshot(app->node));
    append(app);
    do {
        app_crash(app);
        app->error = FPAXOS_OK;
        open_app(0, FPAXOS_REPLICA);
        UNLESS_HALTED_AWAIT(app->state.index >= app->last_index);
    } while (any_halted());
}

static int count_descriptors(void) {
    int count = 0;
    DIR *directory = opendir("/proc/self/fd");
    while (directory && readdir(directory))
        count++;
    assert_true(directory && closedir(directory) == 0);
    return count;
}

/* False if the run made fewer allocations than that. */
static bool run_failing(void (*scenario)(void), long allocation) {
    long blocks = live_blocks;
    int descriptors = count_descriptors();
    memset(hashes, 0, sizeof hashes);
    assert_int_equal(fixture_setup(NULL), 0);
    countdown = allocation;
    scenario();
    for (int i = 0; i < APPS; i++) {
        app_close(&apps[i]);
        assert_int_equal(apps[i].completed, apps[i].submitted);
    }
    bool failed = atomic_exchange(&countdown, 0) <= 0;
    assert_true(failed || !any_halted());
    assert_int_equal(fixture_teardown(NULL), 0);
    assert_int_equal(live_blocks, blocks);
    assert_int_equal(count_descriptors(), descriptors);
    return failed;
}

static void fail_each_allocation(void (*scenario)(void)) {
    long *current = mmap(NULL, WORKERS * sizeof *current, PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(current, MAP_FAILED);
    pid_t workers[WORKERS];
    fflush(stdout);
    for (int worker = 0; worker < WORKERS; worker++) {
        workers[worker] = fork();
        assert_true(workers[worker] >= 0);
        if (workers[worker])
            continue;
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        for (current[worker] = worker + 1; run_failing(scenario, current[worker]);)
            current[worker] += WORKERS;
        _exit(0);
    }
    bool clean = true;
    for (int worker = 0; worker < WORKERS; worker++) {
        int status = -1;
        waitpid(workers[worker], &status, 0);
        if (status != 0)
            print_error("went wrong when allocation %ld failed\n", current[worker]);
        clean &= status == 0;
    }
    print_message("failed each of about %ld allocations\n", current[0]);
    assert_true(clean && current[0] > 50);
}

static void a_cluster_survives_each_failure(void **state) {
    (void)state;
    fail_each_allocation(run_cluster);
}

static void a_durable_node_survives_each_failure(void **state) {
    (void)state;
    fail_each_allocation(run_restart);
}

static void ignore_log(int severity, const char *text) {
    (void)severity, (void)text;
}

int main(void) {
    event_set_mem_functions(__wrap_malloc, __wrap_realloc, __wrap_free);
    event_set_log_callback(ignore_log);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cluster_survives_each_failure),
        cmocka_unit_test(a_durable_node_survives_each_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
