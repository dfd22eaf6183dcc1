/* Keeps each kind of record in a sorted array, and shares blobs with the core. */
#include "evpaxos/store/table.h"

#include <stdlib.h>
#include <string.h>

struct shelf {
    struct record *records;
    size_t first, end, capacity;
};

struct memory_table {
    struct table table;
    struct shelf shelves[RECORD_ENTRY + 1];
    bool after_damage;
};

static struct shelf *shelf_of(struct table *table, enum record_kind kind) {
    return &((struct memory_table *)table)->shelves[kind];
}

/* Where the first record from `slot` on is. */
static size_t position_of(const struct shelf *shelf, uint64_t slot) {
    size_t low = shelf->first, high = shelf->end;
    if (low == high || shelf->records[high - 1].slot < slot)
        return high;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (shelf->records[middle].slot < slot)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool reserve(struct shelf *shelf, size_t more) {
    if (more <= shelf->capacity - shelf->end)
        return true;
    size_t count = shelf->end - shelf->first;
    if (shelf->first)
        memmove(shelf->records, shelf->records + shelf->first, count * sizeof *shelf->records);
    shelf->first = 0;
    shelf->end = count;
    size_t capacity = 2 * (count + more);
    struct record *records = realloc(shelf->records, capacity * sizeof *records);
    if (!records)
        return false;
    shelf->records = records;
    shelf->capacity = capacity;
    return true;
}

static void put(struct shelf *shelf, const struct record *record) {
    size_t at = position_of(shelf, record->slot);
    struct record *place = &shelf->records[at];
    blob_retain(record->blob);
    if (at < shelf->end && place->slot == record->slot)
        blob_release(place->blob);
    else
        memmove(place + 1, place, (shelf->end++ - at) * sizeof *place);
    *place = *record;
}

static enum result memory_write(struct table *table, const struct record *records, size_t count,
                                bool sync, struct error *error) {
    (void)sync;
    size_t counts[RECORD_ENTRY + 1] = {0};
    for (size_t i = 0; i < count; i++)
        counts[records[i].kind]++;
    for (int kind = RECORD_CHECKPOINT; kind <= RECORD_ENTRY; kind++)
        if (!reserve(shelf_of(table, kind), counts[kind])) {
            error_set(error, "out of memory");
            return RESULT_FAILED;
        }
    for (size_t i = 0; i < count; i++)
        put(shelf_of(table, records[i].kind), &records[i]);
    return RESULT_OK;
}

static enum result memory_find(struct table *table, enum record_kind kind, uint64_t slot,
                               struct record *record, struct error *error) {
    (void)error;
    const struct shelf *shelf = shelf_of(table, kind);
    size_t at = position_of(shelf, slot);
    if (at == shelf->end)
        return RESULT_ABSENT;
    *record = shelf->records[at];
    blob_retain(record->blob);
    return RESULT_OK;
}

static void drop_until(struct shelf *shelf, size_t position) {
    while (shelf->first < position)
        blob_release(shelf->records[shelf->first++].blob);
}

/* Erases all at once: there is no thread to come back for the rest. */
static enum result memory_erase(struct table *table, enum record_kind kind, uint64_t slot,
                                size_t budget, struct error *error) {
    (void)budget, (void)error;
    struct shelf *shelf = shelf_of(table, kind);
    drop_until(shelf, position_of(shelf, slot));
    return RESULT_ABSENT;
}

static void empty(struct table *table) {
    for (int kind = RECORD_CHECKPOINT; kind <= RECORD_ENTRY; kind++) {
        struct shelf *shelf = shelf_of(table, kind);
        drop_until(shelf, shelf->end);
        free(shelf->records);
        *shelf = (struct shelf){0};
    }
}

static enum result memory_open(struct table *table, bool *after_damage, struct error *error) {
    (void)error;
    *after_damage = ((struct memory_table *)table)->after_damage;
    return RESULT_OK;
}

static void memory_close(struct table *table, enum result reason) {
    if (reason != RESULT_DAMAGED)
        return;
    empty(table);
    ((struct memory_table *)table)->after_damage = true;
}

static void memory_free(struct table *table) {
    empty(table);
    free(table);
}

struct table *memory_table_new(void) {
    struct memory_table *memory = calloc(1, sizeof *memory);
    if (!memory)
        return NULL;
    memory->table = (struct table){.open = memory_open,
                                   .close = memory_close,
                                   .free = memory_free,
                                   .find = memory_find,
                                   .write = memory_write,
                                   .erase = memory_erase};
    return &memory->table;
}
