/* The smallest replicated service: a counter that every replica keeps adding to. */
#include "program.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { INCREMENTS_PER_SNAPSHOT = 100 };
static const char INCREMENT[] = "increment";

static uint64_t count;
static double interval = 0.1;
static struct event *timer;

static void on_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    if (size != strlen(INCREMENT) || strcmp(value, INCREMENT) != 0)
        return;
    printf("count %" PRIu64 " at index %" PRIu64 "\n", ++count, index);
    if (!cli_flush())
        program_stop(EXIT_SUCCESS);
    if (count % INCREMENTS_PER_SNAPSHOT == 0)
        fpaxos_save_snapshot(program.node);
}

static enum fpaxos_result on_save(struct fpaxos_writer *writer, uint64_t index, uint64_t call,
                                  void *arg) {
    char text[32];
    return fpaxos_write_record(writer, text, (size_t)sprintf(text, "%" PRIu64, count));
}

static bool on_restore(enum fpaxos_restore_step step, uint64_t index, const void *record,
                       size_t size, void *arg) {
    char *end = NULL;
    if (step == FPAXOS_RESTORE_RESET)
        count = 0;
    else if (step == FPAXOS_RESTORE_RECORD)
        count = strtoull(record, &end, 10);
    else if (index > 0)
        cli_say("restored count %" PRIu64 " from the snapshot at index %" PRIu64, count, index);
    return !end || (size > 0 && end == (const char *)record + size);
}

static void on_done(enum fpaxos_result result, uint64_t index, void *arg) {
    if (interval > 0)
        program_await(timer, interval);
    else
        event_active(timer, 0, 0);
}

static void increment(int descriptor, short what, void *arg) {
    enum fpaxos_result result =
        fpaxos_submit(program.node, INCREMENT, strlen(INCREMENT), 0, on_done, NULL);
    if (result != FPAXOS_OK)
        program_stop(cli_fail("cannot submit: %s", fpaxos_result_text(result)));
}

int main(int argc, char **argv) {
    const struct cli_argument arguments[] = {
        ID_ARGUMENT,
        OPTIONAL_CONFIG_ARGUMENT,
        {"--interval", "SECONDS", "pause between increments (default 0.1)", .seconds = &interval},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("counter", "Run a replica of a counter that every replica keeps adding to.",
              arguments, argc, argv);

    struct fpaxos_options *options = program_options(FPAXOS_REPLICA);
    fpaxos_options_on_deliver(options, on_deliver);
    fpaxos_options_on_snapshot(options, on_save, on_restore);
    program_open(options);
    timer = program_event(-1, 0, increment);
    event_active(timer, 0, 0);
    return program_finish(program_run());
}
