#include "guard.h"

#include "program.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>
#include <time.h>

#define DIFFERS "could differ between replicas"

struct guard writer, reader;

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void check(sqlite3 *db, bool succeeded) {
    if (!succeeded) /* as in a crash, which the file is safe from */
        _Exit(cli_fail("the database failed: %s", sqlite3_errmsg(db)));
}

void exec(sqlite3 *db, const char *sql) {
    check(db, sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK);
}

bool refuse(struct guard *guard, const char *format, ...) {
    va_list values;
    va_start(values, format);
    if (!*guard->refusal)
        sqlite3_vsnprintf(sizeof guard->refusal, guard->refusal, format, values);
    va_end(values);
    return false;
}

static bool allows_pragma(const struct guard *guard, const char *name) {
    static const char *const for_queries[] = {"table_list", "table_info", "table_xinfo",
                                              "index_list", "index_info", "foreign_key_list"};
    for (size_t i = 0; guard == &reader && i < sizeof for_queries / sizeof *for_queries; i++)
        if (sqlite3_stricmp(name, for_queries[i]) == 0)
            return true;
    return sqlite3_stricmp(name, "quick_check") == 0; /* ALTER TABLE runs this itself */
}

static int authorize(void *arg, int action, const char *name, const char *detail,
                     const char *database, const char *trigger) {
    struct guard *guard = arg;
    if (!guard->active)
        return SQLITE_OK;
    if (action == SQLITE_TRANSACTION || action == SQLITE_SAVEPOINT)
        refuse(guard, "a request is a transaction already; send several statements as an array");
    else if (action == SQLITE_PRAGMA && !allows_pragma(guard, name))
        refuse(guard, "PRAGMA %s " DIFFERS, name);
    else if (action == SQLITE_ATTACH || action == SQLITE_DETACH)
        refuse(guard, "an attached database " DIFFERS);
    else if (action == SQLITE_INSERT && database && strcmp(database, "temp") == 0)
        refuse(guard, "what is temporary " DIFFERS);
    else if (action == SQLITE_ANALYZE || action == SQLITE_CREATE_VTABLE)
        refuse(guard, "statistics and virtual tables " DIFFERS); /* they keep state in memory */
    else if (action == SQLITE_CREATE_TABLE && !guard->new_table)
        guard->new_table = or_exit(strdup(name));
    return *guard->refusal ? SQLITE_DENY : SQLITE_OK;
}

/* Work is counted alike everywhere, as time is not. */
static int on_progress(void *arg) {
    struct guard *guard = arg;
    if (++guard->work > guard->budget && seconds_now() > guard->deadline)
        refuse(guard, "the request runs for too long");
    return *guard->refusal != '\0';
}

/* The next three act as a statement runs, so they see into defaults, triggers, views and values. */
static void on_function(sqlite3_context *context, int count, sqlite3_value **values) {
    refuse(&writer, "%s() " DIFFERS, (const char *)sqlite3_user_data(context));
    sqlite3_result_error(context, writer.refusal, -1);
}

static int on_clock(sqlite3_vfs *vfs, sqlite3_int64 *time) {
    refuse(&writer, "the current time " DIFFERS);
    return SQLITE_ERROR;
}

static void on_row(void *arg, int action, const char *database, const char *table,
                   sqlite3_int64 rowid) {
    if (rowid == INT64_MAX)
        refuse(&writer, "after the largest rowid, the next " DIFFERS);
}

/* SQLite marks the functions that vary from call to call. The C library's vary by machine. */
static void replace_functions(sqlite3 *db) {
    static const char sql[] =
        "SELECT DISTINCT name, narg FROM pragma_function_list WHERE type = 's' AND "
        "(flags & 0x800 = 0 AND name != 'last_insert_rowid' OR instr(' sqlite_offset exp ln log "
        "log2 log10 pow power sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh ', "
        "' ' || name || ' '))";
    char **cells;
    int rows, columns;
    check(db, sqlite3_get_table(db, sql, &cells, &rows, &columns, NULL) == SQLITE_OK);
    for (char **row = cells + columns; rows-- > 0; row += columns)
        check(db, sqlite3_create_function_v2(db, row[0], (int)strtol(row[1], NULL, 10), SQLITE_UTF8,
                                             or_exit(strdup(row[0])), on_function, NULL, NULL,
                                             free) == SQLITE_OK);
    sqlite3_free_table(cells);
}

