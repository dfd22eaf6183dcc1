#include "paxos/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool error_set(struct error *error, const char *format, ...) {
    if (!error)
        return false;
    va_list args;
    va_start(args, format);
    vsnprintf(error->text, sizeof error->text, format, args);
    va_end(args);
    return false;
}

bool error_wrap(struct error *error, const char *format, ...) {
    if (!error)
        return false;
    struct error cause = *error;
    va_list args;
    va_start(args, format);
    vsnprintf(error->text, sizeof error->text, format, args);
    va_end(args);
    size_t used = strlen(error->text);
    size_t room = sizeof error->text - used;
    if (room > 3)
        snprintf(error->text + used, room, ": %.*s", (int)(room - 3), cause.text);
    return false;
}

void invariant_broken(const char *condition, const char *file, int line) {
    fprintf(stderr, "fpaxos: broken invariant at %s:%d: %s\n", file, line, condition);
    abort();
}
