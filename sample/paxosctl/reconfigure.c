#include "admin.h"
#include "paxosctl.h"
#include "program.h"
#include "progress.h"
#include "quorum.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static const double PREVIEW_SECONDS = 2;

static char warning[FPAXOS_ERROR_SIZE];

/* Standard output stays empty. A failure is either a warning, or one that the command meets too. */
static bool report_ahead(enum fpaxos_report_kind kind, const char *text, void *arg) {
    if (kind == FPAXOS_REPORT_FINDING)
        cli_say("%s", text);
    if (kind == FPAXOS_REPORT_FAILURE)
        snprintf(warning, sizeof warning, "%s", text);
    return !admin_was_signalled();
}

static bool is_confirmed(void) {
    char answer[16] = "";
    fputs("Go on all the same? [y/N] ", stderr);
    if (!fgets(answer, sizeof answer, stdin))
        return false;
    answer[strcspn(answer, " \r\n")] = '\0';
    return !strcasecmp(answer, "y") || !strcasecmp(answer, "yes");
}

static bool may_go_on(const char *target, double timeout, bool asks) {
    enum fpaxos_result result = fpaxos_admin_preview(program.config_path, target, admin_options(),
                                                     milliseconds(timeout), report_ahead);
    admin_finish(result);
    if (result != FPAXOS_REFUSED)
        return !admin_was_signalled();
    cli_say("warning: %s", warning);
    return !admin_was_signalled() && (!asks || is_confirmed());
}

static int dry_run(const char *target, double timeout) {
    struct report report = {0};
    if (!report_open(&report, target)) {
        fpaxos_quorums_free(report.quorums);
        return EXIT_FAILURE;
    }
    enum fpaxos_result result = fpaxos_admin_preview(program.config_path, target, admin_options(),
                                                     milliseconds(timeout), admin_report);
    if (result == FPAXOS_OK || result == FPAXOS_REFUSED) {
        printf("\nThe result has %d acceptor%s.\n", report.count, report.count == 1 ? "" : "s");
        print_survival(&report);
    }
    fpaxos_quorums_free(report.quorums);
    return admin_finish(result);
}

int reconfigure_command(int argc, char **argv) {
    const char *target = NULL;
    double timeout = 30;
    bool dry = false, yes = false;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "NEW_CONF", .text = &target, .help = "the config file to move to"},
        {.name = "--dry-run",
         .flag = &dry,
         .help = "only show the change, and who does not answer"},
        {.name = "--yes", .flag = &yes, .help = "do not ask, even if new members do not answer"},
        {"--timeout", "S", "give up after S seconds without progress (default 30)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl reconfigure",
              "Move a running cluster to NEW_CONF's members and quorums. First start the new\n"
              "members from NEW_CONF, with 'join yes'.",
              arguments, argc, argv);

    double preview_timeout = timeout > 0 ? fmin(timeout, PREVIEW_SECONDS) : PREVIEW_SECONDS;
    if (dry)
        return dry_run(target, preview_timeout);
    if (!may_go_on(target, preview_timeout, !yes && isatty(STDIN_FILENO) && isatty(STDERR_FILENO)))
        return cli_fail("nothing was changed");
    program_open_tool(program_options(FPAXOS_CLIENT));
    char error[FPAXOS_ERROR_SIZE] = "";
    return progress_follow(fpaxos_reconfigure(program.node, target, milliseconds(timeout),
                                              progress_show, NULL, error, sizeof error),
                           error);
}
