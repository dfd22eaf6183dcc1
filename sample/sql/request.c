#include "request.h"

#include "program.h"

#include <ctype.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

enum { MAX_RESULT_BYTES = 4 << 20, CELL_BYTES = 16 };

struct run {
    struct guard *guard;
    bool wanted, failed_here;
    size_t result_bytes;
};

static json_t *blob_json(const unsigned char *bytes, size_t size) {
    char *hex = or_exit(calloc(2, size + 1));
    for (size_t i = 0; i < 2 * size; i++)
        hex[i] = "0123456789abcdef"[i % 2 ? bytes[i / 2] & 15 : bytes[i / 2] >> 4];
    json_t *json = json_pack("{ss}", "hex", hex);
    free(hex);
    return json;
}

/* What is not UTF-8 cannot be a JSON string. */
static json_t *text_json(const char *text, size_t size) {
    json_t *json = json_stringn(text, size);
    return json ? json : blob_json((const unsigned char *)text, size);
}

static json_t *cell_json(sqlite3_stmt *statement, int column, int type, size_t size) {
    if (type == SQLITE_TEXT)
        return text_json(or_exit((void *)sqlite3_column_text(statement, column)), size);
    if (type == SQLITE_BLOB)
        return blob_json(sqlite3_column_blob(statement, column), size);
    if (type == SQLITE_INTEGER)
        return json_integer(sqlite3_column_int64(statement, column));
    if (type == SQLITE_NULL)
        return json_null();
    double real = sqlite3_column_double(statement, column);
    return isfinite(real) ? json_real(real) : json_string(real > 0 ? "Inf" : "-Inf");
}

static struct answer answer_with(int status, json_t *json) {
    struct answer answer = {status, or_exit(json_dumps(json, JSON_COMPACT))};
    json_decref(json);
    return answer;
}

struct answer answer_error(int status, const char *message) {
    return answer_with(status, json_pack("{so}", "error", text_json(message, strlen(message))));
}

/* Whether the request goes on after this result of SQLite's. */
static bool passes(struct run *run, int result) {
    struct guard *guard = run->guard;
    if (*guard->refusal || result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE)
        return !*guard->refusal;
    run->failed_here = result != SQLITE_ERROR && result != SQLITE_CONSTRAINT &&
                       result != SQLITE_MISMATCH && result != SQLITE_TOOBIG;
    return refuse(guard, "%s", sqlite3_errmsg(guard->db));
}

static bool fits(struct run *run, size_t bytes) {
    run->result_bytes += CELL_BYTES + bytes;
    return run->result_bytes <= MAX_RESULT_BYTES || refuse(run->guard, "the result is over 4 MiB");
}

static bool bind_hex(struct run *run, sqlite3_stmt *statement, int place, const json_t *value) {
    const json_t *field = json_object_get(value, "hex");
    const char *hex = json_string_value(field);
    size_t length = json_string_length(field);
    if (!hex || length % 2 || strspn(hex, "0123456789abcdefABCDEF") != length)
        return refuse(run->guard, "parameter %d is missing, or is no SQL value", place);
    unsigned char *bytes = or_exit(malloc(length / 2 + 1));
    for (size_t i = 0; i < length; i += 2)
        bytes[i / 2] = (unsigned char)strtol((char[]){hex[i], hex[i + 1], 0}, NULL, 16);
    return passes(run, sqlite3_bind_blob64(statement, place, bytes, length / 2, free));
}

static bool bind_value(struct run *run, sqlite3_stmt *statement, int place, const json_t *value) {
    if (json_is_string(value))
        return passes(run, sqlite3_bind_text(statement, place, json_string_value(value),
                                             (int)json_string_length(value), SQLITE_STATIC));
    if (json_is_integer(value))
        return passes(run, sqlite3_bind_int64(statement, place, json_integer_value(value)));
    if (json_is_real(value))
        return passes(run, sqlite3_bind_double(statement, place, json_real_value(value)));
    if (json_is_boolean(value))
        return passes(run, sqlite3_bind_int(statement, place, json_is_true(value)));
    return json_is_null(value) || bind_hex(run, statement, place, value);
}

static bool bind_all(struct run *run, sqlite3_stmt *statement, const json_t *params) {
    int count = sqlite3_bind_parameter_count(statement);
    if (json_array_size(params) + json_object_size(params) != (size_t)count)
        return refuse(run->guard, "the statement takes %d parameters", count);
    for (int place = 1; place <= count; place++) {
        const char *name = sqlite3_bind_parameter_name(statement, place);
        const json_t *value = name && json_is_object(params)
                                  ? json_object_get(params, name + 1)
                                  : json_array_get(params, (size_t)place - 1);
        if (!bind_value(run, statement, place, value))
            return false;
    }
    return true;
}

