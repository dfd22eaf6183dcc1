/* Accepting, and deciding who keeps a connection when there are too many. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { ACCEPTS_PER_PASS = 8, SPARE_DESCRIPTORS = 512 };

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

bool accept_has_room_for_raw(const struct transport *transport) {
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

void accept_adopt(struct transport *transport, int fd, const union endpoint *remote) {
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

static void on_acceptable(void *context, int listener) {
    struct transport *transport = context;
    /* Too many at once would evict each other before any had been heard. */
    size_t most = transport->accepted < 4 * ACCEPTS_PER_PASS ? 1 : ACCEPTS_PER_PASS;
    for (size_t i = 0; i < most; i++) {
        union endpoint remote = {0};
        int fd = accept4(listener, &remote.any, &(socklen_t){sizeof remote},
                         SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            accept_adopt(transport, fd, &remote);
            continue;
        }
        /* Only the first try shows that someone is waiting. */
        int failure = errno;
        if (i || failure == EAGAIN || failure == EINTR || failure == ECONNABORTED)
            return;
        transport_log(transport, LEVEL_ERROR, "cannot accept a connection: %s", strerror(failure));
        if ((failure != EMFILE && failure != ENFILE) || !make_room(transport))
            listener_rest(transport->listener);
        return;
    }
}

static void on_bound(void *context, const union endpoint *endpoint) {
    struct transport *transport = context;
    if (transport->tls || transport->is_exposed || endpoint_is_loopback(endpoint))
        return;
    transport->is_exposed = true;
    transport_log(transport, LEVEL_INFO,
                  "warning: listening on %s without TLS, so whoever can reach it can read and "
                  "change the log; set tls-ca, tls-cert and tls-key",
                  endpoint_text(endpoint).text);
}

static void on_log(void *context, enum log_level level, const char *text) {
    transport_log(context, level, "%s", text);
}

bool accept_start(struct transport *transport, const struct transport_options *options,
                  struct error *error) {
    if (!options->listen_count)
        return true;
    struct listener_options listening = {.addresses = options->listen,
                                         .count = options->listen_count,
                                         .members = options->members,
                                         .context = transport,
                                         .acceptable = on_acceptable,
                                         .bound = on_bound,
                                         .log = on_log};
    transport->listener = listener_new(transport->base, &listening, error);
    return transport->listener != NULL;
}
