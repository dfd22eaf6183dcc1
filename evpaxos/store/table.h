/* Records in key order, in memory or on disk. Used by one thread at a time. */
#ifndef EVPAXOS_STORE_TABLE_H
#define EVPAXOS_STORE_TABLE_H

#include "evpaxos/store/record.h"
#include "paxos/base/error.h"

/* What a record counts for in a budget, beyond its bytes. */
enum { RECORD_COST = 512 };

struct table {
    /* Makes all that it holds durable. `after_damage`: an earlier log was set aside. */
    enum result (*open)(struct table *table, bool *after_damage, struct error *error);
    /* Follows every open, whatever came of it. The reason is OK, FAILED or DAMAGED. After DAMAGED,
     * the next open finds the table empty. */
    void (*close)(struct table *table, enum result reason);
    void (*free)(struct table *table);

    /* The first record of that kind from `slot` on. The caller releases its blob. */
    enum result (*find)(struct table *table, enum record_kind kind, uint64_t slot,
                        struct record *record, struct error *error);
    /* Atomic. The last record is the head. */
    enum result (*write)(struct table *table, const struct record *records, size_t count, bool sync,
                         struct error *error);
    /* Deletes some records below `slot`: at least `budget` bytes' worth, or else all that are left,
     * which it reports as ABSENT. A crash may bring them back. */
    enum result (*erase)(struct table *table, enum record_kind kind, uint64_t slot, size_t budget,
                         struct error *error);

    /* Optional. While it is on, finds read from the disk, and nothing is written. */
    enum result (*bypass_caches)(struct table *table, bool bypass, struct error *error);
    /* Optional: upkeep between requests. */
    enum result (*settle)(struct table *table, struct error *error);
    /* On disk: returns the space of what was erased to the volume now, not in a while. */
    enum result (*release_space)(struct table *table, struct error *error);

    struct space *space; /* NULL in memory */
    bool checksummed;    /* whether written records must carry their checksums */
};

/* NULL when memory is short. */
struct table *memory_table_new(void);

#endif
