/* Text on its way to the application. */
#include "evpaxos/host/host.h"
#include "evpaxos/os/log.h"

#include <stdarg.h>
#include <stdio.h>

void error_set_escaped(struct error *escaped, const char *text) {
    text_escape(text, false, escaped->text, sizeof escaped->text);
}

void error_export(const struct error *error, char *text, size_t size) {
    struct error escaped;
    error_set_escaped(&escaped, error->text);
    if (text && size)
        snprintf(text, size, "%s", escaped.text);
}

void host_log(const struct fpaxos_node *host, enum log_level level, const char *format, ...) {
    if ((int)level > (int)host->log_level)
        return;
    struct error line, escaped;
    int used = 0;
    /* Several nodes may share one standard error. */
    if (!host->callbacks.log && host->id != NO_ID)
        used = snprintf(line.text, sizeof line.text, "%s %d: ", role_name(host->role), host->id);
    va_list args;
    va_start(args, format);
    vsnprintf(line.text + used, sizeof line.text - (size_t)used, format, args);
    va_end(args);
    if (!host->callbacks.log) {
        log_to_stderr((paxos_log_level)level, line.text);
        return;
    }
    error_set_escaped(&escaped, line.text);
    host->callbacks.log((enum fpaxos_log_level)level, escaped.text, host->callbacks.arg);
}

const char *role_name(enum fpaxos_role role) {
    static const char *const names[] = {"replica", "acceptor", "proposer", "learner", "client"};
    return names[role];
}
