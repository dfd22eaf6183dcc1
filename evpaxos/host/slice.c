#include "evpaxos/host/slice.h"
#include "evpaxos/os/clock.h"

enum {
    SLICE_US = 5000,
    QUICK_US = 100,
    /* Callbacks may turn slow at any time, and then this many can overrun the slice. */
    LONGEST_STRIDE = 16,
};

struct slice slice_from(uint64_t now) {
    return (struct slice){.ends_at = now + SLICE_US, .looked_at = now, .stride = 1, .countdown = 1};
}

void slice_look(struct slice *slice) {
    uint64_t now = clock_us();
    if (now - slice->looked_at > QUICK_US)
        slice->stride = 1;
    else if (slice->stride < LONGEST_STRIDE)
        slice->stride *= 2;
    slice->countdown = slice->stride;
    slice->looked_at = now;
    slice->over = now >= slice->ends_at;
}
