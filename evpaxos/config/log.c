/* LibPaxos3's log functions, which go by the verbosity in `paxos_config`. */
#include "evpaxos/os/log.h"
#include "evpaxos/config/config.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

PRINTF_LIKE(2, 0)
static void log_formatted(paxos_log_level level, const char *format, va_list args) {
    if (level > paxos_config.verbosity)
        return;
    int callers_errno = errno;
    char text[MAX_LOG_TEXT] = "";
    vsnprintf(text, sizeof text, format, args);
    size_t size = strlen(text);
    if (size && text[size - 1] == '\n')
        text[size - 1] = '\0';
    log_to_stderr(level, text);
    errno = callers_errno;
}

#define DEFINE_LOG_FUNCTION(name, level)                                                           \
    void name(const char *format, ...) {                                                           \
        va_list args;                                                                              \
        va_start(args, format);                                                                    \
        log_formatted(level, format, args);                                                        \
        va_end(args);                                                                              \
    }

DEFINE_LOG_FUNCTION(paxos_log_error, PAXOS_LOG_ERROR)
DEFINE_LOG_FUNCTION(paxos_log_info, PAXOS_LOG_INFO)
DEFINE_LOG_FUNCTION(paxos_log_debug, PAXOS_LOG_DEBUG)
