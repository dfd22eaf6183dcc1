/* What the transport's files share. */
#ifndef EVPAXOS_NET_LINK_H
#define EVPAXOS_NET_LINK_H

#include "evpaxos/net/lookup.h"
#include "evpaxos/net/socket.h"
#include "evpaxos/net/tls.h"
#include "evpaxos/net/transport.h"
#include "evpaxos/net/wire.h"
#include "evpaxos/os/clock.h"

#include <event2/event.h>
#include <utlist.h>

enum {
    /* Deadlines count ticks, so that a pause of our own loop is not blamed on a peer. */
    SILENCE_TICKS = 8,
    READ_BYTES = 128 << 10, /* for one link in one pass, besides a body that is under way */
    LOG_SLOTS = 32,
};

enum link_state {
    LINK_IDLE, /* dialled, and without a connection */
    LINK_RESOLVING,
    LINK_CONNECTING,
    LINK_SECURING, /* in the TLS handshake */
    LINK_OPENING,  /* waits for the peer's preamble */
    LINK_GREETING, /* waits for its hello */
    LINK_OPEN,
    LINK_RAW,      /* carries LibPaxos3's submits */
    LINK_REFUSING, /* lingers, since closing on unread input could destroy the reason */
    LINK_CLOSED,   /* until the loop tells the host, and frees it or makes it idle */
};

/* Stands for `from` and `cluster` in every message. */
struct sender {
    uint64_t from, cluster;
};

/* A frame or a raw value that has begun to arrive, with room for all of it. */
struct body {
    size_t size;
    struct sender sender; /* as it was at the start */
    struct blob *blob;    /* a raw value, a frame's blob, or else a whole frame */
    size_t filled;
    uint8_t head[MAX_HEAD_BYTES]; /* what precedes the blob */
    size_t head_size;
};

enum { UNCUT = LANES };

/* Bytes are read into a buffer that all links share. This holds what is left over. */
struct input {
    uint8_t head[MAX_HEAD_BYTES + 32]; /* the start of a frame or a fragment */
    size_t head_size;
    struct body *bodies[LANES + 1]; /* by place: a lane, or UNCUT */
    size_t body_bytes;
    size_t place, missing; /* the stream's next bytes belong to this body */
    struct blob *stash;    /* read before a pause */
    size_t stash_at;
    bool paused;
};

struct lane_label {
    size_t size;
    struct sender sender;
};

struct lane {
    struct outbox bytes; /* frames, each behind its label */
    struct lane_label first;
    size_t left; /* of the first, once its label is taken */
    size_t large_frames;
};

struct quantum {
    size_t bytes, least;
    uint64_t measured_at;
};

/* Starts afresh each time that a link connects. */
struct connection {
    int fd;
    struct event *readable, *writable;
    struct tls *tls;
    struct cert_identity identity;
    struct input input;
    struct sender sender;
    bool takes_fragments;
    struct quantum quantum;
    bool blocked; /* more is to be written once the socket has room */
    uint64_t written_at;
    size_t unacknowledged; /* at most; the kernel is asked only when it matters */
    bool is_sending;
    bool owes_receipt, awaits_receipt;
    unsigned age_ticks;     /* since it began, or began to refuse */
    uint64_t read_tick;     /* when it last read */
    unsigned owing_ticks;   /* since it read something that it has not answered */
    unsigned waiting_ticks; /* since it wrote something that the peer has not answered */
    unsigned stuck_ticks;   /* since a blocked socket last took anything */
    unsigned body_ticks;    /* since a body last grew by much */
};

/* How often a wait has doubled, as of that tick. */
struct growth {
    uint64_t doublings, tick;
};

struct dialler {
    struct address address;
    struct lookup *lookup;
    struct endpoints endpoints; /* the latest answer */
    uint64_t answered_at;       /* 0 once an attempt has used it */
    union endpoint passed_over; /* silent, or the wrong peer: the others are tried first */
    size_t tried, first;
    bool insists; /* it dials although nothing is queued */
    uint64_t redial_us, redialled_at;
    struct growth growth;
    struct event *retry;
    uint64_t back_off_us, retry_at, queued_at;
};

