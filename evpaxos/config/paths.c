/* One config file serves every node, so its paths are patterns. */
#include "evpaxos/config/config.h"
#include "evpaxos/config/text.h"

#include <stdio.h>
#include <string.h>

static bool append(const char *pattern, const char *piece, size_t size, char path[CONFIG_PATH_SIZE],
                   size_t *used, struct error *error) {
    if (*used + size >= CONFIG_PATH_SIZE)
        return error_set(error, "path '%s' is too long with the id in it; shorten it",
                         SHOWN(pattern));
    memcpy(path + *used, piece, size);
    *used += size;
    path[*used] = '\0';
    return true;
}

static bool expand(const char *pattern, int id, bool needs_id, char path[CONFIG_PATH_SIZE],
                   struct error *error) {
    char suffix[16] = "_client";
    if (id >= 0)
        snprintf(suffix, sizeof suffix, "_%d", id);
    size_t used = 0;
    path[0] = '\0';
    for (const char *at = pattern; *at; at++) {
        bool is_id = !strncmp(at, "%i", 2);
        if (!append(pattern, is_id ? suffix + 1 : at, is_id ? strlen(suffix + 1) : 1, path, &used,
                    error))
            return false;
        needs_id &= !is_id;
        at += is_id || !strncmp(at, "%%", 2);
    }
    return !needs_id || append(pattern, suffix, strlen(suffix), path, &used, error);
}

bool config_expand_path(const char *pattern, int id, char path[CONFIG_PATH_SIZE],
                        struct error *error) {
    return expand(pattern, id, false, path, error);
}

static const char *store_pattern(const struct evpaxos_config *config) {
    if (config->storage_backend == BACKEND_BDB)
        return config->bdb_env_path;
    return config->storage_backend == BACKEND_LMDB ? config->lmdb_env_path : config->storage_path;
}

bool config_store_directory(const struct evpaxos_config *config, int id,
                            char path[CONFIG_PATH_SIZE], struct error *error) {
    return expand(store_pattern(config), id, true, path, error);
}
