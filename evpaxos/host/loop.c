/* Drives the core from libevent. Whatever woke the node, it ends in one pass: step, report to the
 * application, step again if that or the store gave the core more to do, and flush once. */
#include "evpaxos/host/host.h"
#include "evpaxos/host/own_loop.h"
#include "evpaxos/net/transport.h"
#include "evpaxos/store/store.h"

#include <event2/event.h>

enum {
    /* Where no other node is needed to choose a value, these two keep a busy application from
     * starving the sockets: libevent polls only once no event is active. */
    STEPS_PER_PASS = 4,
    WAKES_IN_A_ROW = 16,
    LONGEST_SLEEP_US = 60000000,
};

/* A timer that fires too early costs one idle pass, which is cheaper than moving it every time. */
static bool wake_by(struct fpaxos_node *host, uint64_t due) {
    if (due >= host->timer_due)
        return true;
    uint64_t wait = due > host->now ? earlier(due - host->now, LONGEST_SLEEP_US) : 0;
    struct timeval delay = {(time_t)(wait / 1000000), (suseconds_t)(wait % 1000000)};
    if (event_add(host->timer, &delay) != 0)
        return false;
    host->timer_due = due;
    return true;
}

void host_schedule_step(struct fpaxos_node *host) {
    host->needs_step = true;
    if (host->pass_coming)
        return;
    if (host->wakes_in_a_row < WAKES_IN_A_ROW || !wake_by(host, 0))
        event_active(host->wake, 0, 0);
    if (host->own_loop)
        own_loop_ring(host->own_loop);
}

void host_halt(struct fpaxos_node *host, const char *reason) {
    if (host->stopped)
        return;
    host->stopped = host->halt_unreported = true;
    error_set_escaped(&host->halt_reason, reason);
    host_wake(host);
}

void host_abandon_requests(struct fpaxos_node *host) {
    requests_abandon(host);
    command_abandon(host);
    surveys_abandon(host);
}

static void report_error(struct fpaxos_node *host, enum fpaxos_result error, const char *text) {
    if (host->closed)
        return;
    if (host->callbacks.error)
        host->callbacks.error(error, text, host->callbacks.arg);
    else
        host_log(host, LEVEL_ERROR, "%s", text);
}

static void report_stranding(struct fpaxos_node *host) {
    if (!host->stranded_at || host->stopped)
        return;
    struct error why;
    error_set(&why,
              "cannot deliver value %" PRIu64 ": the log is trimmed and starts at %" PRIu64
              ", and there is no snapshot that this node can restore",
              host->stranded_at, host->first_kept_index);
    host->stranded_at = 0;
    report_error(host, FPAXOS_STRANDED, why.text);
}

/* Closing the sockets tells the other nodes at once that this one is gone. */
static void report_halt(struct fpaxos_node *host) {
    host->halt_unreported = false;
    host_release_io(host);
    host_abandon_requests(host);
    error_wrap(&host->halt_reason, "the node has halted");
    report_error(host, FPAXOS_STOPPED, host->halt_reason.text);
}

static bool collect_store(struct fpaxos_node *host) {
    bool any = false;
    struct store_request *request;
    while (host->store && !host->stopped && (request = store_collect(host->store))) {
        node_store_done(host->core, request, host->now);
        any = true;
    }
    return any;
}

static void complete_requests(struct fpaxos_node *host) {
    delivery_end_burst(host);
    host_renew_slice(host);
    requests_complete(host, 0);
    host_renew_slice(host);
    requests_complete_reads(host);
    host_renew_slice(host);
}

/* Returns when the core wants its next step, unless `needs_step` asks for one at once. */
static uint64_t step(struct fpaxos_node *host) {
    host->needs_step = false;
    requests_feed_core(host);
    host->now = clock_us();
    host->slice = slice_from(host->now);
    waiters_expire(&host->submits, host->now, &host->slice);
    host_renew_slice(host);
    waiters_expire(&host->reads, host->now, &host->slice);
    /* An application that pauses in every burst is at rest only now, between two of them. */
    complete_requests(host);
    leadership_report_fence(host);
    if (host->stopped)
        return NO_DEADLINE;
    if (host->writer.yields) {
        host->writer.yields = false;
        snapshot_update_pause(host);
    }
    uint64_t due = node_step(host->core, host->now);
    if (collect_store(host))
        host->needs_step = true;
    complete_requests(host);
    requests_offer_room(host);
    leadership_report(host);
    report_stranding(host);
    command_report(host);
    surveys_report(host);
    host->needs_step |= host->yields;
    return due;
}

static uint64_t next_deadline(const struct fpaxos_node *host) {
    uint64_t due = earlier(waiters_due(&host->submits), waiters_due(&host->reads));
    if (host->command.running)
        due = earlier(due, host->command.deadline);
    return earlier(due, surveys_due(host));
}

