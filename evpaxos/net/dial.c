/* Dialled links: looking up, connecting, and trying again. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_BACK_OFF_US = 10 * 1000,
    LAST_BACK_OFF_US = 200 * 1000,
    /* What outlasts a failed attempt. The protocol repeats whatever still matters. */
    KEPT_QUEUE_BYTES = 64 << 10,
    KEPT_QUEUE_US = 1000 * 1000,
};

/* Returns 0 once connecting has begun, and otherwise an errno. */
static int start_connecting(struct link *link) {
    int fd = socket(link->remote.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    /* Or the port that this socket is given could keep a node on this host from starting. */
    evutil_make_listen_socket_reuseable(fd);
    if (!link_attach(link, fd))
        return ENOMEM;
    if (connect(fd, &link->remote.any, endpoint_size(&link->remote)) && errno != EINPROGRESS)
        return errno;
    return event_add(link->connection.writable, NULL) ? ENOMEM : 0;
}

static void try_next_endpoint(struct link *link, int failure) {
    struct dialler *dialler = link->dialler;
    const struct endpoints *endpoints = &dialler->endpoints;
    link->state = LINK_CONNECTING;
    while (dialler->tried < endpoints->count) {
        link_detach(link);
        link->remote = endpoints->items[(dialler->first + dialler->tried++) % endpoints->count];
        failure = start_connecting(link);
        if (!failure)
            return;
    }
    bool ours = failure == EMFILE || failure == ENFILE || failure == ENOMEM;
    link_log(link, ours ? LEVEL_ERROR : LEVEL_DEBUG, "cannot connect: %s", strerror(failure));
    link_close(link);
}

void dial_finish(struct link *link) {
    int fd = link->connection.fd, failure = 0;
    union endpoint local = {0};
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure}) ||
        getsockname(fd, &local.any, &(socklen_t){sizeof local}))
        failure = errno;
    /* TCP connects a socket to itself if it is given the very port where nobody listens. */
    if (!failure && endpoint_equals(&local, &link->remote))
        failure = ECONNREFUSED;
    if (!failure &&
        (event_del(link->connection.writable) || event_add(link->connection.readable, NULL)))
        failure = ENOMEM;
    if (failure)
        try_next_endpoint(link, failure);
    else
        handshake_begin(link);
}

static void on_looked_up(void *context, const struct endpoints *found, const char *failure) {
    struct link *link = context;
    link->dialler->lookup = NULL;
    if (link->state != LINK_RESOLVING)
        return;
    if (failure) {
        link_log(link, LEVEL_ERROR, "cannot look up %s: %s", link->dialler->address.host, failure);
        link_close(link);
        return;
    }
    link->dialler->endpoints = *found;
    try_next_endpoint(link, 0);
}

static void begin_attempt(struct link *link) {
    struct dialler *dialler = link->dialler;
    dialler->tried = 0;
    if (lookup_numeric(&dialler->address, &dialler->endpoints)) {
        try_next_endpoint(link, 0);
        return;
    }
    link->state = LINK_RESOLVING;
    /* One that outlasted the last attempt serves this one, so a link has one thread at most. */
    if (!dialler->lookup)
        dialler->lookup =
            lookup_start(link->transport->base, &dialler->address, on_looked_up, link);
    if (!dialler->lookup)
        on_looked_up(link, NULL, "out of memory, descriptors or threads");
}

static void on_retry(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct link *link = argument;
    if (link->state == LINK_IDLE && link->outbox.size)
        begin_attempt(link);
}

void dial_when_due(struct link *link, uint64_t now) {
    struct dialler *dialler = link->dialler;
    if (evtimer_pending(dialler->retry, NULL))
        return;
    if (now >= dialler->retry_at) {
        begin_attempt(link);
        return;
    }
    struct timeval wait = timeval_of(dialler->retry_at - now);
    if (evtimer_add(dialler->retry, &wait))
        link_clear_output(link);
}

void dial_reset(struct link *link) {
    struct dialler *dialler = link->dialler;
    uint64_t now = clock_us(), doubled = 2 * dialler->back_off_us;
    dialler->back_off_us = doubled < LAST_BACK_OFF_US ? doubled : LAST_BACK_OFF_US;
    if (!dialler->back_off_us)
        dialler->back_off_us = FIRST_BACK_OFF_US;
    dialler->retry_at = now + dialler->back_off_us;
    link->state = LINK_IDLE;
    if (link->outbox.size > KEPT_QUEUE_BYTES || now - dialler->queued_at > KEPT_QUEUE_US)
        link_clear_output(link);
    if (link->outbox.size)
        dial_when_due(link, now);
}

link_id transport_dial(struct transport *transport, const struct address *address) {
    struct link *link = link_new(transport);
    if (!link)
        return NO_LINK;
    link->reported = true;
    link->dialler = calloc(1, sizeof *link->dialler);
    if (link->dialler) {
        link->dialler->address = *address;
        link->dialler->retry = evtimer_new(transport->base, on_retry, link);
        if (link->dialler->retry)
            return link->id;
    }
    link_free(link);
    return NO_LINK;
}

void dialler_free(struct dialler *dialler) {
    if (!dialler)
        return;
    lookup_cancel(dialler->lookup);
    if (dialler->retry)
        event_free(dialler->retry);
    free(dialler);
}
