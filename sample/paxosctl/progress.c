#include "progress.h"

#include "program.h"

static bool done;

void progress_show(enum fpaxos_result result, const char *text, void *arg) {
    done = result == FPAXOS_OK;
    cli_say("%s", text);
    if (result == FPAXOS_TIMED_OUT || result == FPAXOS_INTERRUPTED)
        cli_say("the change may yet take effect; it is safe to repeat this command");
    if (result != FPAXOS_IN_PROGRESS)
        program_stop(done ? EXIT_SUCCESS : EXIT_FAILURE);
}

int progress_follow(enum fpaxos_result result, const char *error) {
    if (result != FPAXOS_OK)
        program_stop(cli_fail("%s", *error ? error : fpaxos_result_text(result)));
    program_run();
    return program_finish(done ? EXIT_SUCCESS : EXIT_FAILURE);
}
