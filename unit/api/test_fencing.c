/* Work that only the leader may do. */
#include "app.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { REPLICAS = 3, IN_FLIGHT = 4 };

static void transfer_to(int id) {
    struct answer answer = {0};
    fpaxos_transfer(apps[id].node, id, 0, answer_progress, &answer);
    await_answer(&answer, FPAXOS_OK);
}

static enum fpaxos_result submit_under(uint64_t fence, int id, struct answer *answer) {
    *answer = (struct answer){0};
    return fpaxos_submit_fenced(apps[id].node, fence, "x", 1, 0, answer_done, answer);
}

static void each_leadership_has_a_higher_fence(void **state) {
    (void)state;
    configure(REPLICAS, "");
    open_replicas(REPLICAS);
    struct answer answer;
    assert_int_equal(submit_under(0, 0, &answer), FPAXOS_FENCED);
    assert_false(fpaxos_may_be_chosen(FPAXOS_FENCED));
    uint64_t before = 0;
    for (int round = 0; round < 6; round++) {
        int id = round % REPLICAS, other = (id + 1) % REPLICAS;
        transfer_to(id);
        RUN_UNTIL(apps[id].fence);
        uint64_t fence = apps[id].fence;
        assert_true(fence > before);
        assert_int_equal(apps[id].state.index, round);
        RUN_UNTIL(!apps[other].fence);
        assert_int_equal(submit_under(before, id, &answer), FPAXOS_FENCED);
        assert_int_equal(submit_under(fence, other, &answer), FPAXOS_FENCED);
        assert_int_equal(submit_under(fence, id, &answer), FPAXOS_OK);
        await_answer(&answer, FPAXOS_OK);
        before = fence;
    }
}

static void a_leader_that_is_behind_has_no_fence(void **state) {
    (void)state;
    configure(REPLICAS, "");
    open_replicas(REPLICAS);
    transfer_to(0);
    app_pause(&apps[1], true);
    app_append(&apps[0], 10);
    transfer_to(1);
    run_for(50);
    assert_int_equal(fpaxos_leader(apps[1].node), 1);
    assert_int_equal(apps[1].fence, 0);
    app_pause(&apps[1], false);
    RUN_UNTIL(apps[1].fence);
    assert_int_equal(apps[1].state.index, 10);
}

/* Processes whose leader hands out the numbers 1, 2, 3, ... from its own memory. */

static struct shared {
    atomic_bool stall;
    atomic_uint issued[REPLICAS], fenced[REPLICAS], last[REPLICAS], repeats;
} * shared;
static pid_t children[REPLICAS];

static struct {
    int id;
    struct fpaxos_node *node;
    uint64_t fence;
    unsigned last, next;
} issuer;

static void apply(uint64_t index, const void *value, size_t size, void *arg) {
    (void)index, (void)size, (void)arg;
    shared->repeats += *(const unsigned *)value != issuer.last + 1;
    shared->last[issuer.id] = issuer.last = *(const unsigned *)value;
}

static fpaxos_done_fn on_issued;

static void issue(void) {
    unsigned number = issuer.next++;
    if (atomic_exchange(&shared->stall, false))
        raise(SIGSTOP);
    if (fpaxos_submit_fenced(issuer.node, issuer.fence, &number, sizeof number, 0, on_issued,
                             NULL) == FPAXOS_FENCED)
        shared->fenced[issuer.id]++;
}

static void on_issued(enum fpaxos_result result, uint64_t index, void *arg) {
    (void)index, (void)arg;
    shared->issued[issuer.id] += result == FPAXOS_OK;
    shared->fenced[issuer.id] += result == FPAXOS_FENCED;
    usleep(1000);
    if (issuer.fence)
        issue();
}

static void on_fence(uint64_t fence, void *arg) {
    (void)arg;
    issuer.fence = fence;
    issuer.next = issuer.last + 1;
    for (int i = 0; fence && i < IN_FLIGHT; i++)
        issue();
}

static void run_issuer(int id) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    struct fpaxos_options *options = fpaxos_options_new(FPAXOS_REPLICA, issuer.id = id, NULL);
    fpaxos_options_on_deliver(options, apply);
    fpaxos_options_on_fence(options, on_fence);
    fpaxos_options_set_own_loop(options, true);
    issuer.node = fpaxos_open(NULL, CONFIG_PATH, options, NULL, 0);
    while (issuer.node && fpaxos_run(issuer.node, true)) {
    }
    _exit(1);
}

static int stopped_child(void) {
    for (int id = 0; id < REPLICAS; id++) {
        int status;
        if (waitpid(children[id], &status, WNOHANG | WUNTRACED) > 0) {
            assert_true(WIFSTOPPED(status));
            return id;
        }
    }
    return -1;
}

static void a_paused_leader_issues_no_number_twice(void **state) {
    (void)state;
    use_real_clock();
    configure(REPLICAS, "verbosity error\nstorage-backend wal\nstorage-path data\n");
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_ptr_not_equal(shared, MAP_FAILED);
    fflush(stdout);
    for (int id = 0; id < REPLICAS; id++) {
        if ((children[id] = fork()) == 0)
            run_issuer(id);
        assert_true(children[id] > 0);
    }
    for (int id = 0; id < REPLICAS; id++)
        RUN_UNTIL(shared->last[id] > 200);
    shared->stall = true;
    int paused = -1;
    RUN_UNTIL((paused = stopped_child()) >= 0);
    int other = (paused + 1) % REPLICAS;
    unsigned fenced = shared->fenced[paused];
    run_for(3000);
    RUN_UNTIL(shared->last[other] > shared->last[paused] + 100);
    assert_int_equal(kill(children[paused], SIGCONT), 0);
    RUN_UNTIL(shared->fenced[paused] > fenced || shared->repeats);
    unsigned goal = shared->last[other] + 200;
    for (int id = 0; id < REPLICAS; id++)
        RUN_UNTIL(shared->last[id] > goal);
    assert_int_equal(shared->repeats, 0);
    assert_true(shared->issued[paused] > 0);
}

static int end_children(void **state) {
    for (int id = 0; id < REPLICAS; id++)
        if (children[id] > 0 && kill(children[id], SIGKILL) == 0)
            waitpid(children[id], NULL, 0);
    return fixture_teardown(state);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(each_leadership_has_a_higher_fence),
        FIXTURE_TEST(a_leader_that_is_behind_has_no_fence),
        cmocka_unit_test_setup_teardown(a_paused_leader_issues_no_number_twice, fixture_setup,
                                        end_children),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
