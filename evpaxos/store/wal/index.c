#include "evpaxos/store/wal/index.h"

#include "paxos/base/array.h"

#include <stdlib.h>
#include <string.h>

static const enum record_kind stored_kinds[] = {RECORD_CHECKPOINT, RECORD_ENTRY};
enum { STORED_KINDS = sizeof stored_kinds / sizeof *stored_kinds };

static size_t position_of(const struct places *places, uint64_t slot) {
    size_t low = 0, high = places->count;
    if (!high || places->items[high - 1].slot < slot)
        return high;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (places->items[middle].slot < slot)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool index_put(struct index *index, enum record_kind kind, struct place place) {
    struct places *places = &index->kinds[kind];
    struct place *items =
        array_make_room(places->items, places->count, &places->capacity, sizeof *items);
    if (!items)
        return false;
    places->items = items;
    size_t at = position_of(places, place.slot);
    struct place *item = &places->items[at];
    if (at == places->count || item->slot != place.slot)
        memmove(item + 1, item, (places->count++ - at) * sizeof *item);
    *item = place;
    return true;
}

const struct place *index_find(const struct index *index, enum record_kind kind, uint64_t slot) {
    const struct places *places = &index->kinds[kind];
    size_t at = position_of(places, slot);
    return at < places->count ? &places->items[at] : NULL;
}

static void drop_first(struct places *places, size_t count) {
    if (!count)
        return;
    places->count -= count;
    memmove(places->items, places->items + count, places->count * sizeof *places->items);
}

void index_drop_below(struct index *index, uint64_t floor, uint64_t base_slot) {
    struct places *checkpoints = &index->kinds[RECORD_CHECKPOINT];
    struct places *entries = &index->kinds[RECORD_ENTRY];
    size_t count = position_of(checkpoints, floor), base = position_of(checkpoints, base_slot);
    if (base < count && checkpoints->items[base].slot == base_slot)
        checkpoints->items[--count] = checkpoints->items[base];
    drop_first(checkpoints, count);
    drop_first(entries, position_of(entries, floor));
}

uint64_t index_oldest_segment(const struct index *index, uint64_t base_slot) {
    uint64_t oldest = UINT64_MAX;
    for (size_t i = 0; i < STORED_KINDS; i++) {
        const struct places *places = &index->kinds[stored_kinds[i]];
        for (size_t at = position_of(places, base_slot + (stored_kinds[i] == RECORD_ENTRY));
             at < places->count; at++)
            if (places->items[at].segment < oldest)
                oldest = places->items[at].segment;
    }
    return oldest;
}

void index_clear(struct index *index) {
    for (int kind = RECORD_CHECKPOINT; kind <= RECORD_ENTRY; kind++)
        free(index->kinds[kind].items);
    *index = (struct index){0};
}

struct blob *index_encode(const struct index *index) {
    struct encoder encoder = {0};
    for (size_t i = 0; i < STORED_KINDS; i++) {
        const struct places *places = &index->kinds[stored_kinds[i]];
        put_varint(&encoder, places->count);
        for (size_t at = 0; at < places->count; at++) {
            const struct place *place = &places->items[at];
            put_varint(&encoder, place->slot - (at ? places->items[at - 1].slot : 0));
            put_varint(&encoder, place->segment);
            put_varint(&encoder, place->offset);
            put_varint(&encoder, place->size);
        }
    }
    return encoder_finish(&encoder);
}

enum result index_decode(struct index *index, struct span bytes) {
    struct decoder decoder = {bytes.bytes, bytes.bytes + bytes.size, false};
    for (size_t i = 0; i < STORED_KINDS; i++) {
        index->kinds[stored_kinds[i]].count = 0;
        struct place place = {0};
        for (uint64_t at = 0, count = get_varint(&decoder); at < count; at++) {
            uint64_t step = get_varint(&decoder);
            place.segment = get_varint(&decoder);
            place.offset = get_varint(&decoder);
            uint64_t size = get_varint(&decoder);
            if (decoder.failed || (at && !step) || step > UINT64_MAX - place.slot ||
                size > UINT32_MAX)
                return RESULT_DAMAGED;
            place.slot += step;
            place.size = (uint32_t)size;
            if (!index_put(index, stored_kinds[i], place))
                return RESULT_FAILED;
        }
    }
    return decoder_finished(&decoder) ? RESULT_OK : RESULT_DAMAGED;
}
