#include "evpaxos/store/wal/catalog.h"

#include <inttypes.h>

/* Makes `older` the index for a slot below the floor. */
static enum result load_older(struct catalog *catalog, struct reader *reader, uint64_t slot,
                              struct error *error) {
    if (catalog->older_from <= slot && slot < catalog->older_floor)
        return RESULT_OK;
    catalog_forget_older(catalog);
    struct segment_header header, found = {0};
    uint64_t from = 0;
    for (uint64_t low = catalog->first_segment, end = catalog->last_segment + 1; low < end;) {
        uint64_t middle = low + (end - low) / 2;
        enum result result = reader_get_header(reader, middle, &header, error);
        if (result != RESULT_OK)
            return result;
        if (header.floor > slot) {
            found = header;
            end = middle;
        } else {
            from = header.floor;
            low = middle + 1;
        }
    }
    if (!found.number) {
        error_set(error, "no segment has the index of slot %" PRIu64, slot);
        return RESULT_DAMAGED;
    }
    enum result result = reader_get_index(reader, &found, &catalog->older, error);
    if (result == RESULT_OK) {
        catalog->older_segment = found.number;
        catalog->older_from = from;
        catalog->older_floor = found.floor;
    }
    return result;
}

enum result catalog_find(struct catalog *catalog, struct reader *reader, enum record_kind kind,
                         uint64_t slot, struct place *place, struct error *error) {
    const struct place *found = index_find(&catalog->recent, kind, slot);
    bool is_recent = kind == RECORD_HEAD || (found && found->slot == slot);
    while (!is_recent && slot < catalog->floor) {
        enum result result = load_older(catalog, reader, slot, error);
        if (result != RESULT_OK)
            return result;
        found = index_find(&catalog->older, kind, slot);
        /* From its floor on, a stored index has votes that may have been replaced since. */
        if (found && found->slot < catalog->older_floor)
            break;
        slot = catalog->older_floor;
        found = index_find(&catalog->recent, kind, slot);
    }
    if (found)
        *place = *found;
    return found ? RESULT_OK : RESULT_ABSENT;
}

void catalog_take_head(struct catalog *catalog, struct head head) {
    catalog->head = head;
    index_drop_below(&catalog->recent, catalog->floor, head.base_slot);
}

enum result catalog_trim(struct catalog *catalog, struct reader *reader, uint64_t base_slot,
                         struct error *error) {
    /* The index that answers for the base has every later record that was written before it, so
     * nothing else leads to an older segment. */
    const struct index *index = &catalog->recent;
    uint64_t needed = catalog->last_segment;
    if (base_slot < catalog->floor) {
        enum result result = load_older(catalog, reader, base_slot, error);
        if (result != RESULT_OK)
            return result;
        index = &catalog->older;
        needed = catalog->older_segment;
    }
    uint64_t oldest = index_oldest_segment(index, base_slot);
    if (oldest < needed)
        needed = oldest;
    if (needed > catalog->first_segment)
        catalog->first_segment = needed;
    return RESULT_OK;
}

void catalog_forget_older(struct catalog *catalog) {
    index_clear(&catalog->older);
    catalog->older_segment = catalog->older_from = catalog->older_floor = 0;
}

void catalog_clear(struct catalog *catalog) {
    index_clear(&catalog->recent);
    catalog_forget_older(catalog);
}
