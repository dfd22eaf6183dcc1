#include "evpaxos/store/progress.h"

#include "evpaxos/store/files.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

/* The file holds two alike, in one sector, so that a flipped bit here does not cost the log. */
struct mark {
    uint64_t sequence, checksum;
};

static struct mark mark_of(uint64_t sequence) {
    sequence = htole64(sequence);
    return (struct mark){sequence, htole64(XXH3_64bits(&sequence, sizeof sequence))};
}

static bool is_sound(struct mark mark) {
    return mark_of(le64toh(mark.sequence)).checksum == mark.checksum;
}

enum result progress_open(struct progress_file *progress, const struct directory *directory,
                          struct error *error) {
    struct mark marks[2] = {mark_of(0), mark_of(0)};
    progress->fd = file_open(directory->fd, PROGRESS_FILE, O_RDWR);
    if (progress->fd < 0 && errno == ENOENT) {
        if (file_exists(directory->fd, directory->identity.file_name)) {
            error_set(error, PROGRESS_FILE " is missing");
            return RESULT_DAMAGED;
        }
        if (file_replace(directory->fd, PROGRESS_FILE, marks, sizeof marks))
            progress->fd = file_open(directory->fd, PROGRESS_FILE, O_RDWR);
    }
    ssize_t size = progress->fd < 0 ? -1 : file_read(progress->fd, marks, sizeof marks, 0);
    if (size < 0) {
        file_error(error, "open", PROGRESS_FILE);
        return RESULT_FAILED;
    }
    if (size != sizeof marks || (!is_sound(marks[0]) && !is_sound(marks[1]))) {
        error_set(error, PROGRESS_FILE " fails its checksum");
        return RESULT_DAMAGED;
    }
    if (!is_sound(marks[0]) || !is_sound(marks[1]))
        report(directory->reporter, true, "store %s: repaired a damaged copy in " PROGRESS_FILE,
               directory->path);
    progress->sequence = le64toh(marks[is_sound(marks[0]) ? 0 : 1].sequence);
    return RESULT_OK;
}

bool progress_note(struct progress_file *progress, uint64_t sequence, struct error *error) {
    struct mark mark = mark_of(sequence), marks[2] = {mark, mark};
    if (!file_write(progress->fd, marks, sizeof marks, 0))
        return file_error(error, "write", PROGRESS_FILE);
    /* The first is synced at once, so that 0 proves that nothing was ever acknowledged. */
    if (!progress->sequence && sequence && !progress_sync(progress, error))
        return false;
    progress->sequence = sequence;
    return true;
}

bool progress_sync(const struct progress_file *progress, struct error *error) {
    return fdatasync(progress->fd) == 0 || file_error(error, "sync", PROGRESS_FILE);
}

void progress_close(struct progress_file *progress) {
    file_close(progress->fd);
    progress->fd = -1;
}
