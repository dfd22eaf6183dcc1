#include "admin.h"
#include "paxosctl.h"
#include "program.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

static void describe(const struct fpaxos_backup *backup) {
    uint64_t snapshot = fpaxos_backup_snapshot_index(backup);
    uint64_t first = fpaxos_backup_first_index(backup), last = fpaxos_backup_last_index(backup);
    uint64_t chosen = fpaxos_backup_chosen_index(backup);
    printf("Backup %016" PRIx64 " holds ", fpaxos_backup_checksum(backup));
    if (snapshot)
        printf("a snapshot at value %" PRIu64 " and ", snapshot);
    if (first <= last)
        printf("values %" PRIu64 " to %" PRIu64 ".\n", first, last);
    else
        printf("no values.\n");
    if (snapshot + 1 < first)
        printf("Values %" PRIu64 " to %" PRIu64 " are trimmed, and no snapshot covers them.\n",
               snapshot + 1, first - 1);
    if (chosen < last)
        printf("Values %" PRIu64 " to %" PRIu64 " are the acceptor's votes: they are kept, though "
               "they may never have been chosen.\n",
               chosen + 1, last);
    printf("Any value after %" PRIu64 " is missing, even if it was acknowledged.\n", last);
}

static int finish(struct fpaxos_backup *backup, const char *error, const char *advice) {
    if (!backup)
        return cli_fail("%s", error);
    describe(backup);
    puts(advice);
    fpaxos_backup_free(backup);
    return EXIT_SUCCESS;
}

static char live_failure[FPAXOS_ERROR_SIZE];

/* Holds a failure back, since it does not matter if the acceptor is stopped and its store is here.
 */
static bool report(enum fpaxos_report_kind kind, const char *text, void *arg) {
    if (kind != FPAXOS_REPORT_FAILURE)
        return admin_report(kind, text, arg);
    snprintf(live_failure, sizeof live_failure, "%s", text);
    return true;
}

static int back_up_stopped(int id, const char *file) {
    signal(SIGINT, SIG_DFL);
    signal(SIGTERM, SIG_DFL);
    char error[FPAXOS_ERROR_SIZE];
    struct fpaxos_backup *backup =
        fpaxos_backup_create(program.config_path, id, file, error, sizeof error);
    if (*live_failure && strcmp(live_failure, backup ? "" : error) != 0)
        cli_say("%s, so this reads its store on this machine", live_failure);
    return finish(backup, error,
                  "Another acceptor may hold more: of several backups, restore the one that "
                  "reaches furthest.");
}

int backup_command(int argc, char **argv) {
    const char *file = NULL;
    uint64_t id = 0;
    double timeout = 30;
    bool live = false, offline = false;
    const struct cli_argument arguments[] = {
        CONFIG_ARGUMENT,
        {.name = "ID",
         .number = &id,
         .max = 127,
         .help = "an acceptor: running anywhere, or stopped on this machine"},
        {.name = "FILE", .text = &file, .help = "the backup to create"},
        {.name = "--live", .flag = &live, .help = "fail unless the acceptor is running"},
        {.name = "--offline", .flag = &offline, .help = "only read its store on this machine"},
        {"--timeout", "S", "give up after S seconds without progress (default 30)",
         .seconds = &timeout},
        TOOL_ARGUMENTS,
        {0},
    };
    cli_parse("paxosctl backup", "Copy an acceptor's log and snapshot to a file.", arguments, argc,
              argv);
    if (live && offline)
        cli_misuse("give only one of --live and --offline");
    if (offline)
        return back_up_stopped((int)id, file);
    struct fpaxos_backup *backup;
    enum fpaxos_result result = fpaxos_admin_backup(program.config_path, (int)id, file, &backup,
                                                    admin_options(), milliseconds(timeout), report);
    admin_finish(result);
    if (result == FPAXOS_INTERRUPTED)
        return EXIT_FAILURE;
    if (!live && !admin_was_signalled() && (result == FPAXOS_STOPPED || result == FPAXOS_INVALID))
        return back_up_stopped((int)id, file);
    return finish(backup, live_failure,
                  "It reaches every value that was acknowledged before this backup began.");
}

int restore_command(int argc, char **argv) {
    const char *config = NULL, *file = NULL;
    uint64_t id = 0;
    const struct cli_argument arguments[] = {
        {.name = "NEW_CONF", .text = &config, .help = "the new cluster's config file"},
        {.name = "ID", .number = &id, .max = 127, .help = "its acceptor on this machine"},
        {.name = "FILE", .text = &file, .help = "the backup"},
        {0},
    };
    cli_parse("paxosctl restore", "Fill the empty store of a new cluster's acceptor from a backup.",
              arguments, argc, argv);
    char error[FPAXOS_ERROR_SIZE];
    return finish(fpaxos_backup_restore(config, (int)id, file, error, sizeof error), error,
                  "Restore this backup with the same members and quorums on each acceptor, then "
                  "start them.");
}
