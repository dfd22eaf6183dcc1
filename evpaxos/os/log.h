/* Log lines on standard error, for programs and for nodes that have no log callback. */
#ifndef EVPAXOS_OS_LOG_H
#define EVPAXOS_OS_LOG_H

#include <paxos.h>

#include <stdbool.h>
#include <stddef.h>

enum { MAX_LOG_TEXT = 2048 };

/* Copies as much as fits, with control characters as \xNN. `ascii` treats all but ASCII so. */
void text_escape(const char *text, bool ascii, char *escaped, size_t size);
/* Writes "<time> <level> <text>" as one line, with control characters escaped. The caller has
 * checked the verbosity. */
void log_to_stderr(paxos_log_level level, const char *text);

#endif
