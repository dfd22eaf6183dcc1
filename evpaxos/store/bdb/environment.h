/* A private Berkeley DB environment for one thread, and what its errors mean. */
#ifndef EVPAXOS_STORE_BDB_ENVIRONMENT_H
#define EVPAXOS_STORE_BDB_ENVIRONMENT_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

#include <db.h>

/* Starts zeroed, and must stay where it is. */
struct environment {
    const struct directory *directory;
    DB_ENV *handle;
    struct error complaint; /* the first that the library made */
    bool system_failed, read_failed, recovered;
};

/* Runs recovery. The environment is to be closed even if this fails. */
enum result environment_open(struct environment *environment, const struct directory *directory,
                             size_t cache_bytes, struct error *error);
/* A second handle, with only a cache, whose complaints count as the environment's. It is to be
 * closed even if this fails. Returns Berkeley DB's code. */
int environment_open_reader(struct environment *environment, DB_ENV **reader);
/* Before closing its databases: lets a panicked environment free its memory. */
void environment_calm(struct environment *environment);
void environment_close(struct environment *environment);

enum result environment_judge(struct environment *environment, int code, const char *action,
                              struct error *error);
/* For a failed system call of our own: errno as a code that is never taken for damage. */
int environment_system_code(DB_ENV *handle);

#endif
