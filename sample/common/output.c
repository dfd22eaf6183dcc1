#include "output.h"

#include "escape.h"
#include "program.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FLUSH_BYTES = 64 << 10, MAX_DIGITS = 20 };

static char *buffer;
static size_t length, capacity;
static size_t write_limit; /* the most that cannot block once poll reports room */
static struct event *flush_event;
static bool ended, failed;

static void flush(void) {
    for (size_t at = 0; at < length && !ended;) {
        if (!program_await_output()) {
            ended = true;
            break;
        }
        size_t size = length - at < write_limit ? length - at : write_limit;
        ssize_t written = write(STDOUT_FILENO, buffer + at, size);
        if (written >= 0) {
            at += (size_t)written;
        } else if (errno != EAGAIN && errno != EINTR) {
            ended = true;
            failed = errno != EPIPE;
            if (failed)
                cli_say("cannot write to standard output: %s", strerror(errno));
            program_stop(EXIT_SUCCESS);
        }
    }
    length = 0;
}

static void on_flush(int descriptor, short what, void *arg) {
    flush();
}

/* Appends the index, and leaves room for `more` bytes after it. */
static void begin_line(uint64_t index, size_t more) {
    if (!flush_event) {
        struct stat file;
        bool regular = fstat(STDOUT_FILENO, &file) == 0 && S_ISREG(file.st_mode);
        write_limit = regular ? SIZE_MAX : PIPE_BUF;
        flush_event = program_event(-1, 0, on_flush);
    }
    if (length >= FLUSH_BYTES)
        flush();
    if (length == 0)
        event_active(flush_event, 0, 0);
    if (capacity < FLUSH_BYTES + MAX_DIGITS + more) {
        capacity = 2 * FLUSH_BYTES + more;
        buffer = or_exit(realloc(buffer, capacity));
    }
    char digits[MAX_DIGITS];
    size_t count = 0;
    do
        digits[count++] = (char)('0' + index % 10);
    while ((index /= 10) > 0);
    while (count > 0)
        buffer[length++] = digits[--count];
}

void output_value(uint64_t index, const void *value, size_t size, void *unused) {
    begin_line(index, ESCAPE_GROWTH * size + 2);
    buffer[length++] = '\t';
    length += escape(buffer + length, value, size);
    buffer[length++] = '\n';
}

void output_index(uint64_t index) {
    begin_line(index, 1);
    buffer[length++] = '\n';
}

int output_finish(int status) {
    flush();
    free(buffer);
    return failed ? EXIT_FAILURE : status;
}
