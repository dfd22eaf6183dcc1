/* Command lines. One table describes a program's arguments; parsing and --help follow from it. */
#ifndef SAMPLE_CLI_H
#define SAMPLE_CLI_H

#include <stdbool.h>
#include <stdint.h>

enum { EXIT_MISUSE = 2 };

/* Set one destination. It keeps its value when the argument is not given. */
struct cli_argument {
    const char *name;  /* "--timeout" is an option, "CONF" an operand, "[CONF]" an optional one */
    const char *value; /* what --help calls an option's value; NULL for a flag or an operand */
    const char *help;
    char letter; /* an option's short form, or 0 */

    bool *flag;
    const char **text;
    double *seconds;  /* at least 0 */
    uint64_t *number; /* from `min` to `max`; a `max` of 0 sets no limit */
    uint64_t min, max;
};

/* `arguments` ends with {0}. Exits with 0 after --help or --version, and with 2 on misuse.
 * `program` also starts every later message. */
void cli_parse(const char *program, const char *summary, const struct cli_argument *arguments,
               int argc, char **argv);

/* Prints "PROGRAM: message" to standard error, with control characters escaped. */
__attribute__((format(printf, 1, 2))) void cli_say(const char *format, ...);
/* The same, and returns EXIT_FAILURE. */
__attribute__((format(printf, 1, 2))) int cli_fail(const char *format, ...);
/* The same, then points to --help and exits with 2. */
__attribute__((format(printf, 1, 2))) _Noreturn void cli_misuse(const char *format, ...);
/* False once standard output takes no more. Says why, unless its reader has just left. */
bool cli_flush(void);
/* Flushes. Returns `status`, or EXIT_FAILURE if output was lost while it had a reader. */
int cli_finish(int status);

#endif
