#include "replica.h"

#include "background.h"
#include "program.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/random.h>
#include <utlist.h>

/* A value is MAGIC, FORMAT, its call's tag and its budget, each with a space, and then the body. */
#define MAGIC "fpaxos-sql "
enum { FORMAT = 1 };

/* No replica can go by its clock, yet a runaway request would stop them all. So one that exceeds
 * this budget has no effect, and only its submitter runs on, against the clock. If it finishes,
 * the request is submitted again with the budget that it needs. */
enum { FIRST_BUDGET = 100 };

struct call {
    char *body;
    uint64_t tag;
    double timeout, began;
    struct answer answer; /* to a query */
    reply_fn *reply;
    void *arg;
    struct call *prev, *next;
};

struct entry {
    char *body; /* NULL for a value that is no request */
    bool is_own;
    uint64_t budget, needed_budget;
    struct answer answer;
};

/* The writer has it from its end until its commit. Its answers last until the next one begins. */
static struct {
    struct entry *entries;
    size_t count;
    struct position before;
    bool is_open;
} burst;

struct position applied;
static struct call *calls;
static uint64_t next_tag;
static double time_limit;

/* In the writer's lane */

void store_position(sqlite3 *db, struct position position) {
    char sql[128];
    sprintf(sql, "UPDATE " STATE_TABLE " SET cluster = '%016" PRIx64 "', applied = %" PRIu64,
            position.cluster, position.index);
    exec(db, sql);
}

static bool in_transaction(void) {
    return !sqlite3_get_autocommit(writer.db);
}

static void apply(struct entry *entry) {
    if (!entry->body)
        return;
    exec(writer.db, "SAVEPOINT request");
    writer.budget = entry->budget;
    writer.deadline = entry->is_own ? seconds_now() + time_limit : 0;
    free(entry->answer.json);
    entry->answer = request_run(&writer, entry->body, entry->is_own);
    if (writer.work <= entry->budget && entry->answer.status == FAILED)
        _Exit(cli_fail("the database failed: %s", writer.refusal));
    if (writer.work > entry->budget && entry->answer.status == OK) {
        entry->answer.status = NO_EFFECT;
        entry->needed_budget = 2 * writer.work; /* the tables may grow meanwhile */
    }
    if (in_transaction())
        exec(writer.db, entry->answer.status == OK ? "RELEASE request"
                                                   : "ROLLBACK TO request; RELEASE request");
}

static void apply_burst(void *arg) {
    for (size_t first = 0, end = 0; first < burst.count; first = end) {
        exec(writer.db, "BEGIN IMMEDIATE");
        while (end < burst.count && in_transaction())
            apply(&burst.entries[end++]);
        /* A request that says OR ROLLBACK, or is interrupted, takes the earlier ones with it. */
        if (!in_transaction()) {
            exec(writer.db, "BEGIN IMMEDIATE");
            for (size_t i = first; i < end; i++)
                if (burst.entries[i].answer.status == OK)
                    apply(&burst.entries[i]);
        }
        store_position(writer.db,
                       (struct position){burst.before.cluster, burst.before.index + end});
        exec(writer.db, "COMMIT");
    }
}

/* In the reader's lane */

static void run_query(void *arg) {
    struct call *call = arg;
    if (call->timeout > 0 && seconds_now() > call->began + call->timeout) {
        call->answer = answer_error(NO_EFFECT, "timed out behind other queries");
        return;
    }
    reader.deadline = seconds_now() + time_limit;
    exec(reader.db, "BEGIN");
    call->answer = request_run(&reader, call->body, true);
    if (!sqlite3_get_autocommit(reader.db))
        exec(reader.db, "ROLLBACK");
}

/* On the loop */

static void clear_burst(void) {
    for (size_t i = 0; i < burst.count; i++) {
        free(burst.entries[i].body);
        free(burst.entries[i].answer.json);
    }
    burst.count = 0;
}

static void on_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    if (index <= applied.index) /* delivery starts over if a restore breaks off */
        return;
    if (!burst.is_open) {
        clear_burst();
        burst.before = (struct position){fpaxos_cluster_id(program.node), index - 1};
        burst.is_open = true;
    }
    if ((burst.count & (burst.count - 1)) == 0)
        burst.entries =
            or_exit(reallocarray(burst.entries, 2 * burst.count + 1, sizeof *burst.entries));
    struct entry *entry = memset(&burst.entries[burst.count++], 0, sizeof *entry);
    if (strncmp(value, MAGIC, strlen(MAGIC)) != 0)
        return;
    char *at;
    if (strtol((const char *)value + strlen(MAGIC), &at, 10) > FORMAT)
        _Exit(cli_fail("value %" PRIu64 " needs a later release of this program", index));
    uint64_t tag = strtoull(at, &at, 10);
    struct call *own;
    DL_SEARCH_SCALAR(calls, own, tag, tag);
    entry->is_own = own;
    entry->budget = strtoull(at, &at, 10);
    entry->body = or_exit(strdup(at));
}

static void on_committed(enum fpaxos_result result, uint64_t index, void *arg) {
    applied = (struct position){burst.before.cluster, burst.before.index + burst.count};
    fpaxos_limit_trim(program.node, applied.index);
    fpaxos_pause_delivery(program.node, false);
}

/* What is chosen during this commit makes the next burst. */
static void on_burst_end(uint64_t index, void *arg) {
    if (!burst.is_open)
        return;
    burst.is_open = false;
    fpaxos_pause_delivery(program.node, true);
    background(WRITER, apply_burst, on_committed, NULL);
}

