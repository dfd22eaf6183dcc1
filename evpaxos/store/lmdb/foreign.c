#include "evpaxos/store/lmdb/foreign.h"

#include "evpaxos/store/files.h"
#include "evpaxos/store/lmdb/pages.h"

#include <fcntl.h>
#include <lmdb.h>

#define REMEDY                                                                                     \
    "; it was left untouched. Run it where it was written, or start this acceptor with an "        \
    "empty directory"

enum { SEARCHED_WORDS = 16, LEAST_PAGE_BYTES = 512, MOST_PAGE_BYTES = 1 << 16 };

/* How a meta page starts: a header whose size depends on the word size, a magic and a version. */
struct dialect {
    size_t header_bytes; /* 0 if this is no meta page */
    bool swapped;
    uint32_t version;
};

static struct dialect dialect_at(int file, uint64_t offset) {
    uint32_t words[SEARCHED_WORDS];
    if (file_read(file, words, sizeof words, offset) != sizeof words)
        return (struct dialect){0};
    for (size_t i = 3; i + 1 < SEARCHED_WORDS; i++) {
        if (words[i] == PAGES_MAGIC)
            return (struct dialect){i * sizeof *words, false, words[i + 1]};
        if (words[i] == __builtin_bswap32(PAGES_MAGIC))
            return (struct dialect){i * sizeof *words, true, __builtin_bswap32(words[i + 1])};
    }
    return (struct dialect){0};
}

/* Both meta pages must agree, since one alone may differ from ours through damage. */
static struct dialect dialect_of(int file) {
    struct dialect first = dialect_at(file, 0);
    for (uint64_t offset = LEAST_PAGE_BYTES; offset <= MOST_PAGE_BYTES; offset *= 2) {
        struct dialect second = dialect_at(file, offset);
        if (second.header_bytes && second.header_bytes == first.header_bytes &&
            second.swapped == first.swapped && second.version == first.version)
            return first;
    }
    return (struct dialect){0};
}

bool lmdb_understands(const struct directory *directory, struct error *error) {
    int major, minor, patch;
    (void)mdb_version(&major, &minor, &patch);
    if (major != MDB_VERSION_MAJOR || minor != MDB_VERSION_MINOR)
        return error_set(error,
                         "this program is linked with LMDB %d.%d.%d, but fpaxos needs LMDB %d.%d; "
                         "link that, or use another storage-backend",
                         major, minor, patch, MDB_VERSION_MAJOR, MDB_VERSION_MINOR);

    int file = file_open(directory->fd, directory->identity.file_name, O_RDONLY);
    struct dialect dialect = dialect_of(file);
    file_close(file);
    enum { HEADER_BYTES_BEYOND_A_WORD = 8 };
    if (!dialect.header_bytes)
        return true;
    if (dialect.version != PAGES_VERSION)
        return error_set(error,
                         "another version of LMDB wrote it, in data format %u, not %d" REMEDY,
                         (unsigned)dialect.version, PAGES_VERSION);
    if (dialect.swapped)
        return error_set(error, "LMDB wrote it on a machine of another byte order" REMEDY);
    size_t word_bytes = dialect.header_bytes - HEADER_BYTES_BEYOND_A_WORD;
    return word_bytes == sizeof(size_t) ||
           error_set(error, "LMDB wrote it with a word size of %zu bits, not %zu" REMEDY,
                     8 * word_bytes, 8 * sizeof(size_t));
}
