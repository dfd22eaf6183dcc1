#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#include "unit/store/bad_disk.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define INTERPOSED __attribute__((visibility("default")))

static _Atomic enum disk_fault armed;
static _Atomic(const char *) victim; /* a thread's name, or NULL for all */
static atomic_int calls_left;
static atomic_bool struck, struck_log;
static _Atomic uint64_t log_syncs, log_bytes_written, log_bytes_read;
static _Atomic ino_t bad_inode;
static _Atomic off64_t bad_offset;

void bad_disk_set_for(const char *thread, enum disk_fault fault, int calls) {
    armed = DISK_SOUND;
    bad_inode = 0;
    victim = thread;
    calls_left = calls;
    struck = struck_log = false;
    armed = fault;
}

void bad_disk_set(enum disk_fault fault, int calls) {
    bad_disk_set_for(NULL, fault, calls);
}

void bad_disk_break_block(const char *path, size_t offset) {
    struct stat status;
    bad_disk_set(DISK_SOUND, 0);
    bad_offset = (off64_t)offset;
    bad_inode = stat(path, &status) == 0 ? status.st_ino : 0;
}

bool bad_disk_struck(void) {
    return struck;
}

bool bad_disk_struck_log(void) {
    return struck_log;
}

struct disk_calls bad_disk_log_calls(void) {
    return (struct disk_calls){log_syncs, log_bytes_written, log_bytes_read};
}

static bool on_thread(const char *name) {
    char own[16] = "";
    return prctl(PR_GET_NAME, own) == 0 && strcmp(own, name) == 0;
}

static void tally(_Atomic uint64_t *counter, size_t amount) {
    if (on_thread("fpaxos-log"))
        *counter += amount;
}

static bool threatens(enum disk_fault fault) {
    if (armed != fault)
        return false;
    const char *thread = victim;
    return !thread || on_thread(thread);
}

static int fail_with(int cause) {
    if (on_thread("fpaxos-log"))
        struck_log = true;
    struck = true;
    errno = cause;
    return -1;
}

static int pretend_to_sync(void) {
    tally(&log_syncs, 1);
    return threatens(DISK_SYNC_FAILS_ONCE) && calls_left-- == 0 ? fail_with(EIO) : 0;
}

/* How much of a write fits. */
static ssize_t room_for(int fd, size_t size) {
    struct stat status;
    if (!threatens(DISK_FILLS) || fd <= STDERR_FILENO || fstat(fd, &status) != 0 ||
        !S_ISREG(status.st_mode))
        return (ssize_t)size;
    int left = calls_left--;
    if (left < 0)
        return fail_with(ENOSPC);
    /* A disk fills between blocks. */
    if (left > 0 || size <= 4096)
        return (ssize_t)size;
    struck = true;
    return 4096;
}

/* A negative offset stands for the file's own. */
static bool is_readable(int fd, size_t size, off64_t offset) {
    struct stat status;
    if ((!bad_inode && !threatens(DISK_UNREADABLE)) || fstat(fd, &status) != 0 ||
        !S_ISREG(status.st_mode))
        return true;
    if (offset < 0)
        offset = lseek64(fd, 0, SEEK_CUR);
    return bad_inode && (status.st_ino != bad_inode || offset >= bad_offset + 4096 ||
                         offset + (off64_t)size <= bad_offset);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */
INTERPOSED int fsync(int fd) {
    struct stat status;
    if (threatens(DISK_LOSES_NAMES) && fstat(fd, &status) == 0 && S_ISDIR(status.st_mode))
        return fail_with(EIO);
    return pretend_to_sync();
}

INTERPOSED int fdatasync(int fd) {
    (void)fd;
    return pretend_to_sync();
}

INTERPOSED ssize_t read(int fd, void *bytes, size_t size) {
    return is_readable(fd, size, -1) ? readv(fd, &(struct iovec){bytes, size}, 1) : fail_with(EIO);
}

INTERPOSED ssize_t pread64(int fd, void *bytes, size_t size, off64_t offset) {
    tally(&log_bytes_read, size);
    return is_readable(fd, size, offset) ? preadv64(fd, &(struct iovec){bytes, size}, 1, offset)
                                         : fail_with(EIO);
}

INTERPOSED ssize_t pread(int fd, void *bytes, size_t size, off_t offset) {
    return pread64(fd, bytes, size, offset);
}

INTERPOSED ssize_t write(int fd, const void *bytes, size_t size) {
    ssize_t room = room_for(fd, size);
    return room < 0 ? -1 : syscall(SYS_write, fd, bytes, room);
}

INTERPOSED ssize_t writev(int fd, const struct iovec *parts, int count) {
    return room_for(fd, 0) < 0 ? -1 : syscall(SYS_writev, fd, parts, count);
}

INTERPOSED ssize_t pwrite64(int fd, const void *bytes, size_t size, off64_t offset) {
    if (threatens(DISK_REFUSES_DIRECT) && fcntl(fd, F_GETFL) & O_DIRECT)
        return fail_with(EINVAL);
    tally(&log_bytes_written, size);
    ssize_t room = room_for(fd, size);
    ssize_t written =
        room < 0 ? -1 : pwritev64(fd, &(struct iovec){(void *)bytes, (size_t)room}, 1, offset);
    return written < 0 || (fcntl(fd, F_GETFL) & O_DSYNC && pretend_to_sync() != 0) ? -1 : written;
}

INTERPOSED ssize_t pwrite(int fd, const void *bytes, size_t size, off_t offset) {
    return pwrite64(fd, bytes, size, offset);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* Berkeley DB leaks some 300 bytes of its own when recovery or a write to its log fails. The tests
 * on a sound disk do not link this, and still check that every handle is closed. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): LeakSanitizer's name. */
INTERPOSED const char *__lsan_default_suppressions(void);
INTERPOSED const char *__lsan_default_suppressions(void) {
    return "leak:__os_malloc\n";
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
