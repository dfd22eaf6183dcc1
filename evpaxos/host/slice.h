/* A slice of time for the application's callbacks. When it is over the node serves its peers before
 * it goes on, so that many slow callbacks in a row do not pass for a dead node. */
#ifndef EVPAXOS_HOST_SLICE_H
#define EVPAXOS_HOST_SLICE_H

#include <stdbool.h>
#include <stdint.h>

struct slice {
    bool over;
    uint64_t ends_at, looked_at;
    unsigned stride, countdown; /* of callbacks between looks at the clock */
};

struct slice slice_from(uint64_t now);
void slice_look(struct slice *slice);

/* Call after each callback. */
static inline void slice_count(struct slice *slice) {
    if (!--slice->countdown)
        slice_look(slice);
}

#endif
