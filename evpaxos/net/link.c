/* A link's life: its place in the table, and its socket. */
#include "evpaxos/net/link.h"

#include "paxos/base/array.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct link *link_new(struct transport *transport) {
    struct link **links = array_make_room(transport->links, transport->link_count,
                                          &transport->link_capacity, sizeof *links);
    if (!links)
        return NULL;
    transport->links = links;
    struct link *link = malloc(sizeof *link);
    if (!link)
        return NULL;
    *link = (struct link){.transport = transport, .id = ++transport->last_id, .sender = NO_SENDER};
    link->connection.fd = -1;
    link->outbox.total = link->sealed.total = &transport->counters.queued_bytes;
    for (size_t id = 0; id < LANES; id++)
        link->lanes[id].bytes.total = link->outbox.total;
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

struct link *link_after(const struct transport *transport, link_id id) {
    size_t at = position_of(transport, id + 1);
    return at < transport->link_count ? transport->links[at] : NULL;
}

bool link_attach(struct link *link, int fd) {
    struct transport *transport = link->transport;
    socket_prepare(fd, transport->tcp_nodelay);
    link->connection = (struct connection){
        .fd = fd,
        .readable = event_new(transport->base, fd, EV_READ | EV_PERSIST, link_on_readable, link),
        .writable = event_new(transport->base, fd, EV_WRITE | EV_PERSIST, link_on_writable, link),
        .sender = NO_SENDER,
        .read_tick = transport->ticks,
    };
    link_start_ticking(link);
    transport->counters.connections++;
    transport->accepted += !link->dialler;
    return link->connection.readable && link->connection.writable;
}

void link_detach(struct link *link) {
    struct connection *connection = &link->connection;
    link_clear_input(link);
    traffic_forget(link);
    link->transport->raw -= link->state == LINK_RAW;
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
    LINKS_APPEND(&link->transport->closed, link, closing);
    event_active(link->transport->end_of_pass, 0, 0);
}

void link_free(struct link *link) {
    struct transport *transport = link->transport;
    link_clear_output(link);
    link_detach(link);
    link_stop_ticking(link);
    dialler_free(link->dialler);
    size_t at = position_of(transport, link->id);
    transport->link_count--;
    memmove(&transport->links[at], &transport->links[at + 1],
            (transport->link_count - at) * sizeof *transport->links);
    free(link);
}
