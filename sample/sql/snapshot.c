#include "snapshot.h"

#include "background.h"
#include "program.h"
#include "replica.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Saves and restores are paused while a job runs, so one thread at a time has all this. */
static const char *database_path;
static char copy_path[PATH_MAX + 16], chunk[1 << 20];
static size_t chunk_size;
static FILE *copy;
static sqlite3 *source;
static struct position restored;
static const char *failure;

static void resume(enum fpaxos_result result, uint64_t index, void *arg) {
    fpaxos_pause_snapshot(program.node, false);
}

static void await(enum lane lane, void (*work)(void *arg), fpaxos_done_fn *done) {
    fpaxos_pause_snapshot(program.node, true);
    background(lane, work, done, NULL);
}

static int back_up(sqlite3 *to, sqlite3 *from) {
    sqlite3_backup *backup = sqlite3_backup_init(to, "main", from, "main");
    int result = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(to);
    sqlite3_backup_finish(backup);
    return result;
}

static void remove_copy(void) {
    if (copy)
        fclose(copy);
    copy = NULL;
    unlink(copy_path);
}

static bool create_copy(void) {
    remove_copy();
    int file = open(copy_path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return file >= 0 && (copy = or_exit(fdopen(file, "r+")));
}

/* The copy is of no use after a crash, so it needs no journal. */
static int open_copy(sqlite3 **db) {
    int result = sqlite3_open(copy_path, db);
    return result
               ? result
               : sqlite3_exec(*db, "PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF", 0, 0, 0);
}

/* Saving */

/* It runs before the next burst, whose changes this transaction then does not see. */
static void begin_reading(void *arg) {
    int result = sqlite3_open_v2(database_path, &source, SQLITE_OPEN_READONLY, NULL);
    if (result == SQLITE_OK)
        result = sqlite3_exec(source, "BEGIN; SELECT * FROM " STATE_TABLE, NULL, NULL, NULL);
    failure = result == SQLITE_OK ? NULL : sqlite3_errstr(result);
}

static void read_chunk(void *arg) {
    chunk_size = failure ? 0 : fread(chunk, 1, sizeof chunk, copy);
    if (!failure && ferror(copy))
        failure = "cannot read the copy";
    if (failure || chunk_size == 0)
        remove_copy();
}

static void make_copy(void *arg) {
    sqlite3 *db = NULL;
    int result = create_copy() ? open_copy(&db) : SQLITE_CANTOPEN;
    if (!failure && (result != SQLITE_OK || (result = back_up(db, source)) != SQLITE_DONE))
        failure = sqlite3_errstr(result);
    sqlite3_close(db);
    sqlite3_close(source);
    read_chunk(NULL);
}

static void on_reading(enum fpaxos_result result, uint64_t index, void *arg) {
    background(COPIER, make_copy, resume, NULL);
}

enum fpaxos_result snapshot_save(struct fpaxos_writer *output, uint64_t index, uint64_t call,
                                 void *arg) {
    if (call == 0 && index != applied.index)
        return FPAXOS_BUSY; /* the file is ahead of a delivery that has started over */
    if (call == 0) {
        await(WRITER, begin_reading, on_reading);
    } else if (failure) {
        cli_say("cannot save a snapshot through %s: %s", copy_path, failure);
        return FPAXOS_STOPPED;
    } else if (chunk_size > 0) {
        fpaxos_write_record(output, chunk, chunk_size);
        await(COPIER, read_chunk, resume);
    } else {
        return FPAXOS_OK;
    }
    return FPAXOS_IN_PROGRESS;
}

/* Restoring. The database stays as it is until the whole snapshot replaces it, in one commit. */

static void check_copy(bool succeeded) {
    if (!succeeded)
        _Exit(cli_fail("cannot write %s: %s", copy_path, strerror(errno)));
}

static void begin_copy(void *arg) {
    check_copy(create_copy());
}

static void write_chunk(void *arg) {
    check_copy(fwrite(chunk, 1, chunk_size, copy) == chunk_size && fflush(copy) == 0);
}

static void install(void *arg) {
    sqlite3 *db;
    int result = open_copy(&db);
    check(db, result == SQLITE_OK);
    store_position(db, restored); /* a cluster that was restored from a backup has a new id */
    check(writer.db, back_up(writer.db, db) == SQLITE_DONE);
    sqlite3_close(db);
    remove_copy();
}

static void on_installed(enum fpaxos_result result, uint64_t index, void *arg) {
    applied = restored;
    fpaxos_limit_trim(program.node, applied.index);
    resume(result, index, arg);
}

bool snapshot_restore(enum fpaxos_restore_step step, uint64_t index, const void *record,
                      size_t size, void *arg) {
    if (size > sizeof chunk)
        return false;
    if (step == FPAXOS_RESTORE_RESET) {
        await(COPIER, begin_copy, resume);
    } else if (step == FPAXOS_RESTORE_RECORD) {
        memcpy(chunk, record, chunk_size = size);
        await(COPIER, write_chunk, resume);
    } else if (index > applied.index) {
        restored = (struct position){fpaxos_cluster_id(program.node), index};
        await(WRITER, install, on_installed);
    }
    return true;
}

void snapshot_init(void) {
    database_path = sqlite3_db_filename(writer.db, "main");
    snprintf(copy_path, sizeof copy_path, "%s-snapshot", database_path);
    remove_copy();
}
