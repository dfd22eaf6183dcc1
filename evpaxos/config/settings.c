/* The keys, and what each line does. */
#include "evpaxos/config/reader.h"
#include "evpaxos/config/text.h"
#include "evpaxos/config/values.h"

#include <limits.h>
#include <string.h>

enum { MIN_LOG_BYTES = 1024, MAX_REPEAT_WARNINGS = 4 };

const char *const backend_names[] = {"memory", "lmdb", "bdb", "wal", NULL};

static const struct {
    const char *name;
    const char *form; /* of the value */
} keys[KEY_COUNT] = {
    [KEY_REPLICA] = {"replica", "ID HOST PORT"},
    [KEY_ACCEPTOR] = {"acceptor", "ID HOST PORT"},
    [KEY_PROPOSER] = {"proposer", "ID HOST PORT"},
    [KEY_CLUSTER_NAME] = {"cluster-name", "NAME"},
    [KEY_JOIN] = {"join", "yes|no"},
    [KEY_QUORUM_1] = {"quorum-1", "SIZE|EXPRESSION"},
    [KEY_QUORUM_2] = {"quorum-2", "SIZE|EXPRESSION"},
    [KEY_QUORUM_GRID] = {"quorum-grid", "COLUMNS ROWS"},
    [KEY_QUORUM_WALL] = {"quorum-wall", "WIDTH ..."},
    [KEY_QUORUM_PICKER] = {"quorum-picker", "balanced|random|fastest|fixed|all"},
    [KEY_QUORUM_ANNOUNCE] = {"quorum-announce", "yes|no"},
    [KEY_QUORUM_REGISTRY] = {"quorum-registry", "ID ..."},
    [KEY_GROUP_1] = {"group-1", "SIZE"},
    [KEY_GROUP_2] = {"group-2", "SIZE"},
    [KEY_LEADER_TIMEOUT] = {"leader-timeout", "SECONDS"},
    [KEY_LEADER_PREFER] = {"leader-prefer", "ID ...|auto"},
    [KEY_PROPOSER_TIMEOUT] = {"proposer-timeout", "SECONDS"},
    [KEY_PROPOSER_PREEXEC_WINDOW] = {"proposer-preexec-window", "SLOTS"},
    [KEY_LEARNER_CATCH_UP] = {"learner-catch-up", "yes|no"},
    [KEY_LOG_RETAIN] = {"log-retain", "SIZE|all"},
    [KEY_SNAPSHOT_EVERY] = {"snapshot-every", "SIZE"},
    [KEY_VERBOSITY] = {"verbosity", "quiet|error|info|debug"},
    [KEY_TCP_NODELAY] = {"tcp-nodelay", "yes|no"},
    [KEY_LISTEN_ADDRESS] = {"listen-address", "HOST"},
    [KEY_LISTEN_PORT] = {"listen-port", "PORT"},
    [KEY_METRICS_PORT] = {"metrics-port", "PORT"},
    [KEY_TLS_CA] = {"tls-ca", "PATH"},
    [KEY_TLS_CERT] = {"tls-cert", "PATH"},
    [KEY_TLS_KEY] = {"tls-key", "PATH"},
    [KEY_TLS_NAME] = {"tls-name", "HOLDER NAME"},
    [KEY_STORAGE_BACKEND] = {"storage-backend", "memory|bdb|lmdb|wal"},
    [KEY_STORAGE_PATH] = {"storage-path", "PATH"},
    [KEY_ACCEPTOR_TRASH_FILES] = {"acceptor-trash-files", "yes|no"},
    [KEY_BDB_ENV_PATH] = {"bdb-env-path", "PATH"},
    [KEY_BDB_DB_FILENAME] = {"bdb-db-filename", "PATH"},
    [KEY_BDB_SYNC] = {"bdb-sync", "yes|no"},
    [KEY_BDB_CACHESIZE] = {"bdb-cachesize", "SIZE"},
    [KEY_LMDB_ENV_PATH] = {"lmdb-env-path", "PATH"},
    [KEY_LMDB_SYNC] = {"lmdb-sync", "yes|no"},
    [KEY_LMDB_MAPSIZE] = {"lmdb-mapsize", "SIZE"},
};

