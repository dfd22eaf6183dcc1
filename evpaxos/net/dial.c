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
    KEPT_ANSWER_US = 2000 * 1000, /* of a look-up that came too late for its attempt */
    /* After the wrong peer. Its hello resets the usual back-off, so this one is apart. */
    FIRST_REDIAL_US = 25 * 1000,
    LAST_REDIAL_US = 400 * 1000,
    REDIAL_FORGOTTEN_US = 10 * 1000 * 1000,
};

static uint64_t doubled(uint64_t us, uint64_t first, uint64_t last) {
    if (!us)
        return first;
    return 2 * us < last ? 2 * us : last;
}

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

static size_t position_among(const struct endpoints *endpoints, const union endpoint *endpoint) {
    size_t at = 0;
    while (at < endpoints->count && !endpoint_equals(&endpoints->items[at], endpoint))
        at++;
    return at;
}

static void try_endpoints(struct link *link) {
    struct dialler *dialler = link->dialler;
    size_t passed_over = position_among(&dialler->endpoints, &dialler->passed_over);
    dialler->first = passed_over < dialler->endpoints.count ? passed_over + 1 : 0;
    dialler->tried = 0;
    dialler->answered_at = 0;
    try_next_endpoint(link, 0);
}

/* A peer has seldom moved just because the name server is away. */
static void do_without_answer(struct link *link) {
    if (link->dialler->endpoints.count)
        try_endpoints(link);
    else
        link_close(link);
}

static void on_looked_up(void *context, const struct endpoints *found, const char *failure) {
    struct link *link = context;
    struct dialler *dialler = link->dialler;
    dialler->lookup = NULL;
    if (failure) {
        if (link->state != LINK_RESOLVING)
            return;
        link_log(link, LEVEL_ERROR, "cannot look up %s: %s", dialler->address.host, failure);
        do_without_answer(link);
        return;
    }
    dialler->endpoints = *found;
    bool moved = link->state == LINK_CONNECTING && !endpoints_have(found, &link->remote);
    if (link->state == LINK_RESOLVING || moved)
        try_endpoints(link);
    else if (link->state == LINK_IDLE || link->state == LINK_CLOSED)
        dialler->answered_at = clock_us();
}

/* One that outlasted the last attempt serves this one, so a link has one thread at most. */
static bool look_up(struct link *link) {
    struct dialler *dialler = link->dialler;
    if (!dialler->lookup)
        dialler->lookup =
            lookup_start(link->transport->base, &dialler->address, on_looked_up, link);
    return dialler->lookup != NULL;
}

void dial_check_name(struct link *link) {
    if (!lookup_numeric(&link->dialler->address, &(struct endpoints){0}))
        look_up(link);
}

void dial_give_up(struct link *link) {
    if (link->state == LINK_RESOLVING) {
        link_log(link, LEVEL_ERROR, "looking up %s takes too long", link->dialler->address.host);
        do_without_answer(link);
    } else {
        link_log(link, LEVEL_DEBUG, "cannot connect: no answer");
        link->dialler->passed_over = link->remote;
        link_close(link);
    }
}

static void begin_attempt(struct link *link) {
    struct dialler *dialler = link->dialler;
    struct endpoints numeric;
    const struct listener *listener = link->transport->listener;
    /* Until its name is this machine's, this process may be a second one under a member's id. */
    if (listener && !listener_is_ready(listener)) {
        link_close(link);
    } else if (lookup_numeric(&dialler->address, &numeric)) {
        dialler->endpoints = numeric;
        try_endpoints(link);
    } else if (dialler->answered_at && clock_us() - dialler->answered_at < KEPT_ANSWER_US) {
        try_endpoints(link);
    } else {
        link->state = LINK_RESOLVING;
        link_start_ticking(link);
        if (!look_up(link))
            on_looked_up(link, NULL, "out of memory, descriptors or threads");
    }
}

static bool wants_connection(const struct link *link) {
    return link_queued_bytes(link) || link->dialler->insists;
}

static void on_retry(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct link *link = argument;
    if (link->state == LINK_IDLE && wants_connection(link))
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
    uint64_t now = clock_us();
    dialler->back_off_us = doubled(dialler->back_off_us, FIRST_BACK_OFF_US, LAST_BACK_OFF_US);
    if (dialler->retry_at < now + dialler->back_off_us)
        dialler->retry_at = now + dialler->back_off_us;
    link->state = LINK_IDLE;
    if (link_queued_bytes(link) > KEPT_QUEUE_BYTES || now - dialler->queued_at > KEPT_QUEUE_US)
        link_clear_output(link);
    if (wants_connection(link))
        dial_when_due(link, now);
}

void transport_reconnect(struct transport *transport, link_id id, const char *reason) {
    struct link *link = link_find(transport, id);
    if (!link || !link->dialler || link->state != LINK_OPEN)
        return;
    struct dialler *dialler = link->dialler;
    uint64_t now = clock_us();
    if (now - dialler->redialled_at > REDIAL_FORGOTTEN_US)
        dialler->redial_us = 0;
    dialler->redial_us = doubled(dialler->redial_us, FIRST_REDIAL_US, LAST_REDIAL_US);
    dialler->redialled_at = now;
    dialler->retry_at = now + dialler->redial_us;
    dialler->passed_over = link->remote;
    dialler->insists = true;
    link_drop(link, "closed, to dial again: %s", reason);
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
