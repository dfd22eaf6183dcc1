#include "paxosctl.h"

#include <fpaxos.h>
#include <fpaxos/backup.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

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

int backup_command(int argc, char **argv) {
    const char *config = NULL, *file = NULL;
    uint64_t id = 0;
    const struct cli_argument arguments[] = {
        {.name = "CONF", .text = &config, .help = "the config file"},
        {.name = "ID", .number = &id, .max = 127, .help = "a stopped acceptor on this machine"},
        {.name = "FILE", .text = &file, .help = "the backup to create"},
        {0},
    };
    cli_parse("paxosctl backup", "Copy a stopped acceptor's log and snapshot to a file.", arguments,
              argc, argv);
    char error[FPAXOS_ERROR_SIZE];
    return finish(fpaxos_backup_create(config, (int)id, file, error, sizeof error), error,
                  "Another acceptor may hold more: of several backups, restore the one that "
                  "reaches furthest.");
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
