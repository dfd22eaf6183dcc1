#include "evpaxos/store/sync_store.h"

#include "evpaxos/store/disk_table.h"

#include <stdio.h>

bool sync_store_open(struct sync_store *sync_store, const struct store_options *options,
                     enum directory_use use, struct reporter reporter, struct error *error) {
    *sync_store = (struct sync_store){.directory = {.fd = -1}, .name = "the memory store"};
    struct table *table;
    if (options->backend == STORE_MEMORY) {
        table = memory_table_new();
        sync_store->snapshots = memory_snapshots_new();
    } else {
        if (!disk_table_supports(options->backend, error) ||
            !directory_open(&sync_store->directory, options, use, reporter, error))
            return false;
        if (!disk_table_understands(&sync_store->directory, error))
            return error_wrap(error, "cannot use store %s", options->directory);
        snprintf(sync_store->name, sizeof sync_store->name, "store %s", sync_store->directory.path);
        struct space *space = &sync_store->space;
        /* Berkeley DB's recovery writes out what its cache held. */
        space_init(space, &sync_store->directory,
                   options->backend == STORE_BDB ? options->cache_bytes : 0);
        table = disk_table_new(&sync_store->directory, space, options->cache_bytes, options->sync);
        sync_store->snapshots = file_snapshots_new(&sync_store->directory);
    }
    sync_store->log_store = log_store_new(table, sync_store->name, reporter);
    return (sync_store->log_store && sync_store->snapshots) || error_set(error, "out of memory");
}

static void close_files(struct sync_store *sync_store) {
    log_store_free(sync_store->log_store);
    if (sync_store->snapshots)
        sync_store->snapshots->free(sync_store->snapshots);
    sync_store->log_store = NULL;
    sync_store->snapshots = NULL;
}

void sync_store_close(struct sync_store *sync_store) {
    close_files(sync_store);
    directory_close(&sync_store->directory);
}

void sync_store_discard(struct sync_store *sync_store) {
    close_files(sync_store);
    if (directory_trash(&sync_store->directory, NULL))
        (void)directory_finish_restoring(&sync_store->directory, NULL);
    directory_close(&sync_store->directory);
}

void sync_store_serve(struct sync_store *sync_store, struct store_request *request) {
    if (is_snapshot_request(request)) {
        snapshot_store_serve(sync_store->snapshots, request);
        return;
    }
    log_store_serve(sync_store->log_store, request);
    if (request->operation != STORE_LOAD || request->failed)
        return;
    request->failed = !sync_store->snapshots->newest(sync_store->snapshots, &request->load.snapshot,
                                                     &request->error);
    if (request->failed) {
        store_request_clear(request);
        log_store_stop(sync_store->log_store, &request->error);
    }
}

bool sync_store_call(struct sync_store *sync_store, struct store_request *request,
                     struct error *error) {
    sync_store_serve(sync_store, request);
    return !request->failed || error_set(error, "%s", request->error.text);
}