const char *key_name(enum key key) {
    return keys[key].name;
}

static bool names_member(enum key key) {
    return key <= KEY_PROPOSER;
}

/* KEY_COUNT if there is none. Members go by their first letter too. */
static enum key find_key(const char *word) {
    enum key key = 0;
    while (key < KEY_COUNT && strcmp(word, keys[key].name) != 0 &&
           !(names_member(key) && word[0] == keys[key].name[0] && !word[1]))
        key++;
    return key;
}

static bool refuse_separator(enum key key, char separator, struct error *error) {
    return error_set(error, "'%c' does not belong after a key; write '%s %s'", separator,
                     keys[key].name, keys[key].form);
}

static bool refuse_key(char *word, struct error *error) {
    struct shown typed = text_shown(word);
    size_t end = strcspn(word, "=:,;");
    char separator = word[end];
    word[end] = '\0';
    if (find_key(word) != KEY_COUNT)
        return refuse_separator(find_key(word), separator, error);
    struct suggestion suggestion = {.typed = word};
    for (enum key key = 0; key < KEY_COUNT; key++)
        suggestion_consider(&suggestion, keys[key].name);
    if (suggestion.best)
        return error_set(error, "unknown key '%s'; did you mean '%s'?", typed.text,
                         suggestion.best);
    return error_set(error,
                     "unknown key '%s'; start a comment with '#', or see the keys in "
                     "docs/configuration.md or fpaxos.conf(5)",
                     typed.text);
}

static bool set_grid(struct reader *reader, char *value) {
    int count = 0;
    if (strchr(value, 'x') || !strchr(value, ' '))
        return error_set(reader->error, "'%s' is not two numbers; write COLUMNS ROWS, as in 5 4",
                         SHOWN(value));
    return parse_numbers(value, "size", 1, MAX_ACCEPTORS, reader->grid, 2, &count, reader->error) &&
           (count == 2 || error_set(reader->error, "a number is missing; write COLUMNS ROWS"));
}

static bool set_registry(struct reader *reader, char *value) {
    int ids[MAX_ACCEPTORS], count = 0;
    if (!parse_numbers(value, "id", 0, MAX_ACCEPTORS - 1, ids, MAX_ACCEPTORS, &count,
                       reader->error))
        return false;
    reader->registry = NO_ACCEPTORS;
    for (int i = 0; i < count; i++) {
        if (set_has(reader->registry, ids[i]))
            return error_set(reader->error, "id %d is repeated; name each acceptor once", ids[i]);
        set_add(&reader->registry, ids[i]);
    }
    return true;
}

static bool set_preference(struct leader_preference *prefer, char *value, struct error *error) {
    int ids[MAX_PROPOSERS];
    struct acceptor_set named = NO_ACCEPTORS;
    *prefer = (struct leader_preference){.automatic = !strcmp(value, "auto")};
    if (prefer->automatic)
        return true;
    if (*value < '0' || *value > '9')
        return error_set(error, "'%s' is neither auto nor a list of proposers' ids", SHOWN(value));
    if (!parse_numbers(value, "id", 0, MAX_PROPOSERS - 1, ids, MAX_PROPOSERS, &prefer->count,
                       error))
        return false;
    for (int i = 0; i < prefer->count; i++) {
        if (set_has(named, ids[i]))
            return error_set(error, "id %d is repeated; name each proposer once", ids[i]);
        set_add(&named, ids[i]);
        prefer->ids[i] = (uint8_t)ids[i];
    }
    return true;
}

static bool set_file_name(struct evpaxos_config *config, char *value, struct error *error) {
    char *name = config->bdb_db_filename;
    if (!parse_path(value, name, sizeof config->bdb_db_filename, error))
        return false;
    if (strchr(name, '/') || !strcmp(name, ".") || !strcmp(name, ".."))
        return error_set(error, "'%s' is not a plain file name; put the directory in bdb-env-path",
                         SHOWN(name));
    return true;
}

