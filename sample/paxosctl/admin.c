#include "admin.h"

#include "program.h"

#include <signal.h>
#include <stdio.h>

static struct fpaxos_options *options;
static volatile sig_atomic_t signalled;

static void note_signal(int number) {
    signalled = true;
}

const struct fpaxos_options *admin_options(void) {
    /* Without SA_RESTART, so that a signal also ends a question on the terminal. */
    struct sigaction action = {.sa_handler = note_signal};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    program_reserve_standard_streams();
    options = or_exit(program_options(FPAXOS_CLIENT));
    fpaxos_options_set_log_level(options, program.verbose ? FPAXOS_LOG_DEBUG : FPAXOS_LOG_ERROR);
    return options;
}

bool admin_was_signalled(void) {
    return signalled;
}

bool admin_report(enum fpaxos_report_kind kind, const char *text, void *arg) {
    if (kind == FPAXOS_REPORT_FINDING) {
        puts(text);
        cli_flush();
    } else {
        cli_say("%s", text);
    }
    return !signalled;
}

int admin_finish(enum fpaxos_result result) {
    fpaxos_options_free(options);
    options = NULL;
    if (result == FPAXOS_INTERRUPTED)
        cli_say("interrupted");
    return result == FPAXOS_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
