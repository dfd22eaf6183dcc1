#include "evpaxos/store/space.h"

#include "evpaxos/os/clock.h"
#include "evpaxos/store/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    MIB = 1 << 20,
    RESERVE_BYTES = 16 * MIB,
    MAX_EXTRA_BYTES = 64 * MIB,
    WARNING_BYTES = 64 * MIB,
    LITTLE_BYTES = MIB / 2,
    WARNING_INTERVAL_US = 60000000,
    MAX_ALLOWANCE = 4 * MIB,
    MAX_SMALL_WRITES = 512,
    LISTING_US_PER_FILE = 1000,
    WRITE_OVERHEAD = 8 << 10,
};

static uint64_t least(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static uint64_t beyond(uint64_t bytes, uint64_t part) {
    return bytes - least(bytes, part);
}

static uint64_t bytes_taken(const struct space *space, const char *name) {
    struct stat status;
    bool counts = fstatat(space->directory->fd, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
                  S_ISREG(status.st_mode);
    return counts ? (uint64_t)status.st_blocks * 512 : 0;
}

/* Also a tenth of the volume, but not for a store that is small beside what is left. */
static uint64_t warning_level(const struct space *space, struct volume volume) {
    uint64_t fixed = least(WARNING_BYTES, volume.bytes / 4);
    uint64_t share = least(volume.bytes / 10, space->used_bytes);
    return fixed > share ? fixed : share;
}

static void warn(struct space *space, uint64_t free_bytes) {
    /* Trimming may take it across the level again and again. */
    if (clock_us() < space->next_warning_at || atomic_exchange(&space->has_warned, true))
        return;
    space->next_warning_at = clock_us() + WARNING_INTERVAL_US;
    report(space->directory->reporter, true,
           "store %s is running out of space: %" PRIu64 " MiB are left, and the acceptor stops "
           "voting when none is; lower log-retain, or enlarge the volume",
           space->directory->path, free_bytes / MIB);
}

static uint64_t measure_free(struct space *space) {
    struct volume volume = volume_of(space->directory->fd);
    /* For what is written after its entries were admitted, such as Berkeley DB's pages and next
     * log file. With it, filling up seldom needs the reserve. */
    uint64_t margin = space->reserve_bytes / 2;
    uint64_t free_bytes = beyond(volume.free_bytes + space->held_bytes + space->reusable_bytes,
                                 space->reserve_bytes + margin);
    space->free_bytes = free_bytes;
    uint64_t level = warning_level(space, volume);
    if (free_bytes > level + level / 2)
        space->has_warned = false;
    else if (free_bytes < level)
        warn(space, free_bytes);
    return free_bytes;
}

void space_init(struct space *space, const struct directory *directory, uint64_t extra_bytes) {
    uint64_t wanted = RESERVE_BYTES + least(extra_bytes, MAX_EXTRA_BYTES);
    *space = (struct space){.directory = directory,
                            .reserve_bytes = least(wanted, volume_of(directory->fd).bytes / 4)};
    space->held_bytes = bytes_taken(space, RESERVE_FILE);
    measure_free(space);
}

struct sum {
    const struct space *space;
    uint64_t files, bytes;
};

static bool add_file(void *context, const char *name) {
    struct sum *sum = context;
    sum->files++;
    sum->bytes += bytes_taken(sum->space, name);
    return true;
}

void space_measure(struct space *space) {
    uint64_t start = clock_us();
    if (start >= space->next_listing_at) {
        struct sum sum = {.space = space};
        if (files_each(space->directory->fd, add_file, &sum))
            space->used_bytes = sum.bytes;
        /* A store of thousands of files is listed less often. */
        space->next_listing_at = start + LISTING_US_PER_FILE * sum.files;
    }
    measure_free(space);
}

/* False only for lack of room, as under a quota. Where files cannot be allocated ahead, the reserve
 * is just room that the store leaves alone. */
static bool hold(struct space *space, uint64_t at_most) {
    uint64_t bytes = least(beyond(space->reserve_bytes, space->reusable_bytes), at_most);
    space->is_lent = false;
    if (bytes <= space->held_bytes)
        return true;
    int file = file_open(space->directory->fd, RESERVE_FILE, O_WRONLY | O_CREAT);
    /* With a size of 0, it costs nothing in a copy of the directory. */
    bool fits = (file >= 0 && fallocate(file, FALLOC_FL_KEEP_SIZE, 0, (off_t)bytes) == 0) ||
                (errno != ENOSPC && errno != EDQUOT);
    file_close(file);
    space->held_bytes = bytes_taken(space, RESERVE_FILE);
    return fits;
}

bool space_admit(struct space *space, uint64_t bytes) {
    /* Berkeley DB writes each entry twice. */
    uint64_t cost = 2 * bytes + WRITE_OVERHEAD;
    if (cost <= space->allowance) {
        space->allowance -= cost;
        return true;
    }
    space->allowance = 0;
    uint64_t room = measure_free(space);
    if (room < cost || !hold(space, UINT64_MAX))
        return false;
    space->small_writes = 0;
    space->allowance = least((room - cost) / 4, MAX_ALLOWANCE);
    return true;
}

bool space_admit_small(struct space *space) {
    if (space->small_writes == MAX_SMALL_WRITES)
        return false;
    space->small_writes++;
    return true;
}

void space_lend_reserve(struct space *space, enum space_need need) {
    uint64_t enough = need == NEED_LITTLE ? LITTLE_BYTES : space->reserve_bytes;
    /* Even if it keeps the file: so that what an earlier process lent is taken back. */
    space->is_lent = true;
    if (need != NEED_UNKNOWN && volume_of(space->directory->fd).free_bytes >= enough)
        return;
    space->allowance = 0;
    if (space->held_bytes && file_remove(space->directory->fd, RESERVE_FILE)) {
        space->held_bytes = 0;
        /* Some file systems free blocks only once the deletion is durable. */
        (void)fsync(space->directory->fd);
    }
}

void space_keep_reserve(struct space *space) {
    if (space->is_lent)
        (void)hold(space, space->held_bytes + volume_of(space->directory->fd).free_bytes);
}
