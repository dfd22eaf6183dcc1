/* A sound store that this program cannot read is refused untouched, and never taken for damaged. */
#include "unit/store/rig.h"
#include "unit/store/scratch.h"

#include <string.h>
#include <unistd.h>

#ifdef FPAXOS_WITH_LMDB
#include <lmdb.h>
#endif
#ifdef FPAXOS_WITH_BDB
#include <db.h>
#endif

static int majors_ahead; /* of the linked library over its header */

#ifdef FPAXOS_WITH_LMDB
char *mdb_version(int *major, int *minor, int *patch) {
    if (major && minor && patch) {
        *major = MDB_VERSION_MAJOR + majors_ahead;
        *minor = MDB_VERSION_MINOR;
        *patch = MDB_VERSION_PATCH;
    }
    return "LMDB";
}
#endif

#ifdef FPAXOS_WITH_BDB
char *db_version(int *major, int *minor, int *patch) {
    (void)patch;
    *major = DB_VERSION_MAJOR + majors_ahead;
    *minor = DB_VERSION_MINOR;
    return "Berkeley DB";
}
#endif

static void another_version_of_the_library_is_refused(void **state) {
    struct rig *rig = *state;
    if (rig->options.backend != STORE_BDB && rig->options.backend != STORE_LMDB)
        skip();
    rig_make_store(rig);
    majors_ahead = 1;
    rig_assert_refused_untouched(rig, rig->options.backend == STORE_BDB
                                          ? "linked with Berkeley DB 6"
                                          : "linked with LMDB 1");
    majors_ahead = 0;
    assert_int_equal(rig_load(rig)->chosen, 3);
}

static void lmdb_files_of_another_kind_are_refused(void **state) {
    struct rig *rig = *state;
    if (rig->options.backend != STORE_LMDB)
        skip();
    rig_make_store(rig);
    enum { OUR_HEADER = 8 + sizeof(size_t), OTHER_HEADER = OUR_HEADER == 16 ? 12 : 16 };
    const struct {
        size_t header_bytes;
        uint32_t magic_and_version[2];
        const char *words;
    } cases[] = {{OTHER_HEADER, {0xbeefc0de, 1}, "word size"},
                 {OUR_HEADER, {0xdec0efbe, 1 << 24}, "byte order"},
                 {OUR_HEADER, {0xbeefc0de, 999}, "data format 999"},
                 {24, {0xbeefc0de, 3}, "data format 3"}};
    struct path path = path_in(rig->directory, "data.mdb");
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct blob *file = read_file(path);
        for (size_t page = 0; page < 2; page++) {
            uint8_t *meta = file->bytes + page * (size_t)sysconf(_SC_PAGESIZE);
            memset(meta, 0, 32);
            memcpy(meta + cases[i].header_bytes, cases[i].magic_and_version, 8);
        }
        write_file(path, file->bytes, file->size);
        blob_release(file);
        rig_assert_refused_untouched(rig, cases[i].words);
    }
}

static void a_berkeley_db_log_of_another_version_is_refused(void **state) {
    struct rig *rig = *state;
    if (rig->options.backend != STORE_BDB)
        skip();
    rig_make_store(rig);
    struct path path = path_in(rig->directory, "log.0000000001");
    struct blob *file = read_file(path);
    enum { PREVIOUS, LENGTH, CHECKSUM, MAGIC, VERSION, WORDS = 7 };
    uint32_t header[WORDS], hashes[2] = {0, 0};
    memcpy(header, file->bytes, sizeof header);
    for (int changed = 0; changed < 2; changed++) {
        header[VERSION] += 3 * changed;
        for (size_t i = MAGIC * sizeof *header; i < sizeof header; i++)
            hashes[changed] = 33 * hashes[changed] + ((const uint8_t *)header)[i];
    }
    assert_int_equal(header[CHECKSUM], hashes[0] ^ header[PREVIOUS] ^ header[LENGTH]);
    header[CHECKSUM] ^= hashes[0] ^ hashes[1];
    memcpy(file->bytes, header, sizeof header);
    write_file(path, file->bytes, file->size);
    blob_release(file);
    rig_assert_refused_untouched(rig, "another version of Berkeley DB");
}

static void a_flipped_bit_in_a_version_is_damage(void **state) {
    struct rig *rig = *state;
    if (rig->options.backend != STORE_BDB && rig->options.backend != STORE_LMDB)
        skip();
    rig_make_store(rig);
    if (rig->options.backend == STORE_BDB)
        flip_bit(path_in(rig->directory, "log.0000000001"), 16, 2);
    else
        flip_bit(path_in(rig->directory, "data.mdb"), 12 + sizeof(size_t), 1);
    assert_true(rig_load(rig)->damaged);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        RIG_TEST(another_version_of_the_library_is_refused),
        RIG_TEST(lmdb_files_of_another_kind_are_refused),
        RIG_TEST(a_berkeley_db_log_of_another_version_is_refused),
        RIG_TEST(a_flipped_bit_in_a_version_is_damage),
    };
    return RIG_RUN(tests, true);
}
