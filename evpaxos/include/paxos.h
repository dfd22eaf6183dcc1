/* LibPaxos3's process-wide defaults and its log functions. */
#ifndef FPAXOS_PAXOS_H
#define FPAXOS_PAXOS_H

#include <fpaxos/export.h>

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Counts delivered values from 1. */
typedef uint32_t iid_t;

typedef enum { PAXOS_LOG_QUIET, PAXOS_LOG_ERROR, PAXOS_LOG_INFO, PAXOS_LOG_DEBUG } paxos_log_level;

typedef enum { PAXOS_MEM_STORAGE, PAXOS_LMDB_STORAGE, PAXOS_BDB_STORAGE } paxos_storage_backend;

/* Each field is the default for the config key of the same name. Programs compile in this struct's
 * size, so it never grows: new settings are config keys only. */
struct paxos_config {
    paxos_log_level verbosity;
    int tcp_nodelay;
    int learner_catch_up;
    int proposer_timeout;        /* seconds */
    int proposer_preexec_window; /* slots in flight; 0 leaves it to the library */
    paxos_storage_backend storage_backend;
    int trash_files; /* acceptor-trash-files */
    int quorum_1;    /* 0 derives it; quorum-grid and quorum-wall override both */
    int quorum_2;
    int group_1; /* 0 asks just a quorum */
    int group_2;
    int lmdb_sync;
    const char *lmdb_env_path;
    size_t lmdb_mapsize; /* 0 leaves it to the library */
    int bdb_sync;
    size_t bdb_cachesize; /* likewise */
    const char *bdb_env_path;
    const char *bdb_db_filename;
};

/* Set it before opening a node. The node takes a copy, which its config file overrides; the library
 * never writes here. */
FPAXOS_API extern struct paxos_config paxos_config;

/* Each writes one line to standard error, if paxos_config.verbosity allows. */
FPAXOS_API void paxos_log_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
FPAXOS_API void paxos_log_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
FPAXOS_API void paxos_log_debug(const char *format, ...) __attribute__((format(printf, 1, 2)));

#ifdef __cplusplus
}
#endif

#endif
