/* The node's links, over TCP or TLS on a libevent loop. docs/wire.md gives the format and limits.
 *
 * Only `log` and `fingerprint` are ever called from within a function below; the other callbacks
 * come from the loop. A callback may call any of these functions but transport_free, which only
 * `input_done` may call. */
#ifndef EVPAXOS_NET_TRANSPORT_H
#define EVPAXOS_NET_TRANSPORT_H

#include "evpaxos/net/listener.h"
#include "evpaxos/net/tls_name.h"
#include "paxos/node.h"

struct event_base;
struct transport;

struct transport_callbacks {
    void *context;
    /* The message is borrowed. Its blobs may be retained. */
    void (*message)(void *context, link_id link, const struct message *message);
    /* As node_link_up and node_link_down. Neither comes for a link that was hung up. */
    void (*link_up)(void *context, link_id link);
    void (*link_down)(void *context, link_id link);
    /* A value from LibPaxos3's paxos_submit, borrowed and unaligned. Returning false pauses its
     * connection, and the value is offered again after transport_resume. NULL where the node takes
     * no submits: such a connection is then logged and closed. */
    bool (*raw_submit)(void *context, const void *value, size_t size);
    /* Follows the callbacks above, once for each pass of the loop: time to step and flush. */
    void (*input_done)(void *context);
    /* node_fingerprint, asked for at each handshake. */
    uint64_t (*fingerprint)(void *context);
    /* One printable line, already rate-limited. */
    void (*log)(void *context, enum log_level level, const char *text);
};

/* Only tests change these. */
struct transport_limits {
    size_t connections;       /* accepted ones; fewer if descriptors are short */
    size_t link_queue_bytes;  /* waiting to leave in one lane of a link */
    size_t total_queue_bytes; /* and on all links */
    size_t total_input_bytes; /* of unfinished frames on all links */
    uint64_t handshake_us;    /* to connect and to say hello */
    uint64_t silence_us;      /* after which a connection that owes an answer is replaced */
    uint64_t records_per_key; /* that TLS seals before it moves on to the next */
};

enum { MAX_CLUSTER_NAME = 255 };

/* transport_new copies what it needs. */
struct transport_options {
    const char *cluster_name; /* NULL is the same as "" */
    /* These three as in listener_options. A client or learner has no address. */
    struct address listen[MAX_LISTENERS];
    size_t listen_count;
    struct membership *members;
    bool tcp_nodelay;
    uint64_t pause_us; /* how long a healthy peer may leave its loop unserved */
    const char *tls_ca, *tls_cert, *tls_key; /* paths with %i already replaced; all or none */
    struct tls_names tls_names;
    /* The roles that this node plays under `id`, which its own certificate must allow. */
    int id;
    bool acceptor, proposer;
    struct transport_limits limits;
};

struct transport_counters {
    uint64_t bytes_sent, bytes_received;
    uint64_t messages_dropped;    /* for a full queue */
    uint64_t connections_refused; /* for any reason that was worth a log line */
    size_t connections;           /* open now */
    size_t queued_bytes, input_bytes;
    int64_t tls_expires_at;  /* of its certificate or a CA above it, as Unix time; 0 without TLS */
    bool tls_files_unusable; /* they have changed, but the old ones stay in use */
};

struct transport_options transport_default_options(void);
/* Binds as listener_new does, and dials nobody until it listens. NULL on failure. */
struct transport *transport_new(struct event_base *base, const struct transport_options *options,
                                const struct transport_callbacks *callbacks, struct error *error);
/* Writes what the sockets take without waiting, and closes them. No callbacks. Takes NULL. */
void transport_free(struct transport *transport);
/* The same without writing, for a child of fork, whose sockets are also its parent's. */
void transport_discard(struct transport *transport);

/* The effects of paxos/node.h. A link that is unknown or gone is ignored. */
link_id transport_dial(struct transport *transport, const struct address *address);
void transport_hang_up(struct transport *transport, link_id id);
/* The wrong peer has answered on a dialled link. Logs the reason, drops the connection, and dials
 * again after a fresh look-up, trying the name's other addresses first. */
void transport_reconnect(struct transport *transport, link_id id, const char *reason);
/* Only queues the message, retaining its large blobs. Order is kept only within a lane. */
void transport_send(struct transport *transport, link_id id, const struct message *message,
                    bool urgent);
/* False while about 16 MiB of pages wait on the link, or anything waits for it to connect. */
bool transport_has_room_for_page(const struct transport *transport, link_id id);
/* There is no such room, or values wait behind a full socket. */
bool transport_congested(const struct transport *transport, link_id id);
/* Times are on clock_us. It asks the kernel, so call it only when a timeout is about to expire.
 * NO_LINK gives the latest times and the sums over all links. For those, the kernel is asked only
 * about the output of links that may have 4 KiB or more in it. */
struct link_traffic transport_traffic(struct transport *transport, link_id id);

/* Gives each link with messages due one write. Call it after every node_step. */
void transport_flush(struct transport *transport);
/* Also writes the messages that would wait for company. */
void transport_flush_all(struct transport *transport);
/* Lets paused raw submitters go on, from the loop. Cheap when none is paused. */
void transport_resume(struct transport *transport);

/* The port that listen[index] got. */
uint16_t transport_port(const struct transport *transport, size_t index);
struct transport_counters transport_counters(const struct transport *transport);

#endif
