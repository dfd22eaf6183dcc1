/* Where the parts of a store send their log lines, from whichever thread they run on. */
#ifndef EVPAXOS_STORE_REPORTER_H
#define EVPAXOS_STORE_REPORTER_H

#include "paxos/base/error.h"

struct reporter {
    void *context;
    void (*log)(void *context, bool is_error, const char *text); /* may be NULL */
};

void report(struct reporter reporter, bool is_error, const char *format, ...) PRINTF_LIKE(3, 4);

#endif
