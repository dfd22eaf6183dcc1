#include "evpaxos/store/transactions.h"

#include <stdlib.h>

enum { KEPT_BUFFER_BYTES = 1 << 20 };

static enum result put(const struct transaction_calls *calls, struct engine *engine,
                       struct encoder *buffer, const struct record *record, struct error *error) {
    if (buffer->blob)
        buffer->blob->size = 0;
    record_encode(buffer, record);
    if (buffer->failed || !buffer->blob)
        return out_of_memory(error);
    return calls->put(engine, record_key(record->kind, record->slot),
                      (struct span){buffer->blob->bytes, buffer->blob->size}, error);
}

enum result transact_write(const struct transaction_calls *calls, struct engine *engine,
                           struct encoder *buffer, const struct record *records, size_t count,
                           bool sync, struct error *error) {
    enum result result;
    do {
        result = calls->begin(engine, error);
        for (size_t i = 0; i < count && result == RESULT_OK; i++)
            result = put(calls, engine, buffer, &records[i], error);
        if (result == RESULT_OK)
            result = calls->commit(engine, sync, error);
    } while (result == RESULT_REPLAY);
    if (buffer->capacity > KEPT_BUFFER_BYTES) {
        free(buffer->blob);
        *buffer = (struct encoder){0};
    }
    return result;
}

enum result transact_erase(const struct transaction_calls *calls, struct engine *engine,
                           enum record_kind kind, uint64_t slot, size_t budget,
                           struct error *error) {
    if (budget < calls->erase_bytes)
        budget = calls->erase_bytes;
    enum result result, erased = RESULT_OK;
    do {
        result = calls->begin(engine, error);
        if (result == RESULT_OK)
            result = erased =
                calls->erase(engine, record_key(kind, 0), record_key(kind, slot), budget, error);
        if (result == RESULT_OK || result == RESULT_ABSENT)
            result = calls->commit(engine, false, error);
    } while (result == RESULT_REPLAY);
    return result == RESULT_OK ? erased : result;
}
