#include "evpaxos/store/bdb/uncached.h"

#include "evpaxos/store/bdb/segments.h"

#include <stdio.h>
#include <string.h>

int uncached_open(struct uncached *uncached, struct environment *environment, DB **database) {
    DB *cached = *database;
    const char *name, *unused;
    int code = cached->get_dbname(cached, &name, &unused);
    if (!code && strcmp(name, uncached->name) != 0) {
        uncached_close(uncached);
        /* The file lacks the newest pages until they are written out. */
        code = cached->sync(cached, 0);
        directory_forget_file(environment->directory, name);
        if (!code)
            code = environment_open_reader(environment, &uncached->handle);
        if (!code)
            code = bdb_open_database(uncached->handle, name, DB_RDONLY | DB_NOMMAP,
                                     &uncached->database);
        if (!code)
            snprintf(uncached->name, sizeof uncached->name, "%s", name);
    }
    *database = uncached->database;
    return code;
}

void uncached_close(struct uncached *uncached) {
    if (uncached->handle)
        (void)uncached->handle->set_flags(uncached->handle, DB_NOPANIC, 1);
    if (uncached->database)
        (void)uncached->database->close(uncached->database, DB_NOSYNC);
    if (uncached->handle)
        (void)uncached->handle->close(uncached->handle, 0);
    *uncached = (struct uncached){0};
}
