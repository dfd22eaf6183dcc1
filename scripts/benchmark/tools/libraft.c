/* Closed-loop load on libraft, the C Raft library under dqlite: three durable servers on loopback.
 * Entries are submitted inside the leader, which spares libraft the hop from a client. */
#include "meter.h"

#include <err.h>
#include <limits.h>
#include <raft.h>
#include <raft/uv.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SERVERS = 3, EAGER_MS = 150, PATIENT_MS = 10000 };
/* Fixed, since scripts/bench runs this in a network namespace of its own. */
static const char *const addresses[SERVERS] = {"127.0.0.1:8800", "127.0.0.1:8801",
                                               "127.0.0.1:8802"};

struct submission {
    struct raft_apply request;
    uint64_t submitted_at;
};

static struct load load;
static struct raft server;
static struct submission *submissions;

static void check(int status, const char *what) {
    if (status)
        errx(1, "cannot %s: %s", what, raft_strerror(status));
}

static int apply(struct raft_fsm *machine, const struct raft_buffer *entry, void **result) {
    (void)machine, (void)entry;
    *result = NULL;
    return 0;
}

static void on_applied(struct raft_apply *request, int status, void *result);

static void submit(struct submission *submission) {
    size_t size = (load.value_size + 7) / 8 * 8; /* libraft stores whole words */
    struct raft_buffer entry = {raft_calloc(1, size), size};
    if (!entry.base)
        errx(1, "out of memory");
    submission->submitted_at = meter_now_us();
    check(raft_apply(&server, &submission->request, &entry, 1, on_applied), "submit");
}

static void on_applied(struct raft_apply *request, int status, void *result) {
    (void)result;
    check(status, "commit");
    struct submission *submission = (struct submission *)request;
    if (!meter_count(submission->submitted_at, 1))
        _exit(fflush(stdout) != 0);
    submit(submission);
}

static void start_if_leading(uv_timer_t *timer) {
    if (raft_state(&server) != RAFT_LEADER)
        return;
    uv_timer_stop(timer);
    raft_set_election_timeout(&server, PATIENT_MS);
    submissions = calloc(load.in_flight, sizeof *submissions);
    if (!submissions)
        errx(1, "out of memory");
    meter_start(&load);
    for (size_t place = 0; place < load.in_flight; place++)
        submit(&submissions[place]);
}

static void serve(int id) {
    static struct raft_uv_transport transport;
    static struct raft_io io;
    static struct raft_fsm machine = {.version = 1, .apply = apply};
    static uv_timer_t timer;
    static char directory[PATH_MAX];
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    snprintf(directory, sizeof directory, "%s/%d", load.directory, id);
    if (mkdir(directory, 0700))
        err(1, "cannot make %s", directory);

    struct raft_configuration members;
    raft_configuration_init(&members);
    for (int member = 0; member < SERVERS; member++)
        check(raft_configuration_add(&members, member + 1, addresses[member], RAFT_VOTER), "add");
#ifdef TRANSPORT_HAS_VERSION
    transport.version = 1;
#endif
    check(raft_uv_tcp_init(&transport, uv_default_loop()), "make the transport");
    check(raft_uv_init(&io, uv_default_loop(), directory, &transport), "open the store");
    check(raft_init(&server, &io, &machine, id + 1, addresses[id]), "make the server");
    check(raft_bootstrap(&server, &members), "bootstrap");
    raft_set_snapshot_threshold(&server, 1U << 30);
    raft_set_election_timeout(&server, id == 0 ? EAGER_MS : PATIENT_MS);
    check(raft_start(&server), "start");
    uv_timer_init(uv_default_loop(), &timer);
    uv_timer_start(&timer, start_if_leading, 10, 10);
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    exit(1);
}

int main(int argc, char **argv) {
    load = meter_arguments(argc, argv);
    if (!load.directory)
        errx(2, "libraft needs a directory");
    signal(SIGPIPE, SIG_IGN);
    pid_t servers[SERVERS];
    for (int id = 0; id < SERVERS; id++) {
        servers[id] = fork();
        if (servers[id] < 0)
            err(1, "cannot fork");
        if (servers[id] == 0)
            serve(id);
    }
    int status = 1;
    pid_t first = wait(&status);
    for (int id = 0; id < SERVERS; id++)
        if (servers[id] != first)
            kill(servers[id], SIGKILL);
    while (wait(NULL) > 0)
        continue;
    return status != 0;
}
