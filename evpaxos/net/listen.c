/* Listening, and deciding who keeps a connection when there are too many. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { ACCEPTS_PER_PASS = 8, REST_US = 100 * 1000, SPARE_DESCRIPTORS = 512 };

static size_t descriptor_limit(void) {
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) || limit.rlim_cur > INT32_MAX ? INT32_MAX
                                                                          : limit.rlim_cur;
}

/* Accepted connections stay below this descriptor. The rest are for the store and for dialling. */
static size_t descriptor_ceiling(size_t limit) {
    return limit - (limit / 2 < SPARE_DESCRIPTORS ? limit / 2 : SPARE_DESCRIPTORS);
}

/* A new descriptor is the lowest free one, so it shows how many the whole process uses. A few
 * connections are let in regardless, or an application with many files would have no peers. */
static bool is_crowded(const struct transport *transport, int fd) {
    size_t limit = descriptor_limit();
    return transport->accepted >= transport->limits.connections ||
           ((size_t)fd >= descriptor_ceiling(limit) && transport->accepted >= limit / 8);
}

bool listen_has_room_for_raw(const struct transport *transport) {
    size_t room = descriptor_ceiling(descriptor_limit());
    if (room > transport->limits.connections)
        room = transport->limits.connections;
    return transport->raw < room / 2;
}

/* The oldest stranger, or else the longest idle of the peers, which dial again when they need to.
 * A raw submitter would not, so it stays. */
static struct link *least_missed(const struct transport *transport) {
    struct link *idlest = NULL;
    uint64_t longest = SILENCE_TICKS;
    for (size_t i = 0; i < transport->link_count; i++) {
        struct link *link = transport->links[i];
        if (link->dialler || link->state == LINK_CLOSED || link->state == LINK_RAW)
            continue;
        if (link->state != LINK_OPEN)
            return link;
        uint64_t idle = transport->ticks - link->connection.read_tick;
        if (idle > longest) {
            idlest = link;
            longest = idle;
        }
    }
    return idlest;
}

static bool make_room(struct transport *transport) {
    struct link *link = least_missed(transport);
    if (link)
        link_drop(link, "closed: it is idle, and there are too many connections");
    return link != NULL;
}

/* Or each newcomer would take one more of the spare descriptors, and leave a hole below. */
static int move_down(int fd) {
    int lowest = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (lowest < 0)
        return fd;
    close(lowest < fd ? fd : lowest);
    return lowest < fd ? lowest : fd;
}

void listen_adopt(struct transport *transport, int fd, const union endpoint *remote) {
    bool welcome = !is_crowded(transport, fd);
    if (!welcome && make_room(transport)) {
        welcome = true;
        fd = move_down(fd);
    }
    struct link *link = link_new(transport);
    if (!link) {
        transport_log(transport, LEVEL_ERROR, "cannot accept a connection: out of memory");
        close(fd);
        return;
    }
    link->remote = *remote;
    link->state = LINK_OPENING;
    if (!link_attach(link, fd) || event_add(link->connection.readable, NULL))
        link_drop(link, "closed: out of memory");
    else if (!welcome)
        link_drop(link, "refused: there are too many connections (%zu); see ulimit -n",
                  transport->accepted - 1);
}

static void rest(struct transport *transport) {
    struct timeval wait = timeval_of(REST_US);
    if (evtimer_add(transport->listen_again, &wait))
        return;
    for (size_t i = 0; i < transport->listener_count; i++)
        event_del(transport->listeners[i].acceptable);
}

static void on_rested(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct transport *transport = argument;
    for (size_t i = 0; i < transport->listener_count; i++)
        if (event_add(transport->listeners[i].acceptable, NULL))
            rest(transport);
}

static void on_acceptable(evutil_socket_t listener, short what, void *argument) {
    (void)what;
    struct transport *transport = argument;
    /* Too many at once would evict each other before any had been heard. */
    size_t most = transport->accepted < 4 * ACCEPTS_PER_PASS ? 1 : ACCEPTS_PER_PASS;
    for (size_t i = 0; i < most; i++) {
        union endpoint remote = {0};
        int fd = accept4(listener, &remote.any, &(socklen_t){sizeof remote},
                         SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            listen_adopt(transport, fd, &remote);
            continue;
        }
        /* Only the first try shows that someone is waiting. */
        int failure = errno;
        if (i || failure == EAGAIN || failure == EINTR || failure == ECONNABORTED)
            return;
        transport_log(transport, LEVEL_ERROR, "cannot accept a connection: %s", strerror(failure));
        /* The listener stays readable, so going straight back to it would spin. */
        if ((failure != EMFILE && failure != ENFILE) || !make_room(transport))
            rest(transport);
        return;
    }
}

