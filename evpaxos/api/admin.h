/* What the calls of <fpaxos/admin.h> share: a client node on a private loop, and ways to wait.
 * The first failure sticks, and makes every later wait return false. */
#ifndef EVPAXOS_API_ADMIN_H
#define EVPAXOS_API_ADMIN_H

#include "evpaxos/api/status.h"

#include <fpaxos/admin.h>

struct admin {
    struct event_base *base;
    struct event *tick;
    struct fpaxos_node *host;
    struct node *core;
    const char *config_path;
    fpaxos_report_fn *report;
    void *arg;
    uint64_t timeout_us;
    enum fpaxos_result result;

    struct error progress; /* reported once a second */
    uint64_t reported_at;
    enum fpaxos_result awaited;   /* of a survey or a read */
    struct fpaxos_status *status; /* of the last survey; its pointers hold until the next wait */
    uint64_t read_index;
    struct page_reader *readers;
    uint64_t last_fetch_id;
};

/* Opens the node and surveys the cluster, of which some member must answer. The admin must stay
 * where it is, and is to be closed even if this fails. */
bool admin_open(struct admin *admin, const char *config_path, const struct fpaxos_options *options,
                unsigned timeout_ms, fpaxos_report_fn *report);
enum fpaxos_result admin_close(struct admin *admin);

void admin_find(struct admin *admin, const char *format, ...) PRINTF_LIKE(2, 3);
/* Reports the first failure only, and returns false. */
bool admin_fail(struct admin *admin, enum fpaxos_result result, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Until something has happened, or for a few milliseconds. */
bool admin_wait(struct admin *admin);
bool admin_survey(struct admin *admin);
/* A read barrier, which sets read_index. If it only times out, that is no failure yet. */
bool admin_read(struct admin *admin);
/* From the last survey. NULL if there is no such acceptor. */
const struct fpaxos_member *admin_acceptor(const struct admin *admin, int id);

#endif
