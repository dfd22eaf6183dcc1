/* The readable account of a run. Tracing never changes what happens. */
#ifndef UNIT_SIM_TRACE_H
#define UNIT_SIM_TRACE_H

#include "unit/sim/sim.h"

#include <inttypes.h>

/* Starts zeroed. What does not fit is left out. */
struct text {
    char chars[1024];
    size_t size;
};

void text_add(struct text *text, const char *format, ...) PRINTF_LIKE(2, 3);

/* `host` may be NULL. */
#define TRACE(host, ...) (sim.tracing ? trace_line(host, __VA_ARGS__) : (void)0)
void trace_line(const struct host *host, const char *format, ...) PRINTF_LIKE(2, 3);

void trace_message(const struct host *host, const char *verb, const struct host *other,
                   const struct message *message);
void trace_request(const struct host *host, const char *verb, const struct store_request *request);
void trace_membership(const char *what, const struct membership *membership);
/* Where each host stands. */
void trace_hosts(void);

#endif
