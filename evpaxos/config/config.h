/* A config file, read and checked: the defaults in `paxos_config`, overridden by the file. */
#ifndef EVPAXOS_CONFIG_CONFIG_H
#define EVPAXOS_CONFIG_CONFIG_H

#include "evpaxos/net/tls_name.h"
#include "paxos/node.h"

#include <paxos.h>

enum {
    MAX_CONFIG_BYTES = 1 << 20,
    MAX_CONFIG_NAME = 63,
    MAX_CONFIG_WARNINGS = 20,
    MAX_TLS_NAMES = 256,
    CONFIG_PATH_SIZE = 4096, /* with the terminator */
};

/* paxos_config can name only the first three. */
enum backend {
    BACKEND_MEMORY = PAXOS_MEM_STORAGE,
    BACKEND_LMDB = PAXOS_LMDB_STORAGE,
    BACKEND_BDB = PAXOS_BDB_STORAGE,
    BACKEND_WAL
};

/* Text that the file does not set is "", unless it has a default. */
struct evpaxos_config {
    /* Owned. At least one acceptor; there may be no proposer. Cluster, epoch and incarnations are
     * 0. */
    struct membership *membership;
    char cluster_name[MAX_CONFIG_NAME + 1]; /* lower case letters, digits, '.', '_' and '-' */
    bool join;

    char picker[MAX_CONFIG_NAME + 1]; /* lower case, and perhaps not registered */
    int group[2];                     /* by phase; 0 asks just a quorum */
    uint64_t max_retry_us;            /* proposer-timeout */
    uint64_t leader_timeout_us;
    struct leader_preference prefer;
    uint64_t pipeline_slots; /* proposer-preexec-window; 0 for the core's default */
    bool learner_catch_up;
    uint64_t retain_bytes;   /* log-retain; 0 keeps all */
    uint64_t snapshot_bytes; /* snapshot-every */

    paxos_log_level verbosity;
    bool tcp_nodelay;
    char listen_address[MAX_HOST + 1]; /* spelt as in struct address */
    uint16_t listen_port;              /* 0 for the member's own */
    uint16_t metrics_port;             /* 0 for none; adding any member's id stays below 65536 */
    /* Patterns for config_expand_path. All three are set, or none. */
    char tls_ca[CONFIG_PATH_SIZE], tls_cert[CONFIG_PATH_SIZE], tls_key[CONFIG_PATH_SIZE];
    struct tls_name tls_names[MAX_TLS_NAMES];
    size_t tls_name_count;

    enum backend storage_backend;
    bool trash_files;
    bool bdb_sync, lmdb_sync;
    uint64_t bdb_cachesize, lmdb_mapsize; /* 0 for the store's default */
    char bdb_db_filename[256];            /* no directory in it */
    /* Patterns for config_store_directory. storage-path has replaced those that the file leaves
     * unset. */
    char storage_path[CONFIG_PATH_SIZE];
    char bdb_env_path[CONFIG_PATH_SIZE], lmdb_env_path[CONFIG_PATH_SIZE];

    /* Each is worth a log line, and starts with "NAME:LINE: " or "NAME: ". */
    struct error warnings[MAX_CONFIG_WARNINGS];
    size_t warning_count;
};

/* NULL on any mistake, with "NAME:LINE: what is wrong; what to do". Neither looks up a host,
 * and both need `error`. evpaxos_config_free, of <evpaxos/config.h>, frees the result. */
struct evpaxos_config *config_read_file(const char *path, struct error *error);
/* `name` stands for the file in messages. */
struct evpaxos_config *config_read_text(const char *name, const void *text, size_t size,
                                        struct error *error);

/* Replaces "%i" with the id, or with "client" if the id is negative, and "%%" with "%". */
bool config_expand_path(const char *pattern, int id, char path[CONFIG_PATH_SIZE],
                        struct error *error);
/* Where this acceptor keeps the configured durable store: "<env-path>_<id>", or just the expanded
 * env-path if that holds "%i". */
bool config_store_directory(const struct evpaxos_config *config, int id,
                            char path[CONFIG_PATH_SIZE], struct error *error);

#endif
