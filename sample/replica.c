#include "output.h"
#include "program.h"

#include <inttypes.h>

/* Printing is a sideline, so a trimmed log is no reason to stop voting. */
static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    if (error != FPAXOS_STRANDED) {
        program_stop(cli_fail("%s", text));
        return;
    }
    uint64_t first = fpaxos_first_kept_index(program.node);
    cli_say("the log is trimmed; printing from index %" PRIu64, first);
    fpaxos_resume_after(program.node, first - 1);
}

int main(int argc, char **argv) {
    bool prints = false;
    const struct cli_argument arguments[] = {
        ID_ARGUMENT,
        OPTIONAL_CONFIG_ARGUMENT,
        {"--verbose", NULL, "print each value as INDEX<TAB>VALUE", 'v', .flag = &prints},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("replica", "Run an acceptor and a proposer in one process.", arguments, argc, argv);

    struct fpaxos_options *options = program_options(FPAXOS_REPLICA);
    fpaxos_options_on_error(options, on_error);
    if (prints)
        fpaxos_options_on_deliver(options, output_value);
    program_open(options);
    return program_finish(output_finish(program_run()));
}
