/* What is valid in a file, but is unlikely to do what its author meant. */
#include "evpaxos/config/reader.h"

#include <string.h>
#include <unistd.h>

struct error *reader_add_warning(struct reader *reader, int line) {
    struct evpaxos_config *config = reader->config;
    if (config->warning_count == MAX_CONFIG_WARNINGS)
        return NULL;
    reader->warning_lines[config->warning_count] = line;
    return &config->warnings[config->warning_count++];
}

/* The key that says where the store is, whether or not the file has it. */
static enum key path_key(const struct reader *reader) {
    enum backend backend = reader->config->storage_backend;
    enum key own = backend == BACKEND_BDB ? KEY_BDB_ENV_PATH : KEY_LMDB_ENV_PATH;
    return backend != BACKEND_WAL && reader->lines[own] ? own : KEY_STORAGE_PATH;
}

static bool backend_ignores(enum backend backend, enum key key) {
    if (key >= KEY_BDB_ENV_PATH && key <= KEY_BDB_CACHESIZE)
        return backend != BACKEND_BDB;
    if (key >= KEY_LMDB_ENV_PATH && key <= KEY_LMDB_MAPSIZE)
        return backend != BACKEND_LMDB;
    return backend == BACKEND_MEMORY &&
           (key == KEY_STORAGE_PATH || key == KEY_ACCEPTOR_TRASH_FILES);
}

static void warn_if_ignored(struct reader *reader, enum key key) {
    const struct evpaxos_config *config = reader->config;
    int line = reader->lines[key];
    if (!line)
        return;
    if (backend_ignores(config->storage_backend, key)) {
        bool misplaced = (key == KEY_BDB_ENV_PATH || key == KEY_LMDB_ENV_PATH) &&
                         config->storage_backend != BACKEND_MEMORY &&
                         !reader->lines[path_key(reader)];
        error_set(reader_add_warning(reader, line),
                  "%s is ignored, since storage-backend is %s; %s", key_name(key),
                  backend_names[config->storage_backend],
                  misplaced ? "write storage-path, which every store follows"
                            : "remove it, or change storage-backend");
    } else if (key == KEY_STORAGE_PATH && path_key(reader) != key) {
        error_set(reader_add_warning(reader, line),
                  "storage-path is ignored, since %s on line %d wins; remove either",
                  key_name(path_key(reader)), reader->lines[path_key(reader)]);
    } else if (key == KEY_TLS_NAME && !*config->tls_ca) {
        error_set(reader_add_warning(reader, line), "tls-name is ignored unless the program turns "
                                                    "TLS on; set tls-ca, tls-cert and tls-key");
    } else if ((key == KEY_GROUP_1 || key == KEY_GROUP_2) && !strcmp(config->picker, "all")) {
        error_set(reader_add_warning(reader, line),
                  "%s is ignored, since quorum-picker is all; remove either", key_name(key));
    }
}

/* Adds the path's parts, each with a '/' behind it. `clean` is "/" at first. */
static void walk(char *clean, const char *path) {
    size_t used = strlen(clean);
    while (*(path += strspn(path, "/"))) {
        size_t size = strcspn(path, "/");
        if (size == 2 && !strncmp(path, "..", 2)) {
            while (used > 1 && clean[--used - 1] != '/')
                continue;
        } else if (size > 1 || *path != '.') {
            memcpy(clean + used, path, size);
            used += size;
            clean[used++] = '/';
        }
        path += size;
    }
    clean[used] = '\0';
}

/* Goes by the name alone, since clients read this file too and must not touch the store's disk.
 * /var/tmp is not among them: it outlasts a boot. */
static const char *temporary_parent(const char *directory) {
    static const char *const parents[] = {"/tmp/", "/dev/shm/", "/run/", "/var/run/"};
    char clean[2 * CONFIG_PATH_SIZE + 2] = "/", current[CONFIG_PATH_SIZE];
    if (*directory != '/') {
        if (!getcwd(current, sizeof current))
            return NULL;
        walk(clean, current);
    }
    walk(clean, directory);
    for (size_t i = 0; i < sizeof parents / sizeof *parents; i++)
        if (!strncmp(clean, parents[i], strlen(parents[i])))
            return parents[i];
    return NULL;
}

static void warn_if_temporary(struct reader *reader) {
    const struct evpaxos_config *config = reader->config;
    char directory[CONFIG_PATH_SIZE];
    if (config->storage_backend == BACKEND_MEMORY || config->trash_files ||
        !config_store_directory(config, 0, directory, NULL))
        return;
    const char *parent = temporary_parent(directory);
    if (!parent)
        return;
    enum key key = path_key(reader);
    int line = reader->lines[reader->lines[key] ? key : KEY_STORAGE_BACKEND];
    error_set(reader_add_warning(reader, line),
              "the %s store is under %.*s, a temporary directory that most systems empty at boot; "
              "set %s to a lasting one",
              backend_names[config->storage_backend], (int)strlen(parent) - 1, parent,
              key_name(key));
}

void reader_find_warnings(struct reader *reader) {
    for (enum key key = 0; key < KEY_COUNT; key++)
        warn_if_ignored(reader, key);
    warn_if_temporary(reader);
}