struct link_list {
    struct link *first;
};

/* A link has these for each kind of list that it can be in. */
struct neighbours {
    struct link *prev, *next;
};

#define LINKS_APPEND(list, link, kind) DL_APPEND2((list)->first, link, kind.prev, kind.next)
#define LINKS_REMOVE(list, link, kind) DL_DELETE2((list)->first, link, kind.prev, kind.next)

struct link {
    struct transport *transport;
    link_id id;
    enum link_state state;
    struct dialler *dialler; /* NULL if it was accepted */
    union endpoint remote;
    bool reported; /* the host hears when it goes down */
    bool hung_up;
    struct connection connection;
    /* Messages go from a lane, if they must wait, to the outbox, and under TLS on to `sealed`. */
    struct lane lanes[LANES];
    int64_t data_lead; /* over bulk, in bytes */
    struct outbox outbox, sealed;
    size_t bytes_until_data_left; /* the outbox */
    struct sender sender;         /* as the outbox leaves it */
    bool has_messages;            /* the queues hold more than the transport's own frames */
    uint64_t received_at, sent_at;
    bool is_ticking;
    struct link_list *write_list, *pause_list;
    struct neighbours writing, pausing, closing, ticking, sending;
};

struct log_slot {
    uint64_t key, until;
    uint64_t suppressed;
};

struct transport {
    struct event_base *base;
    struct transport_callbacks callbacks;
    struct transport_limits limits;
    struct blob *cluster_name;
    bool tcp_nodelay;
    uint64_t pause_us;
    struct tls_context *tls;
    struct renewal *renewal;

    struct link **links; /* by id */
    size_t link_count, link_capacity;
    link_id last_id;
    size_t accepted, raw; /* connections */
    struct link_list urgent, lazy, closed;
    struct link_list paused_by_host, paused_for_memory;
    /* So that no work grows with the number of idle links. */
    struct link_list ticking;  /* they may have a deadline */
    struct link_list sending;  /* the kernel may hold much of their output */
    uint64_t ticks, body_tick; /* the latter: when any body last grew by much */
    struct growth accepted_growth;
    uint64_t received_at, sent_at;

    struct listener *listener; /* NULL for a client or learner */
    bool is_exposed;

    struct event *tick, *end_of_pass, *lazy_timer;
    bool lazy_timer_set, had_input;
    uint8_t *read_buffer;
    size_t body_bytes, stash_bytes, arriving_bytes;
    struct transport_counters counters;
    struct log_slot log_slots[LOG_SLOTS];
};

#define NO_SENDER ((struct sender){NO_ID, 0})

static inline struct timeval timeval_of(uint64_t us) {
    return (struct timeval){(time_t)(us / 1000000), (suseconds_t)(us % 1000000)};
}

/* transport.c */
/* Makes sure that input_done follows. */
void transport_note_input(struct transport *transport);

/* link.c */
struct link *link_new(struct transport *transport);
struct link *link_find(const struct transport *transport, link_id id);
/* The one with the next higher id, or NULL. */
struct link *link_after(const struct transport *transport, link_id id);
/* Takes over the socket, even when it fails for want of memory. */
bool link_attach(struct link *link, int fd);
void link_detach(struct link *link);
/* Ends the connection at once. The link itself lasts until the end of the pass. */
void link_close(struct link *link);
void link_free(struct link *link);

/* deadlines.c */
uint64_t tick_us(const struct transport *transport);
void deadlines_on_tick(evutil_socket_t fd, short what, void *argument);
/* Called on whatever may start a wait. A link stops ticking by itself once it is at rest. */
void link_start_ticking(struct link *link);
void link_stop_ticking(struct link *link);
void link_tick(struct link *link);
/* Its peer has taken nothing for longer than it may pause. */
bool link_is_stalled(const struct link *link);

/* traffic.c */
void traffic_note_read(struct link *link, size_t bytes);
void traffic_note_written(struct link *link, size_t bytes);
void traffic_forget(struct link *link);

