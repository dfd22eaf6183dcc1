#include "paxosctl.h"
#include "program.h"
#include "progress.h"

int reconfigure_command(int argc, char **argv) {
    const char *target = NULL;
    double timeout = 30;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "NEW_CONF", .text = &target, .help = "the config file to move to"},
        {"--timeout", "S", "give up after S seconds without progress (default 30)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl reconfigure",
              "Move a running cluster to NEW_CONF's members and quorums. First start the new\n"
              "members from NEW_CONF, with 'join yes'.",
              arguments, argc, argv);

    program_open_tool(program_options(FPAXOS_CLIENT));
    char error[FPAXOS_ERROR_SIZE] = "";
    return progress_follow(fpaxos_reconfigure(program.node, target, milliseconds(timeout),
                                              progress_show, NULL, error, sizeof error),
                           error);
}
