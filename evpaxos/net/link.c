/* A link's life: its place in the table, its socket, and its deadlines. */
#include "evpaxos/net/link.h"

#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    RECEIPT_TICKS = 2,
    STUCK_TICKS = 8 * SILENCE_TICKS,
    /* Beyond this, unsent bytes wait with us, where they count as congestion and are bounded. */
    KERNEL_UNSENT_BYTES = 512 << 10,
    KEEPALIVE_IDLE_S = 60,
    KEEPALIVE_INTERVAL_S = 10,
};

struct link *link_new(struct transport *transport) {
    if (transport->link_count == transport->link_capacity) {
        size_t capacity = transport->link_capacity ? 2 * transport->link_capacity : 8;
        struct link **links = realloc(transport->links, capacity * sizeof *links);
        if (!links)
            return NULL;
        transport->links = links;
        transport->link_capacity = capacity;
    }
    struct link *link = malloc(sizeof *link);
    if (!link)
        return NULL;
    *link = (struct link){.transport = transport, .id = ++transport->last_id, .sender = NO_SENDER};
    link->connection.fd = -1;
    link->outbox.total = link->sealed.total = &transport->counters.queued_bytes;
    transport->links[transport->link_count++] = link;
    return link;
}

static size_t position_of(const struct transport *transport, link_id id) {
    size_t low = 0, high = transport->link_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (transport->links[middle]->id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct link *link_find(const struct transport *transport, link_id id) {
    size_t at = position_of(transport, id);
    struct link *link = at < transport->link_count ? transport->links[at] : NULL;
    return link && link->id == id && !link->hung_up ? link : NULL;
}

/* A link works without any of these, so a refusal is not an error. */
static void tune(int fd, int level, int option, int value) {
    setsockopt(fd, level, option, &value, sizeof value);
}

bool link_attach(struct link *link, int fd) {
    struct transport *transport = link->transport;
    tune(fd, IPPROTO_TCP, TCP_NODELAY, transport->tcp_nodelay);
    tune(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, KERNEL_UNSENT_BYTES);
    /* For peers that vanish while the link is idle, which receipts cannot notice. */
    tune(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    tune(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    tune(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    link->connection = (struct connection){
        .fd = fd,
        .readable = event_new(transport->base, fd, EV_READ | EV_PERSIST, link_on_readable, link),
        .writable = event_new(transport->base, fd, EV_WRITE | EV_PERSIST, link_on_writable, link),
        .sender = NO_SENDER,
    };
    transport->counters.connections++;
    transport->accepted += !link->dialler;
    return link->connection.readable && link->connection.writable;
}

void link_detach(struct link *link) {
    struct connection *connection = &link->connection;
    link_clear_input(link);
    outbox_clear(&link->sealed);
    tls_free(connection->tls);
    if (connection->readable)
        event_free(connection->readable);
    if (connection->writable)
        event_free(connection->writable);
    if (connection->fd >= 0) {
        close(connection->fd);
        link->transport->counters.connections--;
        link->transport->accepted -= !link->dialler;
    }
    *connection = (struct connection){.fd = -1};
}

void link_close(struct link *link) {
    if (link->state == LINK_CLOSED)
        return;
    /* Until it has connected, a link's queue is whole and can wait for the next attempt. */
    if (link->state > LINK_CONNECTING)
        link_clear_output(link);
    link_detach(link);
    link->state = LINK_CLOSED;
    TAILQ_INSERT_TAIL(&link->transport->closed, link, closing);
    event_active(link->transport->end_of_pass, 0, 0);
}

void link_free(struct link *link) {
    struct transport *transport = link->transport;
    link_clear_output(link);
    link_detach(link);
    dialler_free(link->dialler);
    size_t at = position_of(transport, link->id);
    transport->link_count--;
    memmove(&transport->links[at], &transport->links[at + 1],
            (transport->link_count - at) * sizeof *transport->links);
    free(link);
}

static void check_handshake(struct link *link) {
    const struct transport *transport = link->transport;
    struct connection *connection = &link->connection;
    bool mute = !link->dialler && link->state == LINK_OPENING && !connection->input.head_size;
    /* A LibPaxos3 client may connect long before its first submit. */
    if (mute && !transport->tls && transport->callbacks.raw_submit)
        return;
    uint64_t age_us = connection->age_ticks++ * (transport->limits.silence_us / SILENCE_TICKS);
    if (age_us < transport->limits.handshake_us)
        return;
    if (link->state == LINK_RESOLVING) {
        link_log(link, LEVEL_ERROR, "looking up %s takes too long", link->dialler->address.host);
    } else if (link->state == LINK_CONNECTING) {
        link_log(link, LEVEL_DEBUG, "cannot connect: no answer");
        link->dialler->first += link->dialler->tried;
    } else if (link->dialler) {
        link_log(link, LEVEL_INFO,
                 "no hello came in time: the peer is stalled, or is not fpaxos "
                 "(LibPaxos3 nodes cannot join this cluster)");
    } else if (link->state != LINK_REFUSING) {
        link_drop(link, "closed: it did not finish the handshake in time");
    }
    link_close(link);
}

static void check_silence(struct link *link) {
    struct connection *connection = &link->connection;
    bool listening = !connection->input.paused;
    if (listening && (connection->awaits_receipt || connection->blocked) &&
        ++connection->waiting_ticks > SILENCE_TICKS) {
        link_log(link, LEVEL_INFO, "closed: it has stopped answering");
        link_close(link);
    } else if (connection->blocked) {
        if (++connection->stuck_ticks > STUCK_TICKS)
            link_drop(link, "closed: it has stopped reading");
    } else if ((connection->owes_receipt || !listening) &&
               ++connection->owing_ticks >= RECEIPT_TICKS && outbox_reserve(&link->outbox, 1, 0)) {
        outbox_copy(&link->outbox, &(uint8_t){WIRE_RECEIPT}, 1);
        link_write(link);
    } else if (!link->outbox.size) {
        outbox_clear(&link->outbox);
        outbox_clear(&link->sealed);
    }
}

void link_tick(struct link *link) {
    struct connection *connection = &link->connection;
    if (link->state == LINK_IDLE || link->state == LINK_CLOSED)
        return;
    connection->idle_ticks++;
    if (connection->input.body && !connection->input.paused &&
        ++connection->body_ticks > SILENCE_TICKS &&
        !TAILQ_EMPTY(&link->transport->paused_for_memory))
        link_drop(link, "closed: its unfinished frame holds memory that others are waiting for");
    else if (link->state == LINK_OPEN)
        check_silence(link);
    else if (link->state != LINK_RAW)
        check_handshake(link);
}
