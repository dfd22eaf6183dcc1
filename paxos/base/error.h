/* Error text that gains context on its way up, and the check for our own invariants. */
#ifndef PAXOS_BASE_ERROR_H
#define PAXOS_BASE_ERROR_H

#include <stdbool.h>

#define PRINTF_LIKE(format_at, args_at) __attribute__((format(printf, format_at, args_at)))

struct error {
    char text[1024];
};

/* Both return false, so that a caller can fail in one line. `error` may be NULL. */
bool error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
/* Puts "<context>: " before the text. */
bool error_wrap(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Holds in release builds too: stopping is safer than voting on a broken state. */
#ifndef WITHOUT_INVARIANTS
#define INVARIANT(condition)                                                                       \
    ((condition) ? (void)0 : invariant_broken(#condition, __FILE__, __LINE__))
#else /* for scripts/mutants, which asks whether the tests would notice a bug by themselves */
#define INVARIANT(condition) ((void)(condition))
#endif
_Noreturn void invariant_broken(const char *condition, const char *file, int line);

#endif