/* The keys whose value goes through an int. */
static bool set_numbered(struct evpaxos_config *config, enum key key, const char *value,
                         struct error *error) {
    static const char *const levels[] = {"quiet", "error", "info", "debug", NULL};
    int number = 0;
    bool valid;
    if (key == KEY_VERBOSITY) {
        valid = parse_number(value, "level", PAXOS_LOG_QUIET, PAXOS_LOG_DEBUG, &number, NULL) ||
                parse_choice(value, levels, &number, error);
        config->verbosity = (paxos_log_level)number;
    } else if (key == KEY_STORAGE_BACKEND) {
        valid = parse_choice(value, backend_names, &number, error);
        config->storage_backend = (enum backend)number;
    } else if (key == KEY_LISTEN_PORT || key == KEY_METRICS_PORT) {
        valid = parse_number(value, "port", 1, UINT16_MAX, &number, error);
        *(key == KEY_LISTEN_PORT ? &config->listen_port : &config->metrics_port) = (uint16_t)number;
    } else {
        valid = parse_number(value, "slot count", 0, INT_MAX, &number, error);
        config->pipeline_slots = (uint64_t)number;
    }
    return valid;
}

static bool set_value(struct reader *reader, enum key key, char *value) {
    struct evpaxos_config *config = reader->config;
    struct error *error = reader->error;
    switch (key) {
    case KEY_REPLICA:
    case KEY_ACCEPTOR:
    case KEY_PROPOSER:
        return reader_take_member(reader, key, value);
    case KEY_CLUSTER_NAME:
        return parse_name(value, config->cluster_name, error);
    case KEY_JOIN:
        return parse_switch(value, &config->join, error);
    case KEY_QUORUM_1:
    case KEY_QUORUM_2:
        reader->rules[key - KEY_QUORUM_1] = value;
        return true;
    case KEY_QUORUM_GRID:
        return set_grid(reader, value);
    case KEY_QUORUM_WALL:
        return parse_numbers(value, "width", 1, MAX_ACCEPTORS, reader->wall, MAX_ACCEPTORS,
                             &reader->wall_rows, error);
    case KEY_QUORUM_PICKER:
        return parse_name(value, config->picker, error);
    case KEY_QUORUM_ANNOUNCE:
        return parse_switch(value, &reader->announce, error);
    case KEY_QUORUM_REGISTRY:
        return set_registry(reader, value);
    case KEY_GROUP_1:
    case KEY_GROUP_2:
        return parse_number(value, "size", 1, MAX_ACCEPTORS, &config->group[key - KEY_GROUP_1],
                            error);
    case KEY_LEADER_TIMEOUT:
        return parse_seconds(value, &config->leader_timeout_us, error);
    case KEY_LEADER_PREFER:
        return set_preference(&config->prefer, value, error);
    case KEY_PROPOSER_TIMEOUT:
        return parse_seconds(value, &config->max_retry_us, error);
    case KEY_PROPOSER_PREEXEC_WINDOW:
    case KEY_VERBOSITY:
    case KEY_LISTEN_PORT:
    case KEY_METRICS_PORT:
    case KEY_STORAGE_BACKEND:
        return set_numbered(config, key, value, error);
    case KEY_LEARNER_CATCH_UP:
        return parse_switch(value, &config->learner_catch_up, error);
    case KEY_LOG_RETAIN:
        config->retain_bytes = 0;
        return !strcmp(value, "all") ||
               parse_size(value, MIN_LOG_BYTES, &config->retain_bytes, error);
    case KEY_SNAPSHOT_EVERY:
        return parse_size(value, MIN_LOG_BYTES, &config->snapshot_bytes, error);
    case KEY_TCP_NODELAY:
        return parse_switch(value, &config->tcp_nodelay, error);
    case KEY_LISTEN_ADDRESS:
        return parse_host(value, config->listen_address, error);
    case KEY_TLS_CA:
        return parse_path(value, config->tls_ca, CONFIG_PATH_SIZE, error);
    case KEY_TLS_CERT:
        return parse_path(value, config->tls_cert, CONFIG_PATH_SIZE, error);
    case KEY_TLS_KEY:
        return parse_path(value, config->tls_key, CONFIG_PATH_SIZE, error);
    case KEY_TLS_NAME:
        return reader_take_tls_name(reader, value);
    case KEY_STORAGE_PATH:
        return parse_path(value, config->storage_path, CONFIG_PATH_SIZE, error);
    case KEY_ACCEPTOR_TRASH_FILES:
        return parse_switch(value, &config->trash_files, error);
    case KEY_BDB_ENV_PATH:
        return parse_path(value, config->bdb_env_path, CONFIG_PATH_SIZE, error);
    case KEY_BDB_DB_FILENAME:
        return set_file_name(config, value, error);
    case KEY_BDB_SYNC:
        return parse_switch(value, &config->bdb_sync, error);
    case KEY_BDB_CACHESIZE:
        return parse_size(value, 0, &config->bdb_cachesize, error);
    case KEY_LMDB_ENV_PATH:
        return parse_path(value, config->lmdb_env_path, CONFIG_PATH_SIZE, error);
    case KEY_LMDB_SYNC:
        return parse_switch(value, &config->lmdb_sync, error);
    case KEY_LMDB_MAPSIZE:
        return parse_size(value, 0, &config->lmdb_mapsize, error);
    case KEY_COUNT:
        break;
    }
    return false;
}

