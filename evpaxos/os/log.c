#include "evpaxos/os/log.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>

void text_escape(const char *text, bool ascii, char *escaped, size_t size) {
    size_t used = 0;
    for (; *text && used + sizeof "\\xff..." <= size; text++) {
        unsigned char byte = (unsigned char)*text;
        if (byte < ' ' || byte == 0x7f || (ascii && byte > 0x7f))
            used += (size_t)snprintf(escaped + used, size - used, "\\x%02x", byte);
        else
            escaped[used++] = *text;
    }
    snprintf(escaped + used, size - used, "%s", *text ? "..." : "");
}

/* Standard error may be a pipe that nobody reads any more. SIGPIPE goes to the thread that wrote,
 * so it is blocked here and then taken back, unless the application had one pending already. */
static void write_line(const char *line) {
    sigset_t broken_pipe, before, pending;
    sigemptyset(&broken_pipe);
    sigaddset(&broken_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
    bool was_pending = sigpending(&pending) == 0 && sigismember(&pending, SIGPIPE);
    /* One call, so that the lines of several threads do not mix. */
    if ((fputs(line, stderr) == EOF || fflush(stderr) == EOF) && errno == EPIPE && !was_pending)
        sigtimedwait(&broken_pipe, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void log_to_stderr(paxos_log_level level, const char *text) {
    static const char *const names[] = {"", "error", "info", "debug"};
    struct timespec now = {0};
    struct tm utc = {0};
    char date[32], escaped[MAX_LOG_TEXT], line[sizeof date + sizeof escaped + 32];
    clock_gettime(CLOCK_REALTIME, &now);
    gmtime_r(&now.tv_sec, &utc);
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S", &utc);
    text_escape(text, false, escaped, sizeof escaped);
    snprintf(line, sizeof line, "%s.%03ldZ %s %s\n", date, now.tv_nsec / 1000000, names[level],
             escaped);
    write_line(line);
}
