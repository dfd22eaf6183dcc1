/* An LD_PRELOAD library that makes the disk under $DISK_FAULTS/data misbehave. harness/disk.py
 * drives it through files in $DISK_FAULTS/faults: a fault is on while a file of its name exists,
 * for the paths that match the pattern in that file. Its numbers, if it has any, are in
 * NAME.numbers.
 *
 * It also notes in $DISK_FAULTS/unsynced how to undo each write until its file is synced, so that
 * the harness can cut the power. Changes to directories count as durable at once. */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

/* The function that ours hides. A sanitizer may be next in line, and must see the call. */
#define NEXT(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

enum { AT_CURRENT_OFFSET = -1, HANG_POLL_US = 5000, BLOCK_BYTES = 4096 };

struct data_file {
    int fd;
    const char *root;
    struct stat stat;
    char alias[32]; /* names the file even once it is renamed */
    char path[PATH_MAX];
};

/* Followed by `length` old bytes. */
struct undo_record {
    uint64_t file_size, offset, length;
};

static bool find_data_file(int fd, struct data_file *file) {
    file->fd = fd;
    file->root = getenv("DISK_FAULTS");
    if (!file->root || fstat(fd, &file->stat) != 0 || !S_ISREG(file->stat.st_mode))
        return false;
    snprintf(file->alias, sizeof file->alias, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(file->alias, file->path, sizeof file->path - 1);
    if (length < 0)
        return false;
    file->path[length] = '\0';
    size_t root_length = strlen(file->root);
    return strncmp(file->path, file->root, root_length) == 0 &&
           strncmp(file->path + root_length, "/data/", strlen("/data/")) == 0;
}

static bool read_setting(const char *root, const char *name, void *bytes, size_t size) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/faults/%s", root, name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    long length = syscall(SYS_read, fd, bytes, size);
    close(fd);
    return length > 0;
}

/* Leaves NAME.struck behind, so that a test can wait until the fault has had its effect. */
static bool strikes(const struct data_file *file, const char *fault) {
    char path[PATH_MAX], pattern[256] = "";
    if (!read_setting(file->root, fault, pattern, sizeof pattern - 1) ||
        fnmatch(pattern, file->path, 0) != 0)
        return false;
    snprintf(path, sizeof path, "%s/faults/%s.struck", file->root, fault);
    mknod(path, S_IFREG | 0600, 0);
    return true;
}

static void unsynced_path(const struct data_file *file, const char *suffix, char path[PATH_MAX]) {
    snprintf(path, PATH_MAX, "%s/unsynced/%ju.%s", file->root, (uintmax_t)file->stat.st_ino,
             suffix);
}

static void require(bool condition, const char *what) {
    if (!condition) {
        perror(what);
        abort();
    }
}

static void note_undo(const struct data_file *file, uint64_t offset, uint64_t length) {
    char path[PATH_MAX];
    /* The link follows renames, and keeps the inode's number from being used again. */
    unsynced_path(file, "file", path);
    if (linkat(AT_FDCWD, file->alias, AT_FDCWD, path, AT_SYMLINK_FOLLOW) != 0 && errno != EEXIST)
        return; /* already deleted */

    uint64_t size = (uint64_t)file->stat.st_size;
    uint64_t existing = offset < size ? size - offset : 0;
    length = length < existing ? length : existing;
    struct undo_record *record = calloc(1, sizeof *record + length);
    require(record, "disk_faults: calloc");
    *record = (struct undo_record){size, offset, length};
    if (length > 0) {
        int source = open(path, O_RDONLY | O_CLOEXEC);
        require(source >= 0 && NEXT(pread64)(source, record + 1, length, (off64_t)offset) >= 0,
                "disk_faults: read the old bytes");
        close(source);
    }
    unsynced_path(file, "undo", path);
    int undo = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    require(undo >= 0 && syscall(SYS_write, undo, record, sizeof *record + length) > 0,
            "disk_faults: write the undo record");
    close(undo);
    free(record);
}

static bool may_sync(const struct data_file *file) {
    while (strikes(file, "sync-hangs"))
        usleep(HANG_POLL_US);
    uint64_t delay_us;
    if (strikes(file, "sync-slow") &&
        read_setting(file->root, "sync-slow.numbers", &delay_us, sizeof delay_us)) {
        struct timespec left = {(time_t)(delay_us / 1000000), (long)(delay_us % 1000000 * 1000)};
        while (nanosleep(&left, &left) != 0 && errno == EINTR)
            continue;
    }
    if (!strikes(file, "sync-fails"))
        return true;
    errno = EIO;
    return false;
}

static bool may_write(int fd, off64_t offset, size_t length) {
    struct data_file file;
    if (!find_data_file(fd, &file))
        return true;
    if (strikes(&file, "full")) {
        errno = ENOSPC;
        return false;
    }
    int flags = fcntl(fd, F_GETFL);
    if (flags & O_DSYNC)
        return may_sync(&file);
    if (offset == AT_CURRENT_OFFSET)
        offset = flags & O_APPEND ? file.stat.st_size : lseek64(fd, 0, SEEK_CUR);
    note_undo(&file, (uint64_t)offset, length);
    return true;
}

