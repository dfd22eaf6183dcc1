#include "evpaxos/store/wal/spares.h"

#include "evpaxos/store/files.h"
#include "evpaxos/store/wal/writer.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Only the maintenance thread touches an EMPTY spare's name, and only the log's a TAKEN one's. */
enum { EMPTY, READY, TAKEN };
/* Spares are kept only while the volume has room for this many more segments. */
enum { AMPLE_SEGMENTS = 8, FILL_BYTES = 256 << 10 };

static const char *const names[SPARES] = {SPARE_FILE ".0", SPARE_FILE ".1"};

static bool change(struct spares *spares, size_t spare, int from, int to) {
    return atomic_compare_exchange_strong(&spares->states[spare], &from, to);
}

/* SPARES if there is none. */
static size_t first_in(const struct spares *spares, int state) {
    size_t spare = 0;
    while (spare < SPARES && spares->states[spare] != state)
        spare++;
    return spare;
}

void spares_init(struct spares *spares, const struct directory *directory, uint64_t segment_bytes,
                 uint64_t oldest_file) {
    *spares = (struct spares){.directory = directory,
                              .segment_bytes = segment_bytes,
                              .oldest_file = oldest_file ? oldest_file : 1};
    (void)file_remove(directory->fd, SPARE_FILE);
    for (size_t spare = 0; spare < SPARES; spare++)
        spares->states[spare] = file_exists(directory->fd, names[spare]) ? READY : EMPTY;
}

const char *spares_take(struct spares *spares) {
    for (size_t spare = 0; spare < SPARES; spare++)
        if (change(spares, spare, READY, TAKEN))
            return names[spare];
    return NULL;
}

void spares_used(struct spares *spares) {
    for (size_t spare = 0; spare < SPARES; spare++)
        change(spares, spare, TAKEN, EMPTY);
}

static bool has_ample_room(const struct spares *spares) {
    return volume_of(spares->directory->fd).free_bytes >= AMPLE_SEGMENTS * spares->segment_bytes;
}

static bool make_spare(struct spares *spares, const char *name) {
    int directory = spares->directory->fd;
    size_t spare = first_in(spares, EMPTY);
    struct stat status;
    /* The old name must be gone for good before the file is overwritten. */
    return spare < SPARES && fstatat(directory, name, &status, 0) == 0 &&
           (uint64_t)status.st_size <= 2 * spares->segment_bytes &&
           renameat(directory, name, directory, names[spare]) == 0 && fsync(directory) == 0 &&
           change(spares, spare, EMPTY, READY);
}

void spares_collect(struct spares *spares) {
    int directory = spares->directory->fd;
    bool ample = has_ample_room(spares);
    for (size_t spare = 0; !ample && spare < SPARES; spare++)
        if (change(spares, spare, READY, EMPTY))
            (void)file_remove(directory, names[spare]);
    for (; spares->oldest_file < spares->first_segment; spares->oldest_file++) {
        struct segment_name name = segment_name(spares->directory, spares->oldest_file);
        if (!(ample && make_spare(spares, name.text)) && !file_remove(directory, name.text))
            return;
    }
}

void spares_fill(struct spares *spares) {
    if (!atomic_exchange(&spares->wants_filled, false) || first_in(spares, READY) < SPARES ||
        !has_ample_room(spares))
        return;
    struct writer writer = {0};
    bool filled = writer_open(&writer, spares->directory->fd, SPARE_FILE, O_CREAT | O_TRUNC, 0);
    /* In small steps, so that no vote waits long behind one. */
    for (uint64_t end = 0; filled && end < spares->segment_bytes;) {
        end = end + FILL_BYTES < spares->segment_bytes ? end + FILL_BYTES : spares->segment_bytes;
        writer_pad(&writer, end);
        filled = writer_finish(&writer, end == spares->segment_bytes);
    }
    writer_free(&writer);
    if (!filled || !make_spare(spares, SPARE_FILE))
        (void)file_remove(spares->directory->fd, SPARE_FILE);
}
