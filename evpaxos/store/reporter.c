#include "evpaxos/store/reporter.h"

#include <stdarg.h>
#include <stdio.h>

void report(struct reporter reporter, bool is_error, const char *format, ...) {
    if (!reporter.log)
        return;
    struct error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.text, sizeof line.text, format, args);
    va_end(args);
    reporter.log(reporter.context, is_error, line.text);
}
