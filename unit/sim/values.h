/* The values that applications submit. Each is its number and then a filler, so none is stored. */
#ifndef UNIT_SIM_VALUES_H
#define UNIT_SIM_VALUES_H

#include "unit/sim/sim.h"

enum { SMALLEST_VALUE = sizeof(uint32_t) };

struct value {
    const struct host *host;
    struct application *client;
    uint64_t ticket;
    uint32_t number;
    size_t size;
    bool dropped; /* its client was told that it is not, or may never be, in the log */
    bool fenced_off;
    uint64_t fence, fence_index; /* as its application had them, if it was fenced */
};

void values_begin(void);
struct value *value_new(const struct host *host, uint64_t ticket, size_t size);
uint32_t values_made(void);
/* Good until the next call. */
const uint8_t *value_bytes(const struct value *value);
/* NULL if nobody made such a value. */
const struct value *value_in(const uint8_t *bytes, size_t size);

#endif