static struct call *begin_call(char *body, double timeout, reply_fn *reply, void *arg) {
    struct call *call = or_exit(malloc(sizeof *call));
    *call = (struct call){body, next_tag++, timeout, seconds_now(), .reply = reply, .arg = arg};
    DL_APPEND(calls, call);
    return call;
}

static void end_call(struct call *call, struct answer answer) {
    DL_DELETE(calls, call);
    call->reply(answer, call->arg);
    free(call->answer.json);
    free(call->body);
    free(call);
}

static struct answer take(struct answer *from) {
    struct answer answer = *from;
    from->json = NULL;
    return answer;
}

static void fail_call(struct call *call, bool uncertain, enum fpaxos_result result) {
    char message[256];
    snprintf(message, sizeof message, "the request %s: %s",
             uncertain ? "may or may not take effect" : "had no effect",
             fpaxos_result_text(result));
    end_call(call, answer_error(uncertain ? UNCERTAIN : NO_EFFECT, message));
}

static void submit(struct call *call, uint64_t budget);

static void on_executed(enum fpaxos_result result, uint64_t index, void *call) {
    struct entry *entry =
        result == FPAXOS_OK ? &burst.entries[index - burst.before.index - 1] : NULL;
    if (!entry)
        fail_call(call, fpaxos_may_be_chosen(result), result);
    else if (entry->needed_budget)
        submit(call, entry->needed_budget);
    else
        end_call(call, take(&entry->answer));
}

static void submit(struct call *call, uint64_t budget) {
    char *value;
    int size = asprintf(&value, MAGIC "%d %" PRIu64 " %" PRIu64 " %s", FORMAT, call->tag, budget,
                        call->body);
    enum fpaxos_result result =
        fpaxos_submit(program.node, or_exit(size < 0 ? NULL : value), (size_t)size,
                      milliseconds(call->timeout), on_executed, call);
    free(value);
    if (result != FPAXOS_OK)
        fail_call(call, false, result);
}

void replica_execute(char *body, double timeout, reply_fn *reply, void *arg) {
    submit(begin_call(body, timeout, reply, arg), FIRST_BUDGET);
}

static void on_queried(enum fpaxos_result result, uint64_t index, void *arg) {
    struct call *call = arg;
    end_call(call, take(&call->answer));
}

static void on_barrier(enum fpaxos_result result, uint64_t index, void *call) {
    if (result == FPAXOS_OK)
        background(READER, run_query, on_queried, call);
    else
        fail_call(call, false, result);
}

void replica_query(char *body, double timeout, reply_fn *reply, void *arg) {
    struct call *call = begin_call(body, timeout, reply, arg);
    enum fpaxos_result result =
        fpaxos_read_barrier(program.node, milliseconds(timeout), on_barrier, call);
    if (result != FPAXOS_OK)
        fail_call(call, false, result);
}

static int read_position(void *arg, int count, char **cells, char **names) {
    applied = (struct position){strtoull(cells[0], NULL, 16), strtoull(cells[1], NULL, 10)};
    return 0;
}

static int stop_at_a_row(void *arg, int count, char **cells, char **names) {
    return 1;
}

static void open_file(const char *path) {
    /* This stays open, since closing it would drop SQLite's own locks. */
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0 || flock(file, LOCK_EX | LOCK_NB) != 0)
        exit(cli_fail("cannot use %s: %s", path,
                      errno == EWOULDBLOCK ? "another replica has it" : strerror(errno)));
    char *full_path = or_exit(realpath(path, NULL)); /* or SQLite might take it for a URI */
    guard_open(&writer, full_path);
    sqlite3 *db = writer.db;
    bool is_new = sqlite3_exec(db, "SELECT 1 FROM sqlite_schema", stop_at_a_row, 0, 0) == SQLITE_OK;
    if (!is_new &&
        sqlite3_exec(db, "SELECT cluster, applied FROM " STATE_TABLE, read_position, 0, 0))
        exit(cli_fail("%s is not a replica's database: %s", path, sqlite3_errmsg(db)));
    exec(db, "PRAGMA page_size = 4096; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
             "PRAGMA journal_size_limit = 16777216; PRAGMA foreign_keys = ON");
    if (is_new)
        exec(db,
             "BEGIN; CREATE TABLE " STATE_TABLE " (cluster TEXT NOT NULL, applied INT NOT NULL);"
             "INSERT INTO " STATE_TABLE " VALUES ('0', 0); COMMIT");
    guard_open(&reader, full_path);
    free(full_path);
}

void replica_open(const char *path, double seconds, struct fpaxos_options *options) {
    time_limit = seconds;
    if (getrandom(&next_tag, sizeof next_tag, 0) < 0)
        exit(cli_fail("cannot draw a random number: %s", strerror(errno)));
    open_file(path);
    fpaxos_options_on_deliver(options, on_deliver);
    fpaxos_options_on_burst_end(options, on_burst_end, true);
    program_open(options);
    fpaxos_expect_cluster(program.node, applied.cluster);
    fpaxos_limit_trim(program.node, applied.index);
    if (applied.index > 0)
        fpaxos_resume_after(program.node, applied.index);
}

void replica_close(void) {
    while (calls)
        fail_call(calls, false, FPAXOS_STOPPED);
    clear_burst();
    free(burst.entries);
    sqlite3_close(reader.db);
    sqlite3_close(writer.db);
}
