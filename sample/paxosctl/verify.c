#include "admin.h"
#include "paxosctl.h"
#include "program.h"

int verify_command(int argc, char **argv) {
    double timeout = 30;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--timeout", "S", "give up on a member after S seconds without progress (default 30)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl verify", "Have every acceptor read its store, and compare the logs.",
              arguments, argc, argv);
    return admin_finish(fpaxos_admin_verify(program.config_path, admin_options(),
                                            milliseconds(timeout), admin_report));
}
