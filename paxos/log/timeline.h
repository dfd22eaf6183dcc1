/* When the latest values were chosen, by this node's clock. Starts zeroed. */
#ifndef PAXOS_LOG_TIMELINE_H
#define PAXOS_LOG_TIMELINE_H

#include <stdint.h>

enum { TIMELINE_MARKS = 1024 };

struct timeline {
    struct mark {
        uint64_t index_before; /* the first of one or more batches */
        uint64_t first_at, last_at;
    } marks[TIMELINE_MARKS];
    uint64_t count;
};

void timeline_note(struct timeline *timeline, uint64_t index_before, uint64_t now);
/* An index after which come all values that were chosen since that time, and few others. */
uint64_t timeline_index_at(const struct timeline *timeline, uint64_t time, uint64_t last_index);

#endif
