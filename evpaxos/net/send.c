/* From the host's messages to one write for each link. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <sys/timerfd.h>
#include <unistd.h>

enum {
    /* A message that is not urgent waits for company, unless its link has been quiet. */
    QUIET_US = 1000,
    LAZY_TIMER_US = 2000,
    LAZY_BYTES = 32 << 10,
    /* A lane may grow this far whatever the others hold, so that heartbeats get through. */
    ASSURED_QUEUE_BYTES = 8 << 10,
    WRITE_PIECES = 128,
    TURN_BYTES = 1 << 20, /* for one link, before the loop serves the others */
    QUEUED_PAGE_BYTES = 16 << 20,
};

static void list_in(struct link *link, struct link_list *list) {
    if (link->write_list == list)
        return;
    if (link->write_list)
        LINKS_REMOVE(link->write_list, link, writing);
    link->write_list = list;
    if (list)
        LINKS_APPEND(list, link, writing);
}

void link_clear_output(struct link *link) {
    list_in(link, NULL);
    lanes_clear(link);
    outbox_clear(&link->outbox);
    link->bytes_until_data_left = 0;
    link->sender = NO_SENDER;
    link->has_messages = false;
}

size_t link_queued_bytes(const struct link *link) {
    return lanes_bytes(link) + link->outbox.size + link->sealed.size;
}

void link_shrink_output(struct link *link) {
    if (link_queued_bytes(link))
        return;
    lanes_clear(link);
    outbox_clear(&link->outbox);
    outbox_clear(&link->sealed);
}

/* False if the connection is lost. */
static bool write_once(struct link *link, struct outbox *outbox) {
    struct connection *connection = &link->connection;
    struct iovec pieces[WRITE_PIECES];
    size_t count = outbox_peek(outbox, pieces, WRITE_PIECES);
    if (!count)
        return true;
    struct msghdr header = {.msg_iov = pieces, .msg_iovlen = count};
    ssize_t sent = count == 1
                       ? send(connection->fd, pieces->iov_base, pieces->iov_len, MSG_NOSIGNAL)
                       : sendmsg(connection->fd, &header, MSG_NOSIGNAL);
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    outbox_consume(outbox, (size_t)sent);
    traffic_note_written(link, (size_t)sent);
    /* A full socket has room again only because the peer has taken bytes. */
    if (connection->blocked)
        connection->waiting_ticks = 0;
    connection->awaits_receipt |= link->has_messages;
    connection->owes_receipt = false;
    connection->owing_ticks = connection->stuck_ticks = 0;
    return true;
}

static bool write_outbox(struct link *link) {
    struct connection *connection = &link->connection;
    size_t before = link->outbox.size;
    if ((connection->tls && link->state != LINK_SECURING &&
         !tls_seal(connection->tls, &link->outbox, link->transport->limits.records_per_key)) ||
        !write_once(link, connection->tls ? &link->sealed : &link->outbox))
        return false;
    size_t gone = before - link->outbox.size, *until = &link->bytes_until_data_left;
    *until -= gone < *until ? gone : *until;
    return true;
}

static bool has_backlog(const struct link *link) {
    return link->state == LINK_OPEN && lanes_bytes(link);
}

static bool write_backlog(struct link *link) {
    struct connection *connection = &link->connection;
    if (!connection->blocked)
        quantum_begin_backlog(connection);
    uint64_t enough = link->transport->counters.bytes_sent + TURN_BYTES;
    do {
        if (!lanes_fill_outbox(link)) {
            link_log(link, LEVEL_ERROR, "closed: out of memory");
            return false;
        }
        if (!write_outbox(link))
            return false;
    } while (lanes_bytes(link) && !link->outbox.size && !link->sealed.size &&
             link->transport->counters.bytes_sent < enough && quantum_left_at_once(connection));
    return true;
}

void link_open(struct link *link) {
    link->state = LINK_OPEN;
    quantum_start(&link->connection);
    if (lanes_bytes(link))
        list_in(link, &link->transport->urgent);
}

void link_write(struct link *link) {
    struct connection *connection = &link->connection;
    list_in(link, NULL);
    link_start_ticking(link);
    if (!(has_backlog(link) ? write_backlog(link) : write_outbox(link))) {
        link_close(link);
        return;
    }
    bool blocked = link->sealed.size || (link->outbox.size && link->state != LINK_SECURING) ||
                   has_backlog(link);
    if (blocked)
        quantum_wait(connection);
    link->has_messages &= link_queued_bytes(link) > 0;
    if (blocked != connection->blocked) {
        connection->blocked = blocked;
        if (blocked ? event_add(connection->writable, NULL) : event_del(connection->writable))
            link_drop(link, "closed: out of memory");
    }
    if (!blocked && link->state == LINK_REFUSING)
        shutdown(connection->fd, SHUT_WR);
}

void link_on_writable(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct link *link = argument;
    if (link->state == LINK_CONNECTING) {
        dial_finish(link);
        return;
    }
    if (link->state == LINK_OPEN)
        quantum_end_wait(&link->connection);
    link_write(link);
}

static bool is_connected(const struct link *link) {
    return link->state >= LINK_OPENING && link->state <= LINK_OPEN;
}

static void serve(struct link *link, uint64_t now) {
    list_in(link, NULL);
    if (is_connected(link)) {
        link->connection.written_at = now;
        link_write(link);
    } else if (link->state == LINK_IDLE) {
        dial_when_due(link, now);
    }
}

static void serve_all(struct link_list *list, uint64_t now) {
    while (list->first)
        serve(list->first, now);
}

