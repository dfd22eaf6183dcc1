#include "evpaxos/config/reader.h"

#include <stdio.h>
#include <string.h>

/* LibPaxos3's names, which scripts that clear out a store rely on. */
#define DEFAULT_ENV_PATH "/tmp/acceptor"
#define DEFAULT_DB_FILENAME "acc.bdb"

enum { MEBIBYTE = 1 << 20, DEFAULT_LEADER_TIMEOUT_US = 700000 };

struct paxos_config paxos_config = {
    .verbosity = PAXOS_LOG_INFO,
    .tcp_nodelay = 1,
    .learner_catch_up = 1,
    .proposer_timeout = 1,
    .storage_backend = PAXOS_MEM_STORAGE,
    .lmdb_sync = 1,
    .lmdb_env_path = DEFAULT_ENV_PATH,
    .bdb_sync = 1,
    .bdb_env_path = DEFAULT_ENV_PATH,
    .bdb_db_filename = DEFAULT_DB_FILENAME,
};

static bool copy_path(const char *field, const char *path, const char *fallback, char *copy,
                      size_t size, struct error *error) {
    if (!path || !*path)
        path = fallback;
    if (strlen(path) >= size)
        return error_set(error, "paxos_config.%s is too long; use at most %zu bytes", field,
                         size - 1);
    memcpy(copy, path, strlen(path) + 1);
    return true;
}

static bool check_range(const char *field, int value, int min, int max, struct error *error) {
    return (value >= min && value <= max) ||
           error_set(error, "paxos_config.%s is %d, which is out of range; set it from %d to %d",
                     field, value, min, max);
}

#define CHECK_RANGE(field, min, max) check_range(#field, (int)defaults->field, min, max, error)
#define COPY_PATH(field, fallback)                                                                 \
    copy_path(#field, defaults->field, fallback, config->field, sizeof config->field, error)

bool config_set_defaults(struct evpaxos_config *config, struct error *error) {
    const struct paxos_config *defaults = &paxos_config;
    snprintf(config->picker, sizeof config->picker, "balanced");
    config->group[PHASE_1] = defaults->group_1;
    config->group[PHASE_2] = defaults->group_2;
    config->leader_timeout_us = DEFAULT_LEADER_TIMEOUT_US;
    config->max_retry_us = (uint64_t)defaults->proposer_timeout * 1000000;
    config->pipeline_slots = (uint64_t)defaults->proposer_preexec_window;
    config->learner_catch_up = defaults->learner_catch_up;
    config->snapshot_bytes = 64 * MEBIBYTE;
    config->verbosity = defaults->verbosity;
    config->tcp_nodelay = defaults->tcp_nodelay;
    config->storage_backend = (enum backend)defaults->storage_backend;
    snprintf(config->storage_path, sizeof config->storage_path, DEFAULT_ENV_PATH);
    config->trash_files = defaults->trash_files;
    config->bdb_sync = defaults->bdb_sync;
    config->lmdb_sync = defaults->lmdb_sync;
    config->bdb_cachesize = defaults->bdb_cachesize;
    config->lmdb_mapsize = defaults->lmdb_mapsize;
    return CHECK_RANGE(verbosity, PAXOS_LOG_QUIET, PAXOS_LOG_DEBUG) &&
           CHECK_RANGE(storage_backend, PAXOS_MEM_STORAGE, PAXOS_BDB_STORAGE) &&
           CHECK_RANGE(proposer_timeout, 1, 86400) &&
           CHECK_RANGE(proposer_preexec_window, 0, INT32_MAX) &&
           CHECK_RANGE(group_1, 0, MAX_ACCEPTORS) && CHECK_RANGE(group_2, 0, MAX_ACCEPTORS) &&
           COPY_PATH(bdb_env_path, DEFAULT_ENV_PATH) &&
           COPY_PATH(lmdb_env_path, DEFAULT_ENV_PATH) &&
           COPY_PATH(bdb_db_filename, DEFAULT_DB_FILENAME);
}