/* log.c */
void transport_log(struct transport *transport, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* Never held back, so only for what no peer can make happen. */
void transport_announce(struct transport *transport, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
void link_log(struct link *link, enum log_level level, const char *format, ...) PRINTF_LIKE(3, 4);
/* Logs the reason as an error and closes. */
void link_drop(struct link *link, const char *format, ...) PRINTF_LIKE(2, 3);

/* dial.c */
void dial_when_due(struct link *link, uint64_t now);
void dial_finish(struct link *link);
/* Ends a look-up or a connect that has had no answer. */
void dial_give_up(struct link *link);
/* While a connect has no answer: moves on if the name does. */
void dial_check_name(struct link *link);
/* Readies a closed link for its next attempt. */
void dial_reset(struct link *link);
void dialler_free(struct dialler *dialler);

/* accept.c */
bool accept_start(struct transport *transport, const struct transport_options *options,
                  struct error *error);
/* Makes a link of an accepted socket, or closes that. */
void accept_adopt(struct transport *transport, int fd, const union endpoint *remote);
bool accept_has_room_for_raw(const struct transport *transport);

/* renewal.c */
/* Sets up TLS, if the options ask for it. */
bool renewal_start(struct transport *transport, const struct transport_options *options,
                   struct error *error);
/* Before a handshake: takes up files that have changed since the last check. */
void renewal_look(struct transport *transport);
void renewal_free(struct renewal *renewal);

/* handshake.c */
void handshake_begin(struct link *link);
/* Whether the bytes now arriving are the TLS handshake's, and were dealt with. */
bool handshake_secure(struct link *link);
/* Returns how many of a connection's first bytes it took. */
size_t handshake_open(struct link *link, const uint8_t *bytes, size_t size);
void handshake_hello(struct link *link, const struct message *hello);
/* Like link_drop, but tells the peer too. */
void link_refuse(struct link *link, const char *format, ...) PRINTF_LIKE(2, 3);

/* receive.c */
void link_on_readable(evutil_socket_t fd, short what, void *argument);
/* Has the loop go on with input that is no longer in the socket. */
void link_read_held_input(struct link *link);

/* input.c */
/* A link keeps its place in line until it has got somewhere. NULL takes it out. */
void input_wait_in(struct link *link, struct link_list *line);
void input_pause(struct link *link, struct link_list *line);
/* Takes only the head from `start`. NULL if that has paused or closed the link. */
struct body *input_begin_body(struct link *link, size_t place, struct decoder start, size_t size);
/* So many of the missing bytes are now in place. */
void input_grow_body(struct link *link, size_t size);
void input_drop_body(struct link *link, size_t place);
/* Whatever is read may have to be stashed, so reads are tiny while there is no room for that. */
size_t input_read_size(const struct link *link);
void input_stash(struct link *link, const uint8_t *bytes, size_t size);
void input_drop_stash(struct link *link);
void link_clear_input(struct link *link);

/* lanes.c */
enum lane_id lane_for(const struct link *link, enum message_type type);
/* Straight into the outbox, if nothing waits and it fits. Both are false when memory is short,
 * after which only lanes_put leaves the queues sound. */
bool lanes_put(struct link *link, enum lane_id id, struct sender sender, const struct frame *frame,
               struct frame_size size);
bool lanes_fill_outbox(struct link *link);
size_t lanes_bytes(const struct link *link);
void lanes_clear(struct link *link);

/* quantum.c */
size_t link_quantum(const struct link *link);
void quantum_start(struct connection *connection);
/* Starts small again, unless the link was measured lately. */
void quantum_begin_backlog(struct connection *connection);
/* After the socket has taken a whole quantum: whether it is ready for the next. */
bool quantum_left_at_once(struct connection *connection);
void quantum_wait(struct connection *connection);
void quantum_end_wait(struct connection *connection);

/* send.c */

void send_stop(struct transport *transport);
void link_on_writable(evutil_socket_t fd, short what, void *argument);
/* The lanes have waited for the hello, which says whether the peer takes fragments. */
void link_open(struct link *link);
void link_write(struct link *link);
size_t link_queued_bytes(const struct link *link);
void link_clear_output(struct link *link);
/* Gives back the memory of queues that are empty. */
void link_shrink_output(struct link *link);

#endif
