#include "paxos/learner/fetch.h"

enum { MAX_DOUBLINGS = 5 };

/* What comes too late is dropped, so on a slow link the wait must grow. A burst counts once. */
void fetch_note_answer(struct fetch_pace *pace, uint64_t asked_at) {
    uint64_t timeout = fetch_timeout(pace);
    if (is_recent(pace->context, asked_at, timeout / 4)) {
        pace->doublings -= pace->doublings > 0;
    } else if (!asked_at && !is_recent(pace->context, pace->doubled_at, timeout)) {
        pace->doublings += pace->doublings < MAX_DOUBLINGS;
        pace->doubled_at = pace->context->now;
    }
}
