#include "evpaxos/host/store_options.h"

bool store_options_from_config(struct store_options *options, const struct evpaxos_config *config,
                               int id, char directory[CONFIG_PATH_SIZE], struct error *error) {
    *options = (struct store_options){.backend = STORE_MEMORY,
                                      .directory = directory,
                                      .trash_files = config->trash_files,
                                      .acceptor_id = id,
                                      .cluster_name = config->cluster_name};
    if (config->storage_backend == BACKEND_BDB) {
        options->backend = STORE_BDB;
        options->file_name = config->bdb_db_filename;
        options->sync = config->bdb_sync;
        options->cache_bytes = config->bdb_cachesize;
    } else if (config->storage_backend == BACKEND_LMDB) {
        options->backend = STORE_LMDB;
        options->sync = config->lmdb_sync;
        options->cache_bytes = config->lmdb_mapsize;
    } else if (config->storage_backend == BACKEND_WAL) {
        options->backend = STORE_WAL;
        options->sync = true;
    }
    return options->backend == STORE_MEMORY || config_store_directory(config, id, directory, error);
}
