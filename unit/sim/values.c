#include "unit/sim/values.h"

#include "unit/sim/memory.h"

#include <string.h>

static struct values {
    struct value **items;
    size_t count, capacity;
} values;

void values_begin(void) {
    values = (struct values){0};
}

struct value *value_new(const struct host *host, uint64_t ticket, size_t size) {
    struct value *value = NEW(struct value);
    *value = (struct value){host, host->application, ticket, (uint32_t)values.count, .size = size};
    MAKE_ROOM(values.items, values.capacity, values.count);
    return values.items[values.count++] = value;
}

uint32_t values_made(void) {
    return (uint32_t)values.count;
}

static uint8_t filler_of(const struct value *value) {
    return value->number & 0x7f;
}

const uint8_t *value_bytes(const struct value *value) {
    static uint8_t bytes[MAX_VALUE_BYTES];
    memset(bytes, filler_of(value), value->size);
    memcpy(bytes, &value->number, sizeof value->number);
    return bytes;
}

const struct value *value_in(const uint8_t *bytes, size_t size) {
    uint32_t number;
    if (!bytes || size < sizeof number)
        return NULL;
    memcpy(&number, bytes, sizeof number);
    const struct value *value = number < values.count ? values.items[number] : NULL;
    if (!value || value->size != size)
        return NULL;
    const uint8_t *filler = bytes + sizeof number;
    size_t count = size - sizeof number;
    bool intact = !count || (*filler == filler_of(value) && !memcmp(filler, filler + 1, count - 1));
    return intact ? value : NULL;
}
