#include "evpaxos/store/bdb/environment.h"

#include "evpaxos/store/bad_blocks.h"
#include "evpaxos/store/bdb/logs.h"

#include <errno.h>
#include <string.h>

enum { DEFAULT_CACHE_BYTES = 4 << 20, MIN_CACHE_BYTES = 1 << 20, LOG_BUFFER_BYTES = 1 << 20 };

static bool is_shortage(int code) {
    return code == ENOSPC || code == EDQUOT || code == EFBIG || code == ENOMEM || code == EMFILE ||
           code == ENFILE || code == EACCES || code == EPERM || code == EROFS || code == EAGAIN;
}

/* Any failure can surface as a panic, and a bad log as EIO, so the code alone does not tell damage
 * from a failing system call. Messages BDB0115 to BDB0171 come from the layer that makes those
 * calls. */
static void on_complaint(const DB_ENV *handle, const char *prefix, const char *text) {
    (void)prefix;
    struct environment *environment = handle->app_private;
    if (!environment->complaint.text[0])
        error_set(&environment->complaint, "%s", text);
    environment->system_failed |=
        strncmp(text, "BDB0115", 7) >= 0 && strncmp(text, "BDB0171", 7) <= 0;
    environment->read_failed |= strncmp(text, "BDB0134", 7) == 0;
}

static void on_message(const DB_ENV *handle, const char *text) {
    (void)handle, (void)text;
}

static void on_event(DB_ENV *handle, uint32_t event, void *details) {
    struct environment *environment = handle->app_private;
    if (event == DB_EVENT_PANIC && details)
        environment->system_failed |= is_shortage(*(const int *)details);
}

int environment_system_code(DB_ENV *handle) {
    ((struct environment *)handle->app_private)->system_failed = true;
    return errno;
}

enum result environment_judge(struct environment *environment, int code, const char *action,
                              struct error *error) {
    if (!code)
        return RESULT_OK;
    const char *complaint = environment->complaint.text;
    error_set(error, "Berkeley DB cannot %s: %s%s%s%s", action, db_strerror(code),
              *complaint ? " (" : "", complaint, *complaint ? ")" : "");
    if (environment->read_failed && find_bad_block(environment->directory, error))
        return RESULT_DAMAGED;
    /* The next load finds out whether a file that went missing in use was needed. */
    bool vanished = code == ENOENT && environment->recovered;
    return environment->system_failed || is_shortage(code) || vanished ? RESULT_FAILED
                                                                       : RESULT_DAMAGED;
}

static int create_handle(struct environment *environment, DB_ENV **created) {
    int code = db_env_create(created, 0);
    if (code)
        return code;
    DB_ENV *handle = *created;
    handle->app_private = environment;
    handle->set_errcall(handle, on_complaint);
    handle->set_msgcall(handle, on_message);
    return handle->set_event_notify(handle, on_event);
}

int environment_open_reader(struct environment *environment, DB_ENV **reader) {
    int code = create_handle(environment, reader);
    return code ? code
                : (*reader)->open(*reader, environment->directory->path,
                                  DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL, 0600);
}

static int create(struct environment *environment, uint64_t cache_bytes) {
    int code = create_handle(environment, &environment->handle);
    DB_ENV *handle = environment->handle;
    if (!code)
        code = handle->set_cachesize(handle, (uint32_t)(cache_bytes >> 30),
                                     (uint32_t)(cache_bytes & ((1 << 30) - 1)), 1);
    if (!code)
        code = handle->set_lg_bsize(handle, LOG_BUFFER_BYTES);
    return code ? code : handle->set_lg_max(handle, LOG_FILE_BYTES);
}

enum result environment_open(struct environment *environment, const struct directory *directory,
                             size_t cache_bytes, struct error *error) {
    environment->directory = directory;
    if (cache_bytes < MIN_CACHE_BYTES)
        cache_bytes = cache_bytes ? MIN_CACHE_BYTES : DEFAULT_CACHE_BYTES;
    int code = create(environment, cache_bytes);
    if (code) {
        environment_judge(environment, code, "start", error);
        return RESULT_FAILED;
    }
    bdb_log_remove_unused(directory->fd);
    /* Recovery takes what it reads to be on the disk, but a killed process leaves it in memory. */
    if (!directory_sync_content(directory, error))
        return RESULT_FAILED;
    DB_ENV *handle = environment->handle;
    code = handle->open(
        handle, directory->path,
        DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL | DB_INIT_LOG | DB_INIT_TXN | DB_RECOVER, 0600);
    /* Recovery may have taken what it could not read for the end of the log. */
    if (code || environment->read_failed)
        return environment_judge(environment, code ? code : EIO, "recover", error);
    environment->complaint.text[0] = '\0';
    environment->recovered = true;
    return RESULT_OK;
}

void environment_calm(struct environment *environment) {
    if (environment->handle)
        (void)environment->handle->set_flags(environment->handle, DB_NOPANIC, 1);
}

void environment_close(struct environment *environment) {
    if (environment->handle)
        (void)environment->handle->close(environment->handle, 0);
    environment->handle = NULL;
}
