#include "evpaxos/store/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

int file_open(int directory, const char *name, int flags) {
    return openat(directory, name, flags | O_CLOEXEC | O_NOFOLLOW, 0600);
}

bool file_exists(int directory, const char *name) {
    struct stat status;
    return fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) == 0;
}

bool file_remove(int directory, const char *name) {
    return unlinkat(directory, name, 0) == 0 || errno == ENOENT;
}

bool file_rename_new(int directory, const char *from, const char *to) {
    enum { NO_REPLACE = 1 }; /* musl has neither renameat2 nor its flags */
    return syscall(SYS_renameat2, directory, from, directory, to, NO_REPLACE) == 0;
}

bool file_write(int file, const void *bytes, size_t size, uint64_t offset) {
    for (size_t done = 0; done < size;) {
        ssize_t count =
            pwrite(file, (const char *)bytes + done, size - done, (off_t)(offset + done));
        if (count < 0 && errno != EINTR)
            return false;
        done += count < 0 ? 0 : (size_t)count;
    }
    return true;
}

ssize_t file_read(int file, void *bytes, size_t size, uint64_t offset) {
    size_t done = 0;
    while (done < size) {
        ssize_t count = pread(file, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return -1;
        done += count < 0 ? 0 : (size_t)count;
    }
    return (ssize_t)done;
}

/* File systems with checksums of their own use the last two. */
bool is_media_error(int cause) {
    return cause == EIO || cause == ENODATA || cause == EBADMSG || cause == EUCLEAN;
}

void file_forget_cache(int file) {
    (void)posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
}

void file_close(int file) {
    int cause = errno;
    if (file >= 0)
        close(file);
    errno = cause;
}

bool file_replace(int directory, const char *name, const void *bytes, size_t size) {
    char draft[NAME_MAX + 1];
    snprintf(draft, sizeof draft, "%s.new", name);
    int file = file_open(directory, draft, O_WRONLY | O_CREAT | O_TRUNC);
    bool written = file >= 0 && file_write(file, bytes, size, 0) && fsync(file) == 0;
    file_close(file);
    return written && renameat(directory, draft, directory, name) == 0 && fsync(directory) == 0;
}

struct volume volume_of(int file) {
    struct statvfs status;
    if (fstatvfs(file, &status) != 0 || !status.f_blocks)
        return (struct volume){INT64_MAX, INT64_MAX};
    return (struct volume){(uint64_t)status.f_blocks * status.f_frsize,
                           (uint64_t)status.f_bavail * status.f_frsize};
}

bool files_each(int directory, bool (*visit)(void *context, const char *name), void *context) {
    int copy = file_open(directory, ".", O_RDONLY | O_DIRECTORY);
    DIR *listing = copy < 0 ? NULL : fdopendir(copy);
    if (!listing) {
        file_close(copy);
        return false;
    }
    bool whole = true;
    while (whole) {
        errno = 0;
        const struct dirent *item = readdir(listing);
        if (!item) {
            whole = errno == 0;
            break;
        }
        if (strcmp(item->d_name, ".") != 0 && strcmp(item->d_name, "..") != 0)
            whole = visit(context, item->d_name);
    }
    int cause = errno;
    closedir(listing);
    errno = cause;
    return whole;
}

bool file_error(struct error *error, const char *action, const char *name) {
    return error_set(error, "cannot %s %s: %s", action, name, strerror(errno));
}
