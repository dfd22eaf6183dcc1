#include "evpaxos/store/identity.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

/* Every format starts with this line. */
#define FORMAT_LINE "fpaxos store format "

const char *backend_name(enum store_backend backend) {
    static const char *const names[] = {
        [STORE_MEMORY] = "memory", [STORE_BDB] = "bdb", [STORE_LMDB] = "lmdb", [STORE_WAL] = "wal"};
    return names[backend];
}

/* The oldest that describes it. A release that knows no wal then refuses one as newer, where it
 * would take an unknown backend for damage. */
static int format_of(enum store_backend backend) {
    return backend == STORE_WAL ? 2 : 1;
}

static bool is_one_line(const char *text, size_t limit) {
    for (const char *at = text; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7f)
            return false;
    return strlen(text) <= limit;
}

static bool is_database_name(const char *name) {
    static const char *const reserved[] = {".", "fpaxos-", "damaged-", "log.", "__db", "DB_CONFIG"};
    for (size_t i = 0; i < sizeof reserved / sizeof *reserved; i++)
        if (strncmp(name, reserved[i], strlen(reserved[i])) == 0)
            return false;
    return *name && !strchr(name, '/') && is_one_line(name, MAX_FILE_NAME);
}

bool identity_from_options(struct identity *identity, const struct store_options *options,
                           struct error *error) {
    const char *cluster = options->cluster_name ? options->cluster_name : "";
    const char *file = options->file_name && *options->file_name ? options->file_name : "acc.bdb";
    if (options->backend == STORE_LMDB)
        file = "data.mdb";
    if (options->backend == STORE_WAL)
        file = "wal";
    if (!is_database_name(file))
        return error_set(error,
                         "bdb-db-filename must be a plain file name of up to %d bytes that does "
                         "not start with ., log., __db, DB_CONFIG, fpaxos- or damaged-",
                         MAX_FILE_NAME);
    if (!is_one_line(cluster, MAX_CLUSTER_NAME))
        return error_set(error, "cluster-name must be up to %d bytes, without control characters",
                         MAX_CLUSTER_NAME);
    *identity = (struct identity){.backend = options->backend, .acceptor_id = options->acceptor_id};
    snprintf(identity->file_name, sizeof identity->file_name, "%s", file);
    snprintf(identity->cluster_name, sizeof identity->cluster_name, "%s", cluster);
    return true;
}

size_t identity_encode(const struct identity *identity, char text[IDENTITY_BYTES]) {
    size_t size = (size_t)snprintf(
        text, IDENTITY_BYTES, FORMAT_LINE "%d\nbackend %s\nacceptor %d\nfile %s\ncluster %s\n",
        format_of(identity->backend), backend_name(identity->backend), identity->acceptor_id,
        identity->file_name, identity->cluster_name);
    return size + (size_t)snprintf(text + size, IDENTITY_BYTES - size, "checksum %016" PRIx64 "\n",
                                   (uint64_t)XXH3_64bits(text, size));
}

/* Copies the rest of the line that starts with `label`, or nothing. */
static void copy_value(const char *text, const char *label, char *value, size_t capacity) {
    const char *line = strstr(text, label);
    const char *start = line ? line + strlen(label) : "";
    snprintf(value, capacity, "%.*s", (int)strcspn(start, "\n"), start);
}

static size_t count_differences(const struct identity *identity, const char *text, size_t size) {
    char expected[IDENTITY_BYTES];
    if (identity_encode(identity, expected) != size)
        return SIZE_MAX;
    size_t count = 0;
    for (size_t i = 0; i < size; i++)
        count += text[i] != expected[i];
    return count;
}

enum identity_state identity_decode(const char *text, size_t size, struct identity *identity,
                                    unsigned long *format) {
    char copy[IDENTITY_BYTES] = "", value[24];
    memcpy(copy, text, size < sizeof copy ? size : sizeof copy - 1);
    copy_value(copy, FORMAT_LINE, value, sizeof value);
    *format = strtoul(value, NULL, 10);
    if (*format > STORE_FORMAT)
        return IDENTITY_NEWER;
    copy_value(copy, "\nbackend ", value, sizeof value);
    identity->backend = STORE_BDB;
    while (identity->backend < STORE_WAL && strcmp(value, backend_name(identity->backend)) != 0)
        identity->backend++;
    copy_value(copy, "\nacceptor ", value, sizeof value);
    identity->acceptor_id = (int)strtol(value, NULL, 10);
    copy_value(copy, "\nfile ", identity->file_name, sizeof identity->file_name);
    copy_value(copy, "\ncluster ", identity->cluster_name, sizeof identity->cluster_name);
    bool sound = count_differences(identity, text, size) == 0 &&
                 is_database_name(identity->file_name) &&
                 is_one_line(identity->cluster_name, MAX_CLUSTER_NAME);
    return sound ? IDENTITY_SOUND : IDENTITY_DAMAGED;
}

bool identity_resembles(const struct identity *identity, const char *text, size_t size) {
    return count_differences(identity, text, size) <= 1;
}

bool identity_matches(const struct identity *stored, const struct identity *wanted,
                      struct error *error) {
    if (strcmp(stored->cluster_name, wanted->cluster_name) != 0)
        return error_set(error,
                         "it belongs to the cluster named \"%s\", not \"%s\"; correct "
                         "cluster-name, or use another directory",
                         stored->cluster_name, wanted->cluster_name);
    if (stored->acceptor_id != wanted->acceptor_id)
        return error_set(error,
                         "it belongs to acceptor %d, not acceptor %d; correct the id, or use "
                         "another directory",
                         stored->acceptor_id, wanted->acceptor_id);
    if (stored->backend != wanted->backend)
        return error_set(error,
                         "it was written with storage-backend %s, not %s; correct "
                         "storage-backend, or use another directory",
                         backend_name(stored->backend), backend_name(wanted->backend));
    if (strcmp(stored->file_name, wanted->file_name) != 0)
        return error_set(error, "its database is named \"%s\", not \"%s\"; correct bdb-db-filename",
                         stored->file_name, wanted->file_name);
    return true;
}
