#include "paxos/log/timeline.h"

/* Under load, batches share a mark, so that the marks reach this far back. */
enum { SPAN_US = 10000000 };

void timeline_note(struct timeline *timeline, uint64_t index_before, uint64_t now) {
    struct mark *next = &timeline->marks[timeline->count % TIMELINE_MARKS];
    struct mark *last = &timeline->marks[(timeline->count - 1) % TIMELINE_MARKS];
    if (timeline->count >= TIMELINE_MARKS && now - next->last_at < SPAN_US &&
        now - last->first_at < SPAN_US / TIMELINE_MARKS) {
        last->last_at = now;
        return;
    }
    *next = (struct mark){index_before, now, now};
    timeline->count++;
}

uint64_t timeline_index_at(const struct timeline *timeline, uint64_t time, uint64_t last_index) {
    for (uint64_t age = 1; age <= timeline->count && age <= TIMELINE_MARKS; age++) {
        const struct mark *mark = &timeline->marks[(timeline->count - age) % TIMELINE_MARKS];
        if (mark->last_at < time)
            break;
        last_index = mark->index_before;
    }
    return last_index;
}