/* Scripts override a setting by appending a line, so a repeated key is not an error. */
static void note_line(struct reader *reader, enum key key) {
    if (reader->lines[key] && !names_member(key) && key != KEY_TLS_NAME &&
        reader->config->warning_count < MAX_REPEAT_WARNINGS)
        error_set(reader_add_warning(reader, reader->line),
                  "this %s overrides the one on line %d; remove either", keys[key].name,
                  reader->lines[key]);
    reader->lines[key] = reader->line;
}

bool reader_take_line(struct reader *reader, char *line) {
    char *word = text_next_word(&line), *value = line;
    if (!word || *word == '#')
        return true;
    text_normalize(word);
    enum key key = find_key(word);
    if (key == KEY_COUNT)
        return refuse_key(word, reader->error);
    if (strcmp(keys[key].form, "PATH") != 0) {
        value[strcspn(value, "#")] = '\0';
        text_normalize(value);
    }
    if (!*value)
        return error_set(reader->error, "%s has no value; write '%s %s'", keys[key].name,
                         keys[key].name, keys[key].form);
    if (*value == '=' || !strncmp(value, ": ", 2))
        return refuse_separator(key, *value, reader->error);
    note_line(reader, key);
    return set_value(reader, key, value) || error_wrap(reader->error, "%s", keys[key].name);
}

static void inherit_storage_path(const struct reader *reader, enum key own, char *path) {
    if (reader->lines[KEY_STORAGE_PATH] && !reader->lines[own])
        memcpy(path, reader->config->storage_path, CONFIG_PATH_SIZE);
}

bool reader_finish_settings(struct reader *reader) {
    const struct leader_preference *prefer = &reader->config->prefer;
    for (int i = 0; i < prefer->count; i++)
        if (prefer->ids[i] >= reader->config->membership->proposer_count)
            return FAIL_AT(reader, reader->lines[KEY_LEADER_PREFER],
                           "leader-prefer: there is no replica or proposer %d; name only those "
                           "in this file",
                           prefer->ids[i]);
    inherit_storage_path(reader, KEY_BDB_ENV_PATH, reader->config->bdb_env_path);
    inherit_storage_path(reader, KEY_LMDB_ENV_PATH, reader->config->lmdb_env_path);
    for (enum key given = KEY_TLS_CA; given <= KEY_TLS_KEY; given++)
        for (enum key needed = KEY_TLS_CA; needed <= KEY_TLS_KEY; needed++)
            if (reader->lines[given] && !reader->lines[needed])
                return FAIL_AT(reader, reader->lines[given],
                               "%s is set but %s is missing; give all of tls-ca, tls-cert and "
                               "tls-key, or none",
                               keys[given].name, keys[needed].name);
    return true;
}
