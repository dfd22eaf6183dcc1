#include "evpaxos/api/admin.h"

#include <event2/event.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    DEFAULT_TIMEOUT_MS = 5000,
    LONGEST_SURVEY_MS = 3000,
    TICK_US = 10000,
    PROGRESS_US = 1000000,
};

static void tell(struct admin *admin, enum fpaxos_report_kind kind, const char *text) {
    struct error line;
    error_set_escaped(&line, text);
    if (admin->report && !admin->report(kind, line.text, admin->arg) && admin->result == FPAXOS_OK)
        admin->result = FPAXOS_INTERRUPTED;
}

void admin_find(struct admin *admin, const char *format, ...) {
    struct error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.text, sizeof line.text, format, args);
    va_end(args);
    if (admin->result == FPAXOS_OK)
        tell(admin, FPAXOS_REPORT_FINDING, line.text);
}

bool admin_fail(struct admin *admin, enum fpaxos_result result, const char *format, ...) {
    if (admin->result != FPAXOS_OK)
        return false;
    admin->result = result;
    struct error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.text, sizeof line.text, format, args);
    va_end(args);
    tell(admin, FPAXOS_REPORT_FAILURE, line.text);
    return false;
}

static void on_tick(evutil_socket_t unused, short events, void *context) {
    (void)unused, (void)events, (void)context;
}

static bool open_node(struct admin *admin, const struct fpaxos_options *given) {
    struct fpaxos_options options = given ? *given : (struct fpaxos_options){0};
    options.role = FPAXOS_CLIENT;
    options.own_loop = false;
    options.callbacks = (struct callbacks){.arg = admin->arg, .log = options.callbacks.log};
    admin->base = event_base_new();
    admin->tick = admin->base ? event_new(admin->base, -1, EV_PERSIST, on_tick, NULL) : NULL;
    if (!admin->tick || event_add(admin->tick, &(struct timeval){0, TICK_US}) != 0)
        return admin_fail(admin, FPAXOS_REFUSED, "cannot make an event loop");
    struct error why;
    admin->host = fpaxos_open(admin->base, admin->config_path, &options, why.text, sizeof why.text);
    if (!admin->host)
        return admin_fail(admin, FPAXOS_INVALID, "%s", why.text);
    admin->core = admin->host->core;
    return true;
}

bool admin_open(struct admin *admin, const char *config_path, const struct fpaxos_options *options,
                unsigned timeout_ms, fpaxos_report_fn *report) {
    *admin = (struct admin){
        .config_path = config_path,
        .report = report,
        .arg = options ? options->callbacks.arg : NULL,
        .timeout_us = UINT64_C(1000) * (timeout_ms ? timeout_ms : DEFAULT_TIMEOUT_MS),
        .progress = {"waiting for the members"},
        .reported_at = clock_us(),
        .last_fetch_id = clock_us() << 16, /* unlike the node's own, which are random */
    };
    if (!open_node(admin, options) || !admin_survey(admin))
        return false;
    for (size_t i = 0; i < admin->status->member_count; i++)
        if (admin->status->members[i].up)
            return true;
    return admin_fail(admin, FPAXOS_STOPPED, "no member of %s answered", config_path);
}

enum fpaxos_result admin_close(struct admin *admin) {
    fpaxos_close(admin->host);
    free(admin->status);
    if (admin->tick)
        event_free(admin->tick);
    if (admin->base)
        event_base_free(admin->base);
    return admin->result;
}

bool admin_wait(struct admin *admin) {
    if (admin->result != FPAXOS_OK)
        return false;
    if (event_base_loop(admin->base, EVLOOP_ONCE) < 0)
        return admin_fail(admin, FPAXOS_REFUSED, "the event loop failed");
    if (admin->host->stopped)
        return admin_fail(admin, FPAXOS_REFUSED, "%s", admin->host->halt_reason.text);
    if (clock_us() >= admin->reported_at + PROGRESS_US) {
        admin->reported_at = clock_us();
        tell(admin, FPAXOS_REPORT_PROGRESS, admin->progress.text);
    }
    return admin->result == FPAXOS_OK;
}

static bool await(struct admin *admin, enum fpaxos_result requested) {
    admin->awaited = requested == FPAXOS_OK ? FPAXOS_IN_PROGRESS : requested;
    while (admin->awaited == FPAXOS_IN_PROGRESS)
        if (!admin_wait(admin))
            return false;
    if (admin->awaited != FPAXOS_OK && admin->awaited != FPAXOS_TIMED_OUT)
        return admin_fail(admin, FPAXOS_REFUSED, "%s", fpaxos_result_text(admin->awaited));
    return admin->awaited == FPAXOS_OK;
}

static void on_surveyed(enum fpaxos_result result, const struct fpaxos_status *status, void *arg) {
    struct admin *admin = arg;
    admin->awaited = result;
    if (result != FPAXOS_OK)
        return;
    free(admin->status);
    admin->status = status_new(admin->core, status->since);
    if (!admin->status)
        admin->awaited = FPAXOS_NO_MEMORY;
}

bool admin_survey(struct admin *admin) {
    unsigned timeout_ms = (unsigned)earlier(admin->timeout_us / 1000, LONGEST_SURVEY_MS);
    return await(admin, fpaxos_survey(admin->host, timeout_ms, on_surveyed, admin));
}

static void on_read(enum fpaxos_result result, uint64_t index, void *arg) {
    struct admin *admin = arg;
    admin->awaited = result;
    admin->read_index = index;
}

bool admin_read(struct admin *admin) {
    error_set(&admin->progress, "waiting for the leader");
    unsigned timeout_ms = (unsigned)(admin->timeout_us / 1000);
    return await(admin, fpaxos_read_barrier(admin->host, timeout_ms, on_read, admin));
}

const struct fpaxos_member *admin_acceptor(const struct admin *admin, int id) {
    const struct fpaxos_member *member = fpaxos_status_member(admin->status, (size_t)id);
    return member && member->role != FPAXOS_PROPOSER ? member : NULL;
}