static const char *vfs_without_clock(void) {
    static sqlite3_vfs vfs;
    vfs = *sqlite3_vfs_find(NULL);
    vfs.zName = "without-clock";
    vfs.xCurrentTimeInt64 = on_clock;
    sqlite3_vfs_register(&vfs, false);
    return vfs.zName;
}

void guard_open(struct guard *guard, const char *path) {
    bool writes = guard == &writer;
    int mode = writes ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY;
    int result = sqlite3_open_v2(path, &guard->db, mode | SQLITE_OPEN_NOMUTEX,
                                 writes ? vfs_without_clock() : NULL);
    sqlite3 *db = guard->db;
    check(db, result == SQLITE_OK);
    sqlite3_busy_timeout(db, 10000);
    sqlite3_limit(db, SQLITE_LIMIT_LENGTH, MAX_REQUEST_BYTES);
    sqlite3_db_config(db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_FTS3_TOKENIZER, 0, NULL);
    sqlite3_drop_modules(db, (const char *[]){"json_each", "json_tree", NULL});
    sqlite3_set_authorizer(db, authorize, guard);
    if (writes) {
        sqlite3_update_hook(db, on_row, NULL);
        replace_functions(db);
        /* Once this is open some statements take more work, so it is open from the start. */
        exec(db, "SELECT * FROM temp.sqlite_schema");
    }
}

int guard_prepare(struct guard *guard, const char *sql, sqlite3_stmt **statement) {
    sqlite3_stmt *second = NULL;
    const char *rest = "";
    free(guard->new_table);
    guard->new_table = NULL;
    /* The authorizer is not told of every use, as in a foreign key, but each has to spell it. */
    if (guard == &writer && (strcasestr(sql, STATE_TABLE) || strcasestr(sql, "sqlite_sequence")))
        refuse(guard, "a write must not name " STATE_TABLE " or sqlite_sequence");
    guard->active = true;
    int result = sqlite3_prepare_v2(guard->db, sql, -1, statement, &rest);
    if (result == SQLITE_OK && *rest)
        result = sqlite3_prepare_v2(guard->db, rest, -1, &second, NULL);
    guard->active = false;
    if (result == SQLITE_OK && (!*statement || second))
        refuse(guard, "\"sql\" must be one statement; send several as an array");
    else if (guard == &writer && sqlite3_stmt_isexplain(*statement))
        refuse(guard, "EXPLAIN " DIFFERS);
    else if (guard == &reader && !sqlite3_stmt_readonly(*statement))
        refuse(guard, "a query must not write; use /execute");
    sqlite3_finalize(second);
    return result;
}

/* CREATE TABLE AS calls columns of one name a, a:1 ... a:4, and numbers the rest at random. */
static void check_column_names(struct guard *guard) {
    char *sql = or_exit(sqlite3_mprintf("SELECT * FROM \"%w\"", guard->new_table));
    sqlite3_stmt *all;
    int result = sqlite3_prepare_v2(guard->db, sql, -1, &all, NULL);
    check(guard->db, result == SQLITE_OK || result == SQLITE_ERROR || result == SQLITE_TOOBIG);
    for (int column = 0; column < sqlite3_column_count(all); column++)
        if (sqlite3_strglob("*:[0-9][0-9]*", sqlite3_column_name(all, column)) == 0)
            refuse(guard, "a column's name that has a colon and a number " DIFFERS);
    sqlite3_finalize(all);
    sqlite3_free(sql);
}

int guard_step(struct guard *guard, sqlite3_stmt *statement) {
    sqlite3_progress_handler(guard->db, 1000, on_progress, guard);
    guard->active = true;
    errno = 0;
    int result = sqlite3_step(statement);
    /* The same code tells of a full disk, but then a system call has said so. */
    if (result == SQLITE_FULL && (errno == 0 || errno == ENOENT))
        refuse(guard, "AUTOINCREMENT has no rowid left");
    guard->active = false;
    sqlite3_progress_handler(guard->db, 0, NULL, NULL);
    if (result == SQLITE_DONE && guard->new_table)
        check_column_names(guard);
    return result;
}