static bool is_bound(const struct transport *transport, const union endpoint *endpoint) {
    for (size_t i = 0; i < transport->listener_count; i++)
        if (endpoint_equals(&transport->listeners[i].endpoint, endpoint))
            return true;
    return false;
}

/* Returns 0 or an errno, and fills in the port if that was 0. */
static int bind_endpoint(struct transport *transport, union endpoint *endpoint) {
    if (is_bound(transport, endpoint))
        return 0;
    int fd = socket(endpoint->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    if (evutil_make_listen_socket_reuseable(fd) ||
        bind(fd, &endpoint->any, endpoint_size(endpoint)) || listen(fd, SOMAXCONN) ||
        getsockname(fd, &endpoint->any, &(socklen_t){sizeof *endpoint})) {
        int failure = errno;
        close(fd);
        return failure;
    }
    struct event *acceptable =
        event_new(transport->base, fd, EV_READ | EV_PERSIST, on_acceptable, transport);
    if (!acceptable) {
        close(fd);
        return ENOMEM;
    }
    transport->listeners[transport->listener_count++] = (struct listener){*endpoint, acceptable};
    return event_add(acceptable, NULL) ? ENOMEM : 0;
}

static bool bind_address(struct transport *transport, const struct address *address, uint16_t *port,
                         struct error *error) {
    struct endpoints endpoints;
    if (!lookup_blocking(address, &endpoints, error))
        return false;
    *port = address->port;
    bool bound = false;
    for (size_t i = 0; i < endpoints.count; i++) {
        union endpoint *endpoint = &endpoints.items[i];
        *(endpoint->any.sa_family == AF_INET ? &endpoint->v4.sin_port : &endpoint->v6.sin6_port) =
            htons(*port);
        int failure = bind_endpoint(transport, endpoint);
        if (failure == EADDRNOTAVAIL || failure == EAFNOSUPPORT)
            continue;
        if (failure)
            return error_set(error, "%s%s", strerror(failure),
                             failure == EADDRINUSE ? "; is this node running already?" : "");
        *port = endpoint_address(endpoint).port;
        bound = true;
    }
    return bound || error_set(error, "that is not an address of this machine; "
                                     "check the node's id, or set listen-address");
}

static void warn_if_exposed(struct transport *transport) {
    for (size_t i = 0; i < transport->listener_count && !transport->tls; i++) {
        const union endpoint *endpoint = &transport->listeners[i].endpoint;
        if (endpoint_is_loopback(endpoint))
            continue;
        char text[ADDRESS_TEXT_BYTES];
        struct address address = endpoint_address(endpoint);
        address_to_text(&address, text);
        transport_log(transport, LEVEL_INFO,
                      "warning: listening on %s without TLS, so whoever can reach it can read and "
                      "change the log; set tls-ca, tls-cert and tls-key",
                      text);
        return;
    }
}

bool listen_start(struct transport *transport, const struct transport_options *options,
                  struct error *error) {
    INVARIANT(options->listen_count <= MAX_LISTENERS);
    transport->listen_again = evtimer_new(transport->base, on_rested, transport);
    if (!transport->listen_again)
        return error_set(error, "out of memory");
    for (size_t i = 0; i < options->listen_count; i++) {
        if (!bind_address(transport, &options->listen[i], &transport->ports[i], error)) {
            char text[ADDRESS_TEXT_BYTES];
            address_to_text(&options->listen[i], text);
            return error_wrap(error, "cannot listen on %s", text);
        }
    }
    warn_if_exposed(transport);
    return true;
}

void listen_stop(struct transport *transport) {
    for (size_t i = 0; i < transport->listener_count; i++) {
        int fd = event_get_fd(transport->listeners[i].acceptable);
        event_free(transport->listeners[i].acceptable);
        close(fd);
    }
    if (transport->listen_again)
        event_free(transport->listen_again);
}
