/* Finds any record of a log of any length, with two indexes in memory.
 *
 * What a checkpoint covers is final. So each new segment starts with a copy of the recent index,
 * and memory then forgets all below the newest checkpoint: that slot is the segment's floor. An
 * older record is in the index of the first segment whose floor is above its slot. */
#ifndef EVPAXOS_STORE_WAL_CATALOG_H
#define EVPAXOS_STORE_WAL_CATALOG_H

#include "evpaxos/store/wal/reader.h"

/* Starts zeroed. */
struct catalog {
    uint64_t first_segment, last_segment; /* numbered from 1; 0 in an empty log */
    uint64_t floor;                       /* of the last segment */
    struct head head;
    struct index recent;

    /* The stored index that was used last, and the slots that it answers for. */
    struct index older;
    uint64_t older_segment, older_from, older_floor;
};

/* The first record of that kind from `slot` on. */
enum result catalog_find(struct catalog *catalog, struct reader *reader, enum record_kind kind,
                         uint64_t slot, struct place *place, struct error *error);
/* Follows the records of a frame, which are in the recent index by then. */
void catalog_take_head(struct catalog *catalog, struct head head);
/* Moves first_segment past those that a log with this base has no use for. */
enum result catalog_trim(struct catalog *catalog, struct reader *reader, uint64_t base_slot,
                         struct error *error);
void catalog_forget_older(struct catalog *catalog);
void catalog_clear(struct catalog *catalog);

#endif
