#include "output.h"
#include "paxosctl.h"
#include "program.h"
#include "watchdog.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

enum {
    READ_BYTES = 256 << 10,
    MAX_LINE_BYTES = FPAXOS_MAX_VALUE_SIZE,
    MAX_LINES_IN_FLIGHT = 1 << 16 /* also the most that a failure leaves in doubt */
};

static struct {
    char *bytes;
    size_t start, end; /* of what is read but not submitted */
    size_t searched;   /* no newline lies between `start` and here */
    bool ended, failed;
    struct event *readable;
} input;

/* Line numbers. Lines complete in order. */
static uint64_t submitted, completed, last_chosen, last_in_doubt;
static struct event *pump_event;
static bool pump_pending;
static double timeout;

static void pump_soon(void *arg) {
    if (!pump_pending)
        event_active(pump_event, 0, 0);
    pump_pending = true;
}

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    bool chosen = result == FPAXOS_OK || result == FPAXOS_SKIPPED;
    completed++;
    if (chosen && completed == last_chosen + 1) {
        last_chosen = completed;
        if (index == 0)
            cli_say("line %" PRIu64 " was chosen, but trimmed before its index was seen",
                    completed);
        output_index(index);
        watchdog_note_progress();
        pump_soon(NULL);
        return;
    }
    if (chosen || fpaxos_may_be_chosen(result))
        last_in_doubt = completed;
    if (!program.stopping)
        program_stop(cli_fail("line %" PRIu64 ": %s", completed, fpaxos_result_text(result)));
}

/* The lines before this point still get their indexes. */
static void abandon_input(void) {
    input.start = input.searched = input.end;
    input.ended = input.failed = true;
}

/* Returns whether it stopped for want of input. */
static bool submit_lines(void) {
    while (submitted - completed < MAX_LINES_IN_FLIGHT) {
        char *newline = memchr(input.bytes + input.searched, '\n', input.end - input.searched);
        input.searched = newline ? (size_t)(newline - input.bytes) : input.end;
        size_t size = input.searched - input.start;
        if (size > MAX_LINE_BYTES) {
            cli_say("line %" PRIu64 " is longer than the largest value, 16 MiB", submitted + 1);
            abandon_input();
            return true;
        }
        if (!newline && !(input.ended && size > 0))
            return true;
        enum fpaxos_result result =
            fpaxos_submit(program.node, input.bytes + input.start, size, 0, on_done, NULL);
        if (result != FPAXOS_OK && result != FPAXOS_FULL)
            program_stop(
                cli_fail("line %" PRIu64 ": %s", submitted + 1, fpaxos_result_text(result)));
        if (result != FPAXOS_OK)
            break;
        if (submitted++ == completed)
            watchdog_note_progress(); /* time spent waiting for input does not count */
        input.start = input.searched += newline != NULL;
    }
    return false;
}

static bool all_done(void) {
    return input.ended && input.start == input.end && last_chosen == submitted;
}

static void pump(int descriptor, short what, void *arg) {
    pump_pending = false;
    if (submit_lines() && !input.ended)
        program_await(input.readable, 0);
    if (all_done())
        program_stop(EXIT_SUCCESS);
}

/* One read cannot block, so standard input, which others may share, stays in blocking mode. */
static void on_readable(int descriptor, short what, void *arg) {
    if (input.start > 0) {
        memmove(input.bytes, input.bytes + input.start, input.end - input.start);
        input.end -= input.start;
        input.searched -= input.start;
        input.start = 0;
    }
    ssize_t size = read(descriptor, input.bytes + input.end, READ_BYTES);
    if (size >= 0) {
        input.end += (size_t)size;
        input.ended = size == 0;
    } else if (errno != EAGAIN && errno != EINTR) {
        cli_say("cannot read standard input: %s", strerror(errno));
        abandon_input();
    }
    pump_soon(NULL);
}

static bool is_stuck(void) {
    return completed < submitted;
}

static void give_up(void) {
    if (is_stuck())
        program_stop(cli_fail("nothing was chosen for %g s; 'paxosctl status %s' says why", timeout,
                              program.config_path));
}

static void say_lines(uint64_t first, uint64_t last, const char *fate) {
    if (first == last)
        cli_say("line %" PRIu64 ": %s", first, fate);
    else if (first < last)
        cli_say("lines %" PRIu64 " to %" PRIu64 ": %s", first, last, fate);
}

static int report_failure(void) {
    uint64_t last = last_in_doubt > last_chosen ? last_in_doubt : last_chosen;
    say_lines(1, last_chosen, "chosen");
    say_lines(last_chosen + 1, last, "may or may not be chosen, now or later, at most once");
    if (last < submitted || !input.ended || input.start < input.end || input.failed)
        cli_say("from line %" PRIu64 " on: not submitted", last + 1);
    return EXIT_FAILURE;
}

int submit_command(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--timeout", "S", "give up after S seconds without progress (default never)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl submit",
              "Append each line of standard input to the log, once and in order, and print its\n"
              "index when it is chosen.",
              arguments, argc, argv);

    struct fpaxos_options *options = program_options(FPAXOS_CLIENT);
    fpaxos_options_on_room(options, pump_soon);
    program_open_tool(options);
    input.bytes = or_exit(malloc(MAX_LINE_BYTES + READ_BYTES));
    input.readable = program_event(STDIN_FILENO, EV_READ, on_readable);
    pump_event = program_event(-1, 0, pump);
    pump_soon(NULL);
    watchdog_start(timeout, is_stuck, give_up);

    int status = output_finish(program_run());
    if (status == EXIT_SUCCESS && !all_done())
        cli_say(program.signalled ? "interrupted" : "nobody reads the indexes any more");
    if (status != EXIT_SUCCESS || !all_done() || input.failed)
        status = report_failure();
    free(input.bytes);
    return program_finish(status);
}