static void on_lazy_timer(evutil_socket_t fd, short what, void *argument) {
    (void)what;
    struct transport *transport = argument;
    uint64_t expirations;
    if (read(fd, &expirations, sizeof expirations) < 0)
        return;
    transport->lazy_timer_set = false;
    serve_all(&transport->lazy, clock_us());
}

/* The timer is a descriptor because the caller's loop may keep time only to 4 ms. It is made at
 * first use, since clients have none. */
static bool make_lazy_timer(struct transport *transport) {
    int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (fd < 0)
        return false;
    struct event *timer =
        event_new(transport->base, fd, EV_READ | EV_PERSIST, on_lazy_timer, transport);
    if (timer && !event_add(timer, NULL)) {
        transport->lazy_timer = timer;
        return true;
    }
    if (timer)
        event_free(timer);
    close(fd);
    return false;
}

void transport_flush(struct transport *transport) {
    if (!transport->urgent.first && !transport->lazy.first)
        return;
    uint64_t now = clock_us();
    serve_all(&transport->urgent, now); /* first, so that a vote never waits behind a relay */
    for (struct link *link = transport->lazy.first, *next; link; link = next) {
        next = link->writing.next;
        if (now - link->connection.written_at >= QUIET_US || link_queued_bytes(link) >= LAZY_BYTES)
            serve(link, now);
    }
    if (!transport->lazy.first || transport->lazy_timer_set)
        return;
    struct itimerspec timer = {.it_value.tv_nsec = LAZY_TIMER_US * 1000};
    transport->lazy_timer_set =
        (transport->lazy_timer || make_lazy_timer(transport)) &&
        !timerfd_settime(event_get_fd(transport->lazy_timer), 0, &timer, NULL);
    if (!transport->lazy_timer_set)
        serve_all(&transport->lazy, now);
}

void transport_flush_all(struct transport *transport) {
    uint64_t now = clock_us();
    serve_all(&transport->urgent, now);
    serve_all(&transport->lazy, now);
}

void send_stop(struct transport *transport) {
    if (!transport->lazy_timer)
        return;
    int fd = event_get_fd(transport->lazy_timer);
    event_free(transport->lazy_timer);
    close(fd);
}

static bool close_a_stalled_link(struct transport *transport) {
    struct link *worst = NULL;
    for (struct link *link = transport->ticking.first; link; link = link->ticking.next)
        if (link_is_stalled(link) && (!worst || link_queued_bytes(link) > link_queued_bytes(worst)))
            worst = link;
    if (worst)
        link_drop(worst, "closed: it is not reading, and others need the memory of its queue");
    return worst != NULL;
}

/* Slow learners and clients leave a part for the members, whom this node dials. */
static size_t total_limit(const struct link *link) {
    size_t limit = link->transport->limits.total_queue_bytes;
    return link->dialler ? limit : limit - limit / 4;
}

static bool has_room(struct link *link, enum lane_id lane, size_t size) {
    struct transport *transport = link->transport;
    size_t queued = link->lanes[lane].bytes.size + size, limit = total_limit(link);
    if (lane != LANE_CONTROL)
        queued += link->outbox.size;
    if (queued <= ASSURED_QUEUE_BYTES)
        return true;
    if (queued > transport->limits.link_queue_bytes)
        return false;
    while (transport->counters.queued_bytes + size > limit)
        if (!close_a_stalled_link(transport) || link->state == LINK_CLOSED)
            return false;
    return true;
}

static bool enqueue(struct link *link, const struct message *message) {
    struct frame frame = frame_of(message);
    struct frame_size size = wire_measure(&frame);
    if (size.bytes > MAX_FRAME_BYTES || frame.entries.count > MAX_MESSAGE_ENTRIES) {
        link_log(link, LEVEL_ERROR, "a %s message is too large to send",
                 message_kind(message->type)->name);
        return false;
    }
    if (link->dialler && !is_connected(link) && !link_queued_bytes(link))
        link->dialler->queued_at = clock_us();
    enum lane_id lane = lane_for(link, message->type);
    struct sender sender = {(uint64_t)message->from, message->cluster};
    return has_room(link, lane, size.bytes) && lanes_put(link, lane, sender, &frame, size);
}

void transport_send(struct transport *transport, link_id id, const struct message *message,
                    bool urgent) {
    struct link *link = link_find(transport, id);
    if (!link || (!link->dialler && link->state != LINK_OPEN))
        return;
    if (!enqueue(link, message)) {
        transport->counters.messages_dropped++;
        return;
    }
    link->has_messages = true;
    if (link->connection.blocked)
        return;
    if (urgent)
        list_in(link, &transport->urgent);
    else if (!link->write_list)
        list_in(link, &transport->lazy);
}

static bool has_room_for_page(const struct link *link) {
    if (link->state != LINK_OPEN)
        return !lanes_bytes(link) && (is_connected(link) || !link->outbox.size);
    size_t pages = link->lanes[LANE_BULK].bytes.size;
    /* However many peers catch up, pages leave memory for the values that are being chosen. */
    return !pages || (pages < QUEUED_PAGE_BYTES &&
                      link->transport->counters.queued_bytes < total_limit(link) / 2);
}

bool transport_has_room_for_page(const struct transport *transport, link_id id) {
    const struct link *link = link_find(transport, id);
    return !link || has_room_for_page(link);
}

bool transport_congested(const struct transport *transport, link_id id) {
    const struct link *link = link_find(transport, id);
    return link && (!has_room_for_page(link) ||
                    (link->connection.blocked &&
                     (link->lanes[LANE_DATA].bytes.size || link->bytes_until_data_left)));
}

void transport_hang_up(struct transport *transport, link_id id) {
    struct link *link = link_find(transport, id);
    if (!link)
        return;
    link->hung_up = true;
    if (is_connected(link))
        link_write(link);
    link_close(link);
}