static int sync_with(int (*next)(int), int fd) {
    struct data_file file;
    if (!find_data_file(fd, &file))
        return next(fd);
    if (!may_sync(&file) || next(fd) != 0)
        return -1;
    char path[PATH_MAX];
    unsynced_path(&file, "undo", path);
    unlink(path);
    return 0;
}

/* Whether the range holds the unreadable block, and if so where that starts. The block belongs to
 * an inode, so it follows its file's renames, and a new file of the same name is sound. */
static bool holds_bad_block(int fd, off64_t offset, size_t length, off64_t *start) {
    struct {
        uint64_t inode, offset;
    } block;
    struct data_file file;
    const char *root = getenv("DISK_FAULTS");
    if (!root || !read_setting(root, "bad-block.numbers", &block, sizeof block) ||
        !find_data_file(fd, &file) || file.stat.st_ino != block.inode)
        return false;
    *start = (off64_t)(block.offset - block.offset % BLOCK_BYTES);
    return offset < *start + BLOCK_BYTES && *start < offset + (off64_t)length &&
           strikes(&file, "bad-block");
}

/* As the kernel does, gives what comes before the bad block, and fails only if that is nothing. */
static bool may_read(int fd, off64_t offset, size_t *length) {
    off64_t start;
    if (offset < 0 || !holds_bad_block(fd, offset, *length, &start))
        return true;
    if (start > offset) {
        *length = (size_t)(start - offset);
        return true;
    }
    errno = EIO;
    return false;
}

static size_t total_length(const struct iovec *parts, int count) {
    size_t length = 0;
    for (int i = 0; i < count; i++)
        length += parts[i].iov_len;
    return length;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */
ssize_t read(int fd, void *bytes, size_t length) {
    int cause = errno;
    off64_t offset = lseek64(fd, 0, SEEK_CUR);
    errno = cause;
    return may_read(fd, offset, &length) ? NEXT(read)(fd, bytes, length) : -1;
}

ssize_t pread64(int fd, void *bytes, size_t length, off64_t offset) {
    return may_read(fd, offset, &length) ? NEXT(pread64)(fd, bytes, length, offset) : -1;
}

ssize_t pread(int fd, void *bytes, size_t length, off_t offset) {
    return pread64(fd, bytes, length, offset);
}

/* A mapped page that cannot be read raises SIGBUS, as one beyond the end of a file does. */
void *mmap64(void *address, size_t length, int protection, int flags, int fd, off64_t offset) {
    char *map = NEXT(mmap64)(address, length, protection, flags, fd, offset);
    off64_t start;
    if (map != MAP_FAILED && fd >= 0 && holds_bad_block(fd, offset, length, &start)) {
        off64_t page_bytes = sysconf(_SC_PAGESIZE);
        int empty = memfd_create("bad-block", MFD_CLOEXEC);
        require(NEXT(mmap64)(map + (start - offset) / page_bytes * page_bytes, (size_t)page_bytes,
                             protection, MAP_SHARED | MAP_FIXED, empty, 0) != MAP_FAILED,
                "disk_faults: map the bad block");
        close(empty);
    }
    return map;
}

void *mmap(void *address, size_t length, int protection, int flags, int fd, off_t offset) {
    return mmap64(address, length, protection, flags, fd, offset);
}

ssize_t write(int fd, const void *bytes, size_t length) {
    return may_write(fd, AT_CURRENT_OFFSET, length) ? NEXT(write)(fd, bytes, length) : -1;
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
    size_t length = total_length(parts, count);
    return may_write(fd, AT_CURRENT_OFFSET, length) ? NEXT(writev)(fd, parts, count) : -1;
}

ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
    return may_write(fd, offset, length) ? NEXT(pwrite64)(fd, bytes, length, offset) : -1;
}

ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset) {
    return pwrite64(fd, bytes, length, offset);
}

ssize_t pwritev64(int fd, const struct iovec *parts, int count, off64_t offset) {
    size_t length = total_length(parts, count);
    return may_write(fd, offset, length) ? NEXT(pwritev64)(fd, parts, count, offset) : -1;
}

ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset) {
    return pwritev64(fd, parts, count, offset);
}

int ftruncate64(int fd, off64_t size) {
    struct data_file file;
    if (find_data_file(fd, &file))
        note_undo(&file, (uint64_t)size, UINT64_MAX);
    return NEXT(ftruncate64)(fd, size);
}

int ftruncate(int fd, off_t size) {
    return ftruncate64(fd, size);
}

int fsync(int fd) {
    return sync_with(NEXT(fsync), fd);
}

int fdatasync(int fd) {
    return sync_with(NEXT(fdatasync), fd);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
