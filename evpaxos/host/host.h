/* The host joins the protocol core to a transport, a store and the application's callbacks.
 * It takes no protocol decision. loop.c shows the order in which the parts run. */
#ifndef EVPAXOS_HOST_HOST_H
#define EVPAXOS_HOST_HOST_H

#include "evpaxos/host/histogram.h"
#include "evpaxos/host/slice.h"
#include "evpaxos/host/spool.h"
#include "evpaxos/host/waiters.h"
#include "evpaxos/os/clock.h"
#include "evpaxos/os/process.h"
#include "paxos/node.h"

#include <fpaxos.h>

#include <inttypes.h>
#include <pthread.h>

struct event;
struct evpaxos_config;

_Static_assert(FPAXOS_MAX_VALUE_SIZE == MAX_VALUE_BYTES, "the public limit is the core's");

struct callbacks {
    void *arg;
    fpaxos_deliver_fn *deliver;
    fpaxos_burst_fn *burst_end;
    fpaxos_save_fn *save;
    fpaxos_restore_fn *restore;
    fpaxos_leader_fn *leader;
    fpaxos_fence_fn *fence;
    fpaxos_room_fn *room;
    fpaxos_error_fn *error;
    fpaxos_log_fn *log;
};

enum { TLS_CA, TLS_CERT, TLS_KEY, TLS_FILES };

struct fpaxos_options {
    enum fpaxos_role role;
    int id;
    struct callbacks callbacks;
    bool holds_completions, delivers_while_saving;
    bool own_loop;
    bool sets_log_level;
    enum fpaxos_log_level log_level;
    char *tls[TLS_FILES];
    bool out_of_memory;
};

/* Submits and calls from other threads. */
struct inbox {
    pthread_mutex_t lock;
    struct spool spool; /* the lock covers its filling, and the next two lines */
    size_t calls;
    bool refused, signalled, closed;
    atomic_int refusal; /* FPAXOS_OK, or what a thread's submit is told at present */
    int descriptor;
    struct event *event;
    bool needs_draining;
};

struct fpaxos_writer {
    struct encoder chunk;
    struct entry_list full; /* chunks that the core has yet to take */
    size_t taken;
    uint64_t index, calls;
    bool gave_chunk, finished;
    bool yields; /* its time ran out in this step */
    enum fpaxos_result failure;
};

/* How far the application has got with a chunk that the core offers, perhaps more than once. */
struct restore {
    bool incomplete; /* the state is reset, and not whole again yet */
    bool offered;
    struct blob *chunk;
    struct decoder records;
    bool owes_reset, owes_done;
};

/* The latest run of values that were delivered in one go. */
struct burst {
    uint64_t first, last;
    bool open; /* until its callback has returned */
};

struct running_command {
    bool running, has_news;
    bool hands_over;
    struct progress progress;
    enum fpaxos_result result;
    struct error text;
    uint64_t timeout_us, deadline;
    fpaxos_progress_fn *report;
    void *arg;
};

struct fpaxos_node {
    enum fpaxos_role role;
    int id; /* NO_ID for a learner or client */
    struct callbacks callbacks;
    bool holds_completions, delivers_while_saving;
    enum fpaxos_log_level log_level;

    struct node *core;
    struct transport *transport; /* NULL once halted, like the store */
    struct store *store;
    struct http_server *metrics;

    struct event_base *base;
    struct own_loop *own_loop; /* NULL if the base is the application's */
    unsigned generation;       /* of the process that the node belongs to */
    bool disowned;             /* its sockets are another process's too */
    struct event *wake, *timer, *store_ready;
    uint64_t now, timer_due;
    bool pass_coming; /* or under way */
    bool on_stack;    /* one of our callbacks from libevent is running */
    bool needs_step;
    int wakes_in_a_row;
    struct slice slice;
    bool yields;     /* a slice ran out in this pass */
    bool delivering; /* a deliver callback is running */
    bool stopped;    /* halted or closed: no effect of the core is carried out any more */
    bool closed;
    bool halt_unreported;
    struct error halt_reason;

    struct waiters submits, reads;
    uint64_t last_ticket;
    uint64_t readable_ticket, readable_index; /* those reads need no more than that value */
    struct spool held; /* submits that have a ticket, but that the core had no room for */
    bool wants_room, made_room;
    struct inbox inbox;

    uint64_t delivered;
    struct burst burst;
    bool delivery_paused, snapshot_paused; /* by the application */
    uint8_t *scratch;                      /* the aligned copy of a value or record */
    size_t scratch_size;
    struct fpaxos_writer writer;
    struct restore restore;

    int leader, reported_leader;
    uint64_t reported_fence;
    uint64_t stranded_at, first_kept_index; /* stranded_at is 0 once it is reported */
    struct running_command command;
    struct survey *surveys;
    void (*answered)(void *context, const struct message *message); /* after node_ask */
    void *answered_context;
    bool scraping; /* one of them is for /metrics */
    struct histogram commit_latency, sync_latency;
};

