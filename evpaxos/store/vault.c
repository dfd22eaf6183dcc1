#include "evpaxos/store/vault.h"

#include "evpaxos/store/disk_table.h"

#include <stdio.h>

bool vault_open(struct vault *vault, const struct store_options *options, enum directory_use use,
                struct reporter reporter, struct error *error) {
    *vault = (struct vault){.directory = {.fd = -1}, .name = "the memory store"};
    struct table *table;
    if (options->backend == STORE_MEMORY) {
        table = memory_table_new();
        vault->snapshots = memory_snapshots_new();
    } else {
        if (!disk_table_supports(options->backend, error) ||
            !directory_open(&vault->directory, options, use, reporter, error))
            return false;
        snprintf(vault->name, sizeof vault->name, "store %s", vault->directory.path);
        table = disk_table_new(&vault->directory, options->cache_bytes, options->sync);
        vault->snapshots = file_snapshots_new(&vault->directory);
    }
    vault->ledger = ledger_new(table, vault->name, reporter);
    return (vault->ledger && vault->snapshots) || error_set(error, "out of memory");
}

static void close_files(struct vault *vault) {
    ledger_free(vault->ledger);
    if (vault->snapshots)
        vault->snapshots->free(vault->snapshots);
    vault->ledger = NULL;
    vault->snapshots = NULL;
}

void vault_close(struct vault *vault) {
    close_files(vault);
    directory_close(&vault->directory);
}

void vault_discard(struct vault *vault) {
    close_files(vault);
    if (directory_trash(&vault->directory, NULL))
        (void)directory_finish_restoring(&vault->directory, NULL);
    directory_close(&vault->directory);
}

void vault_serve(struct vault *vault, struct store_request *request) {
    if (is_snapshot_request(request)) {
        snapshot_store_serve(vault->snapshots, request);
        return;
    }
    ledger_serve(vault->ledger, request);
    if (request->operation != STORE_LOAD || request->failed)
        return;
    request->failed =
        !vault->snapshots->newest(vault->snapshots, &request->load.snapshot, &request->error);
    if (request->failed) {
        store_request_clear(request);
        ledger_stop(vault->ledger, &request->error);
    }
}

bool vault_call(struct vault *vault, struct store_request *request, struct error *error) {
    vault_serve(vault, request);
    return !request->failed || error_set(error, "%s", request->error.text);
}
