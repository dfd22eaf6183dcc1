#include "evpaxos/store/watermark.h"

#include "evpaxos/store/bad_blocks.h"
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

enum result watermark_open(struct watermark *watermark, const struct directory *directory,
                           struct error *error) {
    struct mark marks[2] = {mark_of(0), mark_of(0)};
    watermark->fd = file_open(directory->fd, WATERMARK_FILE, O_RDWR);
    bool has_log;
    if (watermark->fd < 0 && errno == ENOENT && directory_find_log(directory, &has_log)) {
        if (has_log) {
            error_set(error, WATERMARK_FILE " is missing");
            return RESULT_DAMAGED;
        }
        if (file_replace(directory->fd, WATERMARK_FILE, marks, sizeof marks))
            watermark->fd = file_open(directory->fd, WATERMARK_FILE, O_RDWR);
    }
    if (watermark->fd < 0)
        return file_failure(error, "open", WATERMARK_FILE);
    enum result result =
        read_stored(directory, watermark->fd, WATERMARK_FILE, marks, sizeof marks, 0, error);
    if (result != RESULT_OK)
        return result;
    if (!is_sound(marks[0]) && !is_sound(marks[1])) {
        error_set(error, WATERMARK_FILE " fails its checksum");
        return RESULT_DAMAGED;
    }
    if (!is_sound(marks[0]) || !is_sound(marks[1]))
        report(directory->reporter, true, "store %s: repaired a damaged copy in " WATERMARK_FILE,
               directory->path);
    watermark->sequence = le64toh(marks[is_sound(marks[0]) ? 0 : 1].sequence);
    return RESULT_OK;
}

bool watermark_note(struct watermark *watermark, uint64_t sequence, struct error *error) {
    struct mark mark = mark_of(sequence), marks[2] = {mark, mark};
    if (!file_write(watermark->fd, marks, sizeof marks, 0))
        return file_error(error, "write", WATERMARK_FILE);
    /* The first is synced at once, so that 0 proves that nothing was ever acknowledged. */
    if (!watermark->sequence && sequence && !watermark_sync(watermark, error))
        return false;
    watermark->sequence = sequence;
    return true;
}

bool watermark_sync(const struct watermark *watermark, struct error *error) {
    return fdatasync(watermark->fd) == 0 || file_error(error, "sync", WATERMARK_FILE);
}

void watermark_close(struct watermark *watermark) {
    file_close(watermark->fd);
    watermark->fd = -1;
}