static inline uint64_t earlier(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

/* Whether the application's state is all that was delivered, and nobody is at work on it. */
static inline bool host_state_is_at_rest(const struct fpaxos_node *host) {
    return !host->burst.open && !host->delivery_paused && !host->restore.incomplete;
}

/* open.c */
struct evpaxos_config *host_parse_config(const char *text, struct error *error);

/* close.c */
void host_release_io(struct fpaxos_node *host);
void host_destroy(struct fpaxos_node *host);

/* loop.c */
struct transport_callbacks host_transport_callbacks(struct fpaxos_node *host, bool takes_submits);
bool host_add_events(struct fpaxos_node *host, struct event_base *base);
/* False if a callback closed the node, which is then gone. */
bool host_run_pass(struct fpaxos_node *host);
void host_schedule_step(struct fpaxos_node *host);
/* Has the loop run a pass, if none is under way. Cheap enough to call for each value. */
static inline void host_wake(struct fpaxos_node *host) {
    if (!host->needs_step)
        host_schedule_step(host);
}
/* Each kind of callback starts with time on hand, so that none can starve another. */
static inline void host_renew_slice(struct fpaxos_node *host) {
    if (host->slice.over) {
        host->slice = slice_from(clock_us());
        host->yields = true;
    }
}
void host_halt(struct fpaxos_node *host, const char *reason);
/* Completes every open request of a node that has stopped. */
void host_abandon_requests(struct fpaxos_node *host);

/* fork.c */
static inline bool host_is_inherited(const struct fpaxos_node *host) {
    return host->generation != process_generation();
}
/* The child runs an inherited node: it goes on if it can, and otherwise halts. */
void host_adopt(struct fpaxos_node *host);
/* Lets go of what an inherited node shares with the parent, without disturbing that. */
void host_disown(struct fpaxos_node *host);

/* effects.c */
struct node_effects host_effects(struct fpaxos_node *host);
void host_log_line(void *context, enum log_level level, const char *text);

/* text.c */
void host_log(const struct fpaxos_node *host, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
void error_set_escaped(struct error *escaped, const char *text);
void error_export(const struct error *error, char *text, size_t size);
const char *role_name(enum fpaxos_role role);

/* requests.c */
/* Like fpaxos_submit, but holds on to a value for which there is no room, up to 1 GiB of them. */
enum fpaxos_result requests_submit_or_hold(struct fpaxos_node *host, const void *value, size_t size,
                                           struct completion completion);
bool requests_submit_raw(struct fpaxos_node *host, const void *value, size_t size);
void requests_feed_core(struct fpaxos_node *host);
void requests_settled(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                      enum outcome outcome);
void requests_readable(void *context, uint64_t ticket);
/* Completes the settled submits that need wait for nothing more, `just_delivered`'s with success.
 * If the slice ends first, the rest must be completed before the next value is delivered. */
void requests_complete(struct fpaxos_node *host, uint64_t just_delivered);
void requests_complete_reads(struct fpaxos_node *host);
void requests_offer_room(struct fpaxos_node *host);
void requests_abandon(struct fpaxos_node *host);

/* inbox.c */
bool inbox_open(struct inbox *inbox, struct error *error);
void inbox_close(struct inbox *inbox);
void inbox_after_fork(struct inbox *inbox);
/* For one slice of time, or to the end if the node has stopped. */
void inbox_drain(struct fpaxos_node *host);

/* delivery.c */
/* An aligned and terminated copy, valid until the next. Halts the node if memory is short. */
const void *aligned_copy(struct fpaxos_node *host, const void *bytes, size_t size);
uint64_t deliver_values(void *context, uint64_t index, uint64_t count, struct decoder values);
/* Does nothing while delivery is paused. */
void delivery_end_burst(struct fpaxos_node *host);

/* leadership.c */
void leadership_report(struct fpaxos_node *host);
/* The reported fence, or 0 if that leadership has ended since. */
uint64_t leadership_fence(const struct fpaxos_node *node);
void leadership_report_fence(struct fpaxos_node *host);

/* snapshot.c */
struct blob *snapshot_save_chunk(void *context, uint64_t index, uint64_t number, bool *last);
enum restore_result snapshot_restore_chunk(void *context, uint64_t index, uint64_t number,
                                           bool last, const struct blob *chunk);
/* Tells the core whether it may save and restore. */
void snapshot_update_pause(struct fpaxos_node *host);
void writer_clear(struct fpaxos_writer *writer);

/* command.c */
void command_progress(void *context, const struct progress *progress, const char *reason);
void command_report(struct fpaxos_node *host);
void command_abandon(struct fpaxos_node *host);

/* survey.c */
void surveys_report(struct fpaxos_node *host);
uint64_t surveys_due(const struct fpaxos_node *host);
void surveys_abandon(struct fpaxos_node *host);
void surveys_forget(struct fpaxos_node *host);

/* metrics.c */
bool metrics_serve(struct fpaxos_node *host, struct event_base *base, const struct address *address,
                   struct membership *members_to_face, struct error *error);

#endif
