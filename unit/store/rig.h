/* A store in a scratch directory, driven one request at a time. */
#ifndef UNIT_STORE_RIG_H
#define UNIT_STORE_RIG_H

#include "evpaxos/store/store.h"

#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Slot s holds the values from 3s - 2 to 3s. */
enum { VALUES_PER_SLOT = 3, CHECKPOINT_SLOTS = 10 };

struct rig {
    char root[256], directory[300];
    struct store_options options;
    struct store *store;
    struct store_request request; /* the last one served */
    size_t value_bytes;
    bool uncached; /* for reads and fetches */
    char log[8192];
    int synced;
};

/* Runs the tests on every backend of this build, or on the durable ones. */
int rig_run(const struct CMUnitTest *tests, size_t count, bool durable_only);
#define RIG_RUN(tests, durable_only) rig_run(tests, sizeof(tests) / sizeof *(tests), durable_only)
int rig_set_up(void **state);
int rig_tear_down(void **state);
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_set_up, rig_tear_down)

void rig_open(struct rig *rig);
void rig_close(struct rig *rig);
/* Leaves it closed, with three slots chosen. */
void rig_make_store(struct rig *rig);
void rig_assert_refused_untouched(struct rig *rig, const char *words);
struct store_request *rig_wait(struct rig *rig);
/* Takes over the request's references. False if it failed. */
bool rig_serve(struct rig *rig, struct store_request request);
/* Opens the store if need be. */
const struct store_load *rig_load(struct rig *rig);
/* Closes a durable store first. */
const struct store_load *rig_reload(struct rig *rig);
bool rig_write(struct rig *rig, struct store_write write);
/* A synced write that makes the slots chosen, with a checkpoint at each tenth. */
bool rig_choose(struct rig *rig, uint64_t first, uint64_t last, struct trim trim);
void rig_fill(struct rig *rig, uint64_t first, uint64_t last);
bool rig_read(struct rig *rig, uint64_t slot, uint64_t index, uint64_t last_slot);
void rig_assert_log(struct rig *rig, uint64_t first, uint64_t last);
bool rig_save(struct rig *rig, uint64_t id, uint64_t number, bool last);
bool rig_fetch(struct rig *rig, uint64_t id, uint64_t number);

/* Their bytes follow from the arguments. */
struct blob *make_batch(const struct rig *rig, uint64_t slot, uint64_t ballot);
struct blob *make_text(const char *label, uint64_t number);
struct blob *make_chunk(const struct rig *rig, uint64_t id, uint64_t number);
struct checkpoint make_checkpoint(uint64_t slot);
void add_entry(const struct rig *rig, struct entry_list *entries, uint64_t slot, uint64_t ballot);

/* Releases `expected`. */
void assert_blob(const struct blob *blob, struct blob *expected);
void assert_entry(const struct rig *rig, const struct entry *entry, uint64_t slot, uint64_t ballot);
void assert_checkpoint(const struct checkpoint *checkpoint, uint64_t slot);
void assert_mentions(const char *text, const char *words);

#endif
