#include "output.h"
#include "paxosctl.h"
#include "program.h"
#include "watchdog.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

static const uint64_t FOLLOW = UINT64_MAX;

static uint64_t from; /* 0: the oldest value that is kept */
static uint64_t count = FOLLOW, printed;
static double timeout;
static bool caught_up;

static void on_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    if (printed == count)
        return;
    output_value(index, value, size, NULL);
    watchdog_note_progress();
    if (++printed == count)
        program_stop(EXIT_SUCCESS);
}

static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    if (program.stopping)
        return;
    if (error != FPAXOS_STRANDED || from > 0 || printed > 0) {
        program_stop(cli_fail("%s", text));
        return;
    }
    uint64_t first = fpaxos_first_kept_index(program.node);
    cli_say("the log is trimmed; starting at index %" PRIu64, first);
    fpaxos_resume_after(program.node, first - 1);
}

static void on_caught_up(enum fpaxos_result result, uint64_t index, void *arg) {
    caught_up = result == FPAXOS_OK;
}

static bool is_stuck(void) {
    return !caught_up || fpaxos_leader(program.node) < 0;
}

static void give_up(void) {
    if (is_stuck())
        program_stop(cli_fail("no value came for %g s; 'paxosctl status %s' says why", timeout,
                              program.config_path));
    else if (count != FOLLOW)
        program_stop(cli_fail("no value came for %g s; printed %" PRIu64 " of %" PRIu64, timeout,
                              printed, count));
    else
        program_stop(EXIT_SUCCESS);
}

static void on_pipe_event(int descriptor, short what, void *arg) {
    struct pollfd watched = {.fd = descriptor};
    if (poll(&watched, 1, 0) == 1)
        program_stop(EXIT_SUCCESS);
}

/* So that `paxosctl tail | head` ends even if the log is idle. */
static void watch_for_reader_leaving(void) {
    struct stat file;
    if (fstat(STDOUT_FILENO, &file) == 0 && S_ISFIFO(file.st_mode))
        program_await(program_event(STDOUT_FILENO, EV_READ, on_pipe_event), 0);
}

int tail_command(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--from", "I", "start at index I (default the oldest that is kept)", .number = &from,
         .min = 1},
        {"--count", "N", "stop after N values (default follow the log)", .number = &count},
        {"--timeout", "S", "stop after S seconds without a value (default never)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl tail",
              "Print the log as INDEX<TAB>VALUE lines, with unprintable bytes as \\xHH.", arguments,
              argc, argv);

    struct fpaxos_options *options = program_options(FPAXOS_LEARNER);
    fpaxos_options_on_deliver(options, on_deliver);
    fpaxos_options_on_error(options, on_error);
    program_open_tool(options);
    fpaxos_resume_after(program.node, from > 0 ? from - 1 : 0);
    enum fpaxos_result result = fpaxos_read_barrier(program.node, 0, on_caught_up, NULL);
    if (result != FPAXOS_OK)
        program_stop(cli_fail("%s", fpaxos_result_text(result)));
    if (count == 0)
        program_stop(EXIT_SUCCESS);
    watch_for_reader_leaving();
    watchdog_start(timeout, is_stuck, give_up);

    int status = program_run();
    if (program.signalled && count != FOLLOW && printed < count)
        status = cli_fail("interrupted after %" PRIu64 " of %" PRIu64 " values", printed, count);
    return program_finish(output_finish(status));
}
