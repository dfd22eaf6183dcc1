/* What is known of a file while it is read. Lines set values; then the parts are checked together.
 */
#ifndef EVPAXOS_CONFIG_READER_H
#define EVPAXOS_CONFIG_READER_H

#include "evpaxos/config/config.h"

enum key {
    KEY_REPLICA,
    KEY_ACCEPTOR,
    KEY_PROPOSER,
    KEY_CLUSTER_NAME,
    KEY_JOIN,
    KEY_QUORUM_1,
    KEY_QUORUM_2,
    KEY_QUORUM_GRID,
    KEY_QUORUM_WALL,
    KEY_QUORUM_PICKER,
    KEY_QUORUM_ANNOUNCE,
    KEY_QUORUM_REGISTRY,
    KEY_GROUP_1,
    KEY_GROUP_2,
    KEY_LEADER_TIMEOUT,
    KEY_LEADER_PREFER,
    KEY_PROPOSER_TIMEOUT,
    KEY_PROPOSER_PREEXEC_WINDOW,
    KEY_LEARNER_CATCH_UP,
    KEY_LOG_RETAIN,
    KEY_SNAPSHOT_EVERY,
    KEY_VERBOSITY,
    KEY_TCP_NODELAY,
    KEY_LISTEN_ADDRESS,
    KEY_LISTEN_PORT,
    KEY_METRICS_PORT,
    KEY_TLS_CA,
    KEY_TLS_CERT,
    KEY_TLS_KEY,
    KEY_TLS_NAME,
    KEY_STORAGE_BACKEND,
    KEY_STORAGE_PATH,
    KEY_ACCEPTOR_TRASH_FILES,
    KEY_BDB_ENV_PATH,
    KEY_BDB_DB_FILENAME,
    KEY_BDB_SYNC,
    KEY_BDB_CACHESIZE,
    KEY_LMDB_ENV_PATH,
    KEY_LMDB_SYNC,
    KEY_LMDB_MAPSIZE,
    KEY_COUNT
};

struct member_line {
    int line; /* 0 while no line has this id */
    enum key key;
    struct address address;
};

enum role { ROLE_ACCEPTOR, ROLE_PROPOSER };

struct reader {
    struct evpaxos_config *config;
    struct error *error;
    int line;             /* being read, or to blame; 0 blames the whole file */
    int lines[KEY_COUNT]; /* where each key was last set, or 0 */
    int warning_lines[MAX_CONFIG_WARNINGS];

    struct member_line members[2][MAX_ACCEPTORS]; /* by role and id */
    const char *rules[2];                         /* by phase; they point into the file's text */
    int grid[2];
    int wall[MAX_ACCEPTORS], wall_rows;
    bool announce;
    struct acceptor_set registry;
};

/* Fails, blaming that line. */
#define FAIL_AT(reader, at, ...) ((reader)->line = (at), error_set((reader)->error, __VA_ARGS__))

const char *key_name(enum key key);
/* By enum backend, and then NULL. */
extern const char *const backend_names[];
/* For error_set. NULL when there are too many. */
struct error *reader_add_warning(struct reader *reader, int line);

bool config_set_defaults(struct evpaxos_config *config, struct error *error);
bool reader_take_line(struct reader *reader, char *line);
bool reader_take_member(struct reader *reader, enum key key, char *value);
bool reader_take_tls_name(struct reader *reader, char *value);

/* In this order, after the last line. */
bool reader_finish_members(struct reader *reader);
bool reader_finish_quorums(struct reader *reader);
bool reader_finish_settings(struct reader *reader);
void reader_find_warnings(struct reader *reader);

#endif
