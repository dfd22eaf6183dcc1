#include "paxosctl.h"
#include "program.h"
#include "progress.h"

int transfer_command(int argc, char **argv) {
    uint64_t id = 0;
    double timeout = 10;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "ID",
         .number = &id,
         .max = 127,
         .help = "the replica or proposer that is to lead"},
        {"--timeout", "S", "give up after S seconds without progress (default 10)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl transfer", "Hand leadership to another proposer.", arguments, argc, argv);

    program_open_tool(program_options(FPAXOS_CLIENT));
    return progress_follow(
        fpaxos_transfer(program.node, (int)id, milliseconds(timeout), progress_show, NULL), "");
}
