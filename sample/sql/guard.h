/* Connections that refuse what a client must not do. The writer also refuses whatever could have
 * another effect on another replica, or on this one after a restart. */
#ifndef SQL_GUARD_H
#define SQL_GUARD_H

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

#define STATE_TABLE "fpaxos_state"

enum { MAX_REQUEST_BYTES = 1 << 20 }; /* also of a row */

struct guard {
    sqlite3 *db;
    bool active;           /* while a client's SQL is prepared or runs */
    char refusal[256];     /* the first reason why the request must have no effect */
    char *new_table;       /* that the statement creates */
    uint64_t work, budget; /* in thousands of SQLite's instructions */
    double deadline;       /* a request beyond its budget runs until then */
};

extern struct guard writer, reader;

/* Each exits on failure. A replica that cannot apply a value must not go on without it. */
void check(sqlite3 *db, bool succeeded);
void exec(sqlite3 *db, const char *sql);
void guard_open(struct guard *guard, const char *path);

/* sqlite3_prepare_v2 and sqlite3_step for a client's SQL. Look at `refusal` after each. */
int guard_prepare(struct guard *guard, const char *sql, sqlite3_stmt **statement);
int guard_step(struct guard *guard, sqlite3_stmt *statement);
/* Returns false. */
__attribute__((format(printf, 2, 3))) bool refuse(struct guard *guard, const char *format, ...);
double seconds_now(void);

#endif
