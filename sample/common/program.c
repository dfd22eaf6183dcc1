#include "program.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

enum { HAND_OVER_MS = 2000, MAX_EVENTS = 8 };

struct program program = {.config_path = "../paxos.conf"};

static int exit_status;
static bool may_lead;
static struct event *events[MAX_EVENTS];
static size_t event_count;
/* Readable for good once a signal has come. Unlike a signal event, that also shows to code which
 * waits outside the loop. */
static int signal_pipe[2];

void *or_exit(void *allocation) {
    if (!allocation)
        exit(cli_fail("out of memory"));
    return allocation;
}

unsigned milliseconds(double seconds) {
    return (unsigned)fmin(ceil(seconds * 1000), UINT_MAX);
}

struct event *program_event(int descriptor, short what, event_callback_fn callback) {
    if (event_count == MAX_EVENTS)
        abort();
    events[event_count] = or_exit(event_new(program.base, descriptor, what, callback, NULL));
    return events[event_count++];
}

void program_await(struct event *event, double seconds) {
    int64_t microseconds = (int64_t)(seconds * 1e6);
    struct timeval time = {microseconds / 1000000, microseconds % 1000000};
    event_base_update_cache_time(program.base); /* this pass may have been a long one */
    if (event_add(event, seconds > 0 ? &time : NULL) != 0)
        exit(cli_fail("cannot wait for an event: %s", strerror(errno)));
}

bool program_await_output(void) {
    struct pollfd watched[] = {{STDOUT_FILENO, POLLOUT, 0}, {signal_pipe[0], POLLIN, 0}};
    while (poll(watched, 2, -1) < 0 && errno == EINTR)
        continue;
    return watched[0].revents || !watched[1].revents;
}

void program_stop(int status) {
    if (!program.stopping)
        exit_status = status;
    program.stopping = true;
    event_base_loopbreak(program.base);
}

static void on_hand_over(enum fpaxos_result result, const char *text, void *arg) {
    if (result == FPAXOS_IN_PROGRESS || program.stopping)
        return;
    if (result != FPAXOS_OK)
        cli_say("stopping without a successor: %s", text);
    program_stop(EXIT_SUCCESS);
}

static void on_timeout_over(int descriptor, short what, void *arg) {
    on_hand_over(FPAXOS_TIMED_OUT, "no other proposer took over in time", NULL);
}

static void on_signal(int descriptor, short what, void *arg) {
    program.signalled = true;
    if (may_lead && fpaxos_hand_over(program.node, 0, on_hand_over, NULL) == FPAXOS_OK)
        program_await(program_event(-1, 0, on_timeout_over), HAND_OVER_MS / 1e3);
    else
        program_stop(EXIT_SUCCESS);
}

static void note_signal(int number) {
    int saved = errno;
    ssize_t ignored = write(signal_pipe[1], "", 1); /* a full pipe is readable already */
    (void)ignored;
    errno = saved;
}

static void catch_signals(void) {
    if (pipe2(signal_pipe, O_CLOEXEC | O_NONBLOCK) != 0)
        exit(cli_fail("cannot make a pipe: %s", strerror(errno)));
    struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN); /* tools that renew certificates or rotate logs send it */
}

/* Or a socket or the store would get a closed stream's number, and with it our output. The
 * stand-ins are opened the wrong way round, so that using them still fails. */
void program_reserve_standard_streams(void) {
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        if (fcntl(stream, F_GETFD) < 0 && open("/dev/null", stream ? O_RDONLY : O_WRONLY) < 0)
            exit(EXIT_FAILURE);
}

static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    program_stop(cli_fail("%s", text));
}

struct fpaxos_options *program_options(enum fpaxos_role role) {
    struct fpaxos_options *options = fpaxos_options_new(role, (int)program.id, NULL);
    fpaxos_options_set_tls(options, program.tls_ca, program.tls_cert, program.tls_key);
    fpaxos_options_on_error(options, on_error);
    may_lead = role == FPAXOS_REPLICA || role == FPAXOS_PROPOSER;
    return options;
}

static void open_node(struct fpaxos_options *options, int loop_features) {
    program_reserve_standard_streams();
    catch_signals();
    struct event_config *config = or_exit(event_config_new());
    event_config_require_features(config, loop_features);
    program.base = event_base_new_with_config(config);
    event_config_free(config);
    if (!program.base)
        exit(cli_fail("cannot make an event loop"));
    program_await(program_event(signal_pipe[0], EV_READ, on_signal), 0);

    char error[FPAXOS_ERROR_SIZE];
    program.node = fpaxos_open(program.base, program.config_path, options, error, sizeof error);
    fpaxos_options_free(options);
    if (!program.node)
        exit(program_finish(cli_fail("%s", error)));
}

void program_open(struct fpaxos_options *options) {
    open_node(options, 0);
}

void program_open_tool(struct fpaxos_options *options) {
    fpaxos_options_set_log_level(options, program.verbose ? FPAXOS_LOG_DEBUG : FPAXOS_LOG_ERROR);
    open_node(options, EV_FEATURE_FDS);
}

int program_run(void) {
    if (!program.stopping && event_base_dispatch(program.base) != 0)
        program_stop(cli_fail("the event loop failed"));
    fpaxos_close(program.node);
    program.node = NULL;
    return exit_status;
}

int program_finish(int status) {
    while (event_count > 0)
        event_free(events[--event_count]);
    event_base_free(program.base);
    return cli_finish(status);
}