static void take_steps(struct fpaxos_node *host) {
    host->yields = false;
    if (host->inbox.needs_draining) {
        host->slice = slice_from(clock_us());
        inbox_drain(host);
        host->yields = host->slice.over;
    }
    uint64_t due = NO_DEADLINE;
    for (int steps = 0; steps < STEPS_PER_PASS && host->needs_step && !host->stopped; steps++) {
        due = step(host);
        if (host->yields)
            break;
    }
    if (!host->stopped) {
        transport_flush(host->transport);
        if (!wake_by(host, host->needs_step ? 0 : earlier(due, next_deadline(host))))
            host_halt(host, "out of memory");
    }
    if (host->halt_unreported && !host->closed)
        report_halt(host);
}

/* A callback has ended its thread, or thrown. The node can now only be closed. But LibPaxos3's
 * programs stop so at their last value, and expect the others to get it too. So it first tells
 * them what is chosen; during a delivery the core is in a state to. The sockets stay open, since
 * closing one may destroy what the peer has yet to read. */
static void on_unwinding(void *context) {
    struct fpaxos_node *host = context;
    if (host->delivering && !host->stopped) {
        node_commit_now(host->core);
        transport_flush_all(host->transport);
    }
    host_halt(host, "a callback did not return");
    host->on_stack = false;
    if (host->closed)
        host_destroy(host);
}

static void notice_fork(struct fpaxos_node *host) {
    if (host_is_inherited(host))
        host_adopt(host);
}

bool host_run_pass(struct fpaxos_node *host) {
    host->pass_coming = host->on_stack = host->needs_step = true;
    notice_fork(host);
    pthread_cleanup_push(on_unwinding, host);
    take_steps(host);
    pthread_cleanup_pop(false);
    host->pass_coming = host->on_stack = false;
    if (!host->closed)
        return true;
    host_destroy(host);
    return false;
}

/* One look at the clock serves a whole round of input. */
static bool begin_input(struct fpaxos_node *host) {
    if (!host->pass_coming) {
        host->pass_coming = true;
        host->wakes_in_a_row = 0;
        host->now = clock_us();
    }
    notice_fork(host);
    return !host->stopped;
}

static void on_message(void *context, link_id link, const struct message *message) {
    struct fpaxos_node *host = context;
    if (begin_input(host))
        node_receive(host->core, link, message, host->now);
}

static void on_link_up(void *context, link_id link) {
    struct fpaxos_node *host = context;
    if (begin_input(host))
        node_link_up(host->core, link, host->now);
}

static void on_link_down(void *context, link_id link) {
    struct fpaxos_node *host = context;
    if (begin_input(host))
        node_link_down(host->core, link, host->now);
}

static bool on_raw_submit(void *context, const void *value, size_t size) {
    return begin_input(context) && requests_submit_raw(context, value, size);
}

static void on_input_done(void *context) {
    host_run_pass(context);
}

static uint64_t fingerprint(void *context) {
    const struct fpaxos_node *host = context;
    return node_fingerprint(host->core);
}

struct transport_callbacks host_transport_callbacks(struct fpaxos_node *host, bool takes_submits) {
    return (struct transport_callbacks){
        .context = host,
        .message = on_message,
        .link_up = on_link_up,
        .link_down = on_link_down,
        .raw_submit = takes_submits ? on_raw_submit : NULL,
        .input_done = on_input_done,
        .fingerprint = fingerprint,
        .log = host_log_line,
    };
}

static void on_wake(evutil_socket_t unused, short events, void *context) {
    (void)unused, (void)events;
    struct fpaxos_node *host = context;
    host->wakes_in_a_row++;
    if (host->needs_step)
        host_run_pass(host);
}

static void on_timer(evutil_socket_t unused, short events, void *context) {
    (void)unused, (void)events;
    struct fpaxos_node *host = context;
    host->timer_due = NO_DEADLINE;
    host->wakes_in_a_row = 0;
    host_run_pass(host);
}

static void on_store_ready(evutil_socket_t descriptor, short events, void *context) {
    (void)descriptor, (void)events;
    struct fpaxos_node *host = context;
    if (begin_input(host)) {
        store_woken(host->store);
        collect_store(host);
    }
    host_run_pass(host);
}

static void on_inbox_ready(evutil_socket_t descriptor, short events, void *context) {
    (void)descriptor, (void)events;
    struct fpaxos_node *host = context;
    begin_input(host);
    host->inbox.needs_draining = true;
    host_run_pass(host);
}

static bool watch(struct event **event, struct event_base *base, int descriptor,
                  event_callback_fn on_ready, struct fpaxos_node *host) {
    *event = event_new(base, descriptor, EV_READ | EV_PERSIST | EV_FINALIZE, on_ready, host);
    return *event && event_add(*event, NULL) == 0;
}

bool host_add_events(struct fpaxos_node *host, struct event_base *base) {
    int store = host->store ? store_descriptor(host->store) : -1;
    host->timer_due = NO_DEADLINE;
    /* With EV_FINALIZE, freeing an event does not wait for a callback whose thread has ended. */
    host->wake = event_new(base, -1, EV_FINALIZE, on_wake, host);
    host->timer = event_new(base, -1, EV_FINALIZE, on_timer, host);
    return host->wake && host->timer &&
           watch(&host->inbox.event, base, host->inbox.descriptor, on_inbox_ready, host) &&
           (store < 0 || watch(&host->store_ready, base, store, on_store_ready, host));
}
