#include "evpaxos/store/search.h"

#include "paxos/format/batch.h"

#include <inttypes.h>

enum result find_exactly(struct table *table, enum record_kind kind, uint64_t slot,
                         struct record *record, struct error *error) {
    enum result result = table->find(table, kind, slot, record, error);
    if (result == RESULT_OK && record->slot != slot)
        blob_release(record->blob);
    else if (result != RESULT_ABSENT)
        return result;
    if (kind == RECORD_HEAD)
        error_set(error, "the head is missing");
    else
        error_set(error, "the %s of slot %" PRIu64 " is missing",
                  kind == RECORD_ENTRY ? "entry" : "checkpoint", slot);
    return RESULT_DAMAGED;
}

enum result find_checkpoint(struct table *table, uint64_t slot, struct checkpoint *checkpoint,
                            struct error *error) {
    struct record record;
    enum result result = table->find(table, RECORD_CHECKPOINT, slot, &record, error);
    if (result != RESULT_OK)
        return result;
    blob_release(record.blob);
    *checkpoint =
        (struct checkpoint){record.slot, record.checkpoint.index, record.checkpoint.bytes, NULL};
    return RESULT_OK;
}

bool trim_allows(struct trim trim, const struct checkpoint *checkpoint) {
    if (!trim.limit && !trim.index && !trim.bytes)
        return false;
    return checkpoint->index <= trim.limit &&
           (checkpoint->index <= trim.index || checkpoint->bytes <= trim.bytes);
}

enum result find_newest_allowed(struct table *table, struct trim trim, uint64_t last_slot,
                                struct checkpoint *checkpoint, struct error *error) {
    /* A trim that keeps pace with the log moves by a checkpoint or two. */
    enum { NEAR_STEPS = 2 };
    for (int step = 0; checkpoint->slot < last_slot; step++) {
        uint64_t middle = step < NEAR_STEPS ? checkpoint->slot + 1
                                            : last_slot - (last_slot - checkpoint->slot) / 2;
        struct checkpoint found;
        enum result result = find_checkpoint(table, middle, &found, error);
        if (result != RESULT_OK && result != RESULT_ABSENT)
            return result;
        if (result == RESULT_OK && found.slot <= last_slot && trim_allows(trim, &found))
            *checkpoint = found;
        else
            last_slot = middle - 1;
    }
    return RESULT_OK;
}

enum result find_slot_of(struct table *table, uint64_t index, struct checkpoint base,
                         uint64_t last_slot, uint64_t *slot, struct error *error) {
    /* Checkpoints narrow the search first, since entries can be large. */
    struct trim before = {.limit = index - 1, .index = index - 1};
    enum result result = find_newest_allowed(table, before, last_slot, &base, error);
    if (result != RESULT_OK)
        return result;
    uint64_t low = base.slot + 1, high = last_slot + 1;
    struct checkpoint next;
    result = find_checkpoint(table, low, &next, error);
    if (result != RESULT_OK && result != RESULT_ABSENT)
        return result;
    if (result == RESULT_OK && next.index >= index && next.slot < high)
        high = next.slot;

    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        struct record record;
        result = find_exactly(table, RECORD_ENTRY, middle, &record, error);
        if (result != RESULT_OK)
            return result;
        struct batch batch = batch_open(record.blob);
        blob_release(record.blob);
        if (batch.first_index + batch.count > index)
            high = middle;
        else
            low = middle + 1;
    }
    *slot = low;
    return RESULT_OK;
}
