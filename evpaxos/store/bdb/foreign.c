#include "evpaxos/store/bdb/foreign.h"

#include "evpaxos/store/files.h"

#include <db.h>
#include <fcntl.h>

/* How each log file starts, in its writer's byte order. */
struct log_header {
    uint32_t previous, length, checksum;
    struct {
        uint32_t magic, version, file_bytes, unused;
    } body;
};

/* 0 unless the header is sound, so that damage does not pass for another version. */
static uint32_t version_of(struct log_header header) {
    uint32_t hash = 0;
    for (size_t i = 0; i < sizeof header.body; i++)
        hash = 33 * hash + ((const uint8_t *)&header.body)[i];
    bool sound = header.body.magic == DB_LOGMAGIC &&
                 (hash ^ header.previous ^ header.length) == header.checksum;
    return sound ? header.body.version : 0;
}

struct search {
    int directory;
    uint32_t other_version;
};

static bool is_of_our_version(void *context, const char *name) {
    struct search *search = context;
    struct log_header header;
    int file = log_file_number(name) ? file_open(search->directory, name, O_RDONLY) : -1;
    if (file >= 0 && file_read(file, &header, sizeof header, 0) == sizeof header &&
        version_of(header) != DB_LOGVERSION)
        search->other_version = version_of(header);
    file_close(file);
    return !search->other_version;
}

bool bdb_understands(const struct directory *directory, struct error *error) {
    int major, minor;
    (void)db_version(&major, &minor, NULL);
    if (major != DB_VERSION_MAJOR || minor != DB_VERSION_MINOR)
        return error_set(error,
                         "this program is linked with Berkeley DB %d.%d, but fpaxos was built for "
                         "%d.%d; link that, or use another storage-backend",
                         major, minor, DB_VERSION_MAJOR, DB_VERSION_MINOR);
    struct search search = {.directory = directory->fd};
    (void)files_each(directory->fd, is_of_our_version, &search);
    return !search.other_version ||
           error_set(error,
                     "another version of Berkeley DB wrote it, in log format %u, not %d; it was "
                     "left untouched. Run it where it was written, or start this acceptor with an "
                     "empty directory",
                     (unsigned)search.other_version, DB_LOGVERSION);
}
