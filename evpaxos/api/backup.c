/* The public face of backup and restore. */
#include "evpaxos/api/backup.h"
#include "evpaxos/host/host.h"
#include "evpaxos/host/store_options.h"

#include <evpaxos/config.h>
#include <fpaxos/backup.h>

#include <stdlib.h>

static bool run(const struct evpaxos_config *config, int id, const char *path, bool restores,
                struct backup_summary *summary, struct error *error) {
    struct store_options options;
    char directory[CONFIG_PATH_SIZE];
    int count = config->membership->acceptor_count;
    if (id < 0 || id >= count)
        return error_set(error, "there is no acceptor %d: the config's ids go from 0 to %d", id,
                         count - 1);
    if (!path || !*path)
        return error_set(error, "the backup file needs a name");
    if (!store_options_from_config(&options, config, id, directory, error))
        return false;
    if (options.backend == STORE_MEMORY)
        return error_set(error, "the config names the memory store, which has no files; backups "
                                "need storage-backend bdb, lmdb or wal");
    if (!restores)
        return backup_create(&options, path, summary, error);
    if (options.trash_files)
        return error_set(error, "the config has acceptor-trash-files, so the first start would "
                                "delete the restored store; remove that line");
    return backup_restore(&options, config->membership, path, summary, error);
}

static struct fpaxos_backup *run_with_file(const char *config_path, int id, const char *path,
                                           bool restores, char *error, size_t error_size) {
    struct error why = {"out of memory"};
    struct fpaxos_backup *backup = calloc(1, sizeof *backup);
    struct evpaxos_config *config = backup ? config_read_file(config_path, &why) : NULL;
    bool done = config && run(config, id, path, restores, &backup->summary, &why);
    evpaxos_config_free(config);
    if (done)
        return backup;
    free(backup);
    error_export(&why, error, error_size);
    return NULL;
}

struct fpaxos_backup *fpaxos_backup_create(const char *config_path, int id, const char *backup_path,
                                           char *error, size_t error_size) {
    return run_with_file(config_path, id, backup_path, false, error, error_size);
}

struct fpaxos_backup *fpaxos_backup_restore(const char *config_path, int id,
                                            const char *backup_path, char *error,
                                            size_t error_size) {
    return run_with_file(config_path, id, backup_path, true, error, error_size);
}

void fpaxos_backup_free(struct fpaxos_backup *backup) {
    free(backup);
}

uint64_t fpaxos_backup_snapshot_index(const struct fpaxos_backup *backup) {
    return backup->summary.extent.snapshot_index;
}

uint64_t fpaxos_backup_first_index(const struct fpaxos_backup *backup) {
    return backup->summary.extent.first_index;
}

uint64_t fpaxos_backup_last_index(const struct fpaxos_backup *backup) {
    return backup->summary.extent.last_index;
}

uint64_t fpaxos_backup_chosen_index(const struct fpaxos_backup *backup) {
    return backup->summary.extent.chosen_index;
}

uint64_t fpaxos_backup_checksum(const struct fpaxos_backup *backup) {
    return backup->summary.checksum;
}
