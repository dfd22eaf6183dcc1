/* Log lines on standard error, for programs and for nodes that have no log callback. */
#include "evpaxos/config/config.h"
#include "evpaxos/config/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { MAX_LOG_TEXT = 2048 };

void log_to_stderr(paxos_log_level level, const char *text) {
    static const char *const names[] = {"", "error", "info", "debug"};
    struct timespec now = {0};
    struct tm utc = {0};
    char date[32], escaped[MAX_LOG_TEXT];
    clock_gettime(CLOCK_REALTIME, &now);
    gmtime_r(&now.tv_sec, &utc);
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", &utc);
    text_escape(text, false, escaped, sizeof escaped);
    /* One call, so that the lines of several threads do not mix. */
    fprintf(stderr, "%s.%03ldZ %s %s\n", date, now.tv_nsec / 1000000, names[level], escaped);
}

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
