/* What host processes do: fork, lose their standard error, and tidy up in the wrong order. */
#include "app.h"

#include <evpaxos.h>
#include <paxos.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define DURABLE "storage-backend wal\nstorage-path data\n"

static pid_t start_child(void (*work)(void)) {
    fflush(stdout);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    signal(SIGSEGV, SIG_DFL);
    alarm(TIMEOUT_MS / 1000);
    work();
    _exit(0);
}

/* The parent's loop stands still meanwhile, as if it had ended. */
static void in_child(void (*work)(void)) {
    int status = -1;
    waitpid(start_child(work), &status, 0);
    assert_int_equal(status, 0);
}

static void carry_on(void) {
    assert_int_equal(event_reinit(fixture.base), 0);
    app_append(&apps[0], 10);
    await_agreement(3, 10);
    close_apps();
}

static void a_node_without_threads_survives_daemonizing(void **state) {
    (void)state;
    configure(3, "");
    open_replicas(3);
    in_child(carry_on);
}

static void expect_a_halt(void) {
    assert_int_equal(event_reinit(fixture.base), 0);
    assert_int_equal(app_submit(&apps[0], 16, 0), FPAXOS_OK);
    run_once();
    assert_int_equal(apps[0].error, FPAXOS_STOPPED);
    assert_contains(apps[0].error_text, "open the node after the fork");
    assert_int_equal(apps[0].results[FPAXOS_STOPPED], 1);
    close_apps();
}

static void a_durable_node_halts_at_once_in_a_daemon(void **state) {
    (void)state;
    configure(1, DURABLE);
    app_open(0, FPAXOS_REPLICA);
    in_child(expect_a_halt);
    app_append(&apps[0], 10);
    in_child(expect_a_halt);
    app_append(&apps[0], 10);
}

static void close_without_completing(void) {
    uint64_t completed = apps[1].completed;
    app_close(&apps[1]);
    assert_int_equal(apps[1].completed, completed);
    close_apps();
}

static void closing_in_a_child_leaves_the_parent_alone(void **state) {
    (void)state;
    configure(3, DURABLE);
    open_replicas(3);
    app_append(&apps[1], 10);
    /* These leave frames half written. */
    for (int i = 0; i < 3; i++)
        assert_int_equal(app_submit(&apps[1], 2 << 20, 0), FPAXOS_OK);
    run_once();
    in_child(close_without_completing);
    RUN_UNTIL(apps[1].results[FPAXOS_OK] == 13);
    await_agreement(3, 13);
    for (int id = 0; id < 3; id++)
        assert_null(strstr(apps[id].log, "closed"));
}

static void log_to_a_closed_pipe(void) {
    int ends[2];
    assert_true(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0 && close(ends[0]) == 0);
    signal(SIGPIPE, SIG_DFL);
    paxos_config.verbosity = PAXOS_LOG_INFO;
    paxos_log_error("unheard");
    struct evpaxos_replica *replica =
        evpaxos_replica_init(0, CONFIG_PATH, NULL, NULL, fixture.base);
    RUN_UNTIL(fpaxos_leader(evpaxos_replica_node(replica)) == 0);
    sigset_t signals;
    assert_true(sigprocmask(SIG_BLOCK, NULL, &signals) == 0 && !sigismember(&signals, SIGPIPE));

    /* The application's own is not taken from it. */
    sigaddset(&signals, SIGPIPE);
    assert_true(sigprocmask(SIG_BLOCK, &signals, NULL) == 0 && raise(SIGPIPE) == 0);
    paxos_log_error("unheard");
    assert_true(sigpending(&signals) == 0 && sigismember(&signals, SIGPIPE));
}

static void a_closed_standard_error_does_no_harm(void **state) {
    (void)state;
    configure(1, "");
    in_child(log_to_a_closed_pipe);
}

static void free_the_base_first(void) {
    fixture.base = event_base_new();
    struct app *replica = app_open(0, FPAXOS_REPLICA), *learner = app_open(1, FPAXOS_LEARNER);
    app_append(replica, 10);
    await_agreement(2, 10);
    assert_int_equal(app_submit(learner, 16, 0), FPAXOS_OK);
    event_base_free(fixture.base);
    app_close(learner);
    app_close(replica);
    assert_int_equal(learner->results[FPAXOS_STOPPED], 1);
    assert_contains(learner->log, "the event_base was freed before this node");
}

static void a_node_may_outlive_its_base(void **state) {
    (void)state;
    configure(1, DURABLE);
    in_child(free_the_base_first);
    app_open(0, FPAXOS_REPLICA);
    RUN_UNTIL(apps[0].state.index == 10);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(a_node_without_threads_survives_daemonizing),
        FIXTURE_TEST(a_durable_node_halts_at_once_in_a_daemon),
        FIXTURE_TEST(closing_in_a_child_leaves_the_parent_alone),
        FIXTURE_TEST(a_closed_standard_error_does_no_harm),
        FIXTURE_TEST(a_node_may_outlive_its_base),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
