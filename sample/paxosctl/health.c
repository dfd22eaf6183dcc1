#include "admin.h"
#include "paxosctl.h"
#include "program.h"

/* The verdict comes within seconds, so progress would only clutter it. */
static bool report(enum fpaxos_report_kind kind, const char *text, void *arg) {
    return kind == FPAXOS_REPORT_PROGRESS ? !admin_was_signalled() : admin_report(kind, text, arg);
}

int health_command(int argc, char **argv) {
    uint64_t without = UINT64_MAX;
    double timeout = 2;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {"--without", "ID", "the member that is to be lost (default the leader)",
         .number = &without, .max = 127},
        {"--timeout", "S", "wait this long for a commit, and for a member (default 2)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl health",
              "Succeed only if values are being chosen, and still would be after losing a member.",
              arguments, argc, argv);
    return admin_finish(fpaxos_admin_health(program.config_path,
                                            without == UINT64_MAX ? -1 : (int)without,
                                            admin_options(), milliseconds(timeout), report));
}
