#include "admin.h"
#include "paxosctl.h"
#include "program.h"

int trim_command(int argc, char **argv) {
    uint64_t index = 0;
    double timeout = 5;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "INDEX", .number = &index, .min = 1, .help = "the last value that may go"},
        {"--timeout", "S", "give up after S seconds (default 5)", .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl trim",
              "Let every acceptor drop the values up to INDEX, for good. Trim only what no\n"
              "learner or replica will need again.",
              arguments, argc, argv);
    return admin_finish(fpaxos_admin_trim(program.config_path, index, admin_options(),
                                          milliseconds(timeout), admin_report));
}