static void push(json_t *array, json_t *element) {
    if (json_array_append_new(array, element) != 0)
        or_exit(NULL);
}

static json_t *read_names(struct run *run, sqlite3_stmt *statement) {
    json_t *names = json_array();
    for (int column = 0; column < sqlite3_column_count(statement); column++) {
        const char *name = or_exit((void *)sqlite3_column_name(statement, column));
        size_t length = strlen(name), counted = length;
        while (counted > 0 && length - counted < 10 && isdigit((unsigned char)name[counted - 1]))
            counted--; /* SQLite may have drawn that number at random */
        if (fits(run, counted))
            push(names, text_json(name, length));
    }
    return names;
}

static json_t *read_rows(struct run *run, sqlite3_stmt *statement) {
    json_t *rows = json_array();
    for (int result;
         passes(run, result = guard_step(run->guard, statement)) && result == SQLITE_ROW;) {
        json_t *row = json_array();
        for (int column = 0; column < sqlite3_column_count(statement); column++) {
            int type = sqlite3_column_type(statement, column);
            bool has_bytes = type == SQLITE_TEXT || type == SQLITE_BLOB;
            size_t size = has_bytes ? (size_t)sqlite3_column_bytes(statement, column) : 0;
            if (fits(run, size) && run->wanted)
                push(row, cell_json(statement, column, type, size));
        }
        push(rows, row);
        if (*run->guard->refusal)
            break;
    }
    return rows;
}

static void run_statement(struct run *run, json_t *request, json_t *results) {
    sqlite3 *db = run->guard->db;
    const char *sql;
    json_t *params = NULL;
    json_error_t error;
    if (json_unpack_ex(request, &error, JSON_STRICT, "{ss s?o}", "sql", &sql, "params", &params)) {
        refuse(run->guard, "a statement must have \"sql\", and may have \"params\": %s",
               error.text);
        return;
    }
    sqlite3_stmt *statement = NULL;
    if (strlen(sql) != json_string_length(json_object_get(request, "sql"))) {
        refuse(run->guard, "\"sql\" has a NUL in it");
    } else if (passes(run, guard_prepare(run->guard, sql, &statement)) &&
               bind_all(run, statement, params)) {
        int64_t before = sqlite3_total_changes64(db);
        json_t *rows = read_rows(run, statement), *names = read_names(run, statement);
        json_int_t changes = sqlite3_total_changes64(db) > before ? sqlite3_changes64(db) : 0;
        if (!run->wanted) {
            json_decref(names);
            json_decref(rows);
        } else if (run->guard == &reader) {
            push(results, json_pack("{so so}", "columns", names, "rows", rows));
        } else {
            push(results, json_pack("{so so sI sI}", "columns", names, "rows", rows, "changes",
                                    changes, "last_insert_rowid", sqlite3_last_insert_rowid(db)));
        }
    }
    sqlite3_finalize(statement);
}

struct answer request_run(struct guard *guard, const char *body, bool wanted) {
    struct run run = {guard, wanted};
    guard->refusal[0] = '\0';
    guard->work = 0;
    sqlite3_set_last_insert_rowid(guard->db, 0); /* as after a restart */

    json_error_t error;
    json_t *request = json_loads(body, JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES, &error);
    json_t *results = or_exit(json_array());
    if (!request)
        refuse(guard, "the request is not JSON: %s", error.text);
    else if (!json_is_array(request))
        run_statement(&run, request, results);
    for (size_t i = 0; i < json_array_size(request) && !*guard->refusal; i++)
        run_statement(&run, json_array_get(request, i), results);

    /* Or it would fail the commit, which other requests share. */
    int violations, ignored;
    sqlite3_db_status(guard->db, SQLITE_DBSTATUS_DEFERRED_FKS, &violations, &ignored, false);
    if (violations > 0)
        refuse(guard, "FOREIGN KEY constraint failed");

    struct answer answer = {OK};
    if (*guard->refusal)
        answer = answer_error(run.failed_here ? FAILED : REFUSED, guard->refusal);
    else if (wanted)
        answer = answer_with(
            OK, json_incref(json_is_array(request) ? results : json_array_get(results, 0)));
    json_decref(results);
    json_decref(request);
    return answer;
}
