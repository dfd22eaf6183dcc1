/* The database file, which follows the log and records how far it has got. */
#ifndef SQL_REPLICA_H
#define SQL_REPLICA_H

#include "request.h"

#include <fpaxos.h>

/* Opens the file and then the node, or exits. `seconds` is how long a request may run. */
void replica_open(const char *path, double seconds, struct fpaxos_options *options);
/* Call it after the node is closed. Calls that are still open end with NO_EFFECT. */
void replica_close(void);

/* Each takes `body`, from malloc, and calls `reply` once, which takes the answer. */
typedef void reply_fn(struct answer answer, void *arg);
void replica_execute(char *body, double timeout, reply_fn *reply, void *arg);
void replica_query(char *body, double timeout, reply_fn *reply, void *arg);

/* For snapshots. */
struct position {
    uint64_t cluster, index;
};
extern struct position applied; /* changes on the loop, once the file has */
void store_position(sqlite3 *db, struct position position);

#endif
