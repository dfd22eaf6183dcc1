#include "evpaxos/net/listener.h"

#include "evpaxos/os/clock.h"

#include <errno.h>
#include <event2/event.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A site's old and new addresses, and those that face the members. */
    MAX_SOCKETS = MAX_LISTENERS * 3 * MAX_ENDPOINTS,
    FIRST_LOOKUP_MS = 500,
    COMPLAINT_US = 10 * 1000 * 1000,
};

static const struct timeval retry_after = {0, 250000}, check_after = {2, 0}, rest_for = {0, 100000};

/* One configured address. */
struct site {
    struct listener *listener;
    struct address address;
    struct endpoints named, facing;
    struct lookup *lookup;
    struct event *timer;
    bool ready;
    struct error trouble; /* of the latest attempt, or empty */
    bool is_fatal;        /* waiting is unlikely to help */
    uint64_t complained_at;
    int next_member;
    bool missed_member, knows_members;
};

struct bound_socket {
    union endpoint endpoint;
    struct event *acceptable;
};

struct listener {
    struct event_base *base;
    struct listener_options options;
    struct site sites[MAX_LISTENERS];
    size_t site_count, site_of[MAX_LISTENERS];
    struct bound_socket sockets[MAX_SOCKETS];
    size_t socket_count;
    struct event *rested;
    bool started;
};

static void PRINTF_LIKE(3, 4)
    say(const struct site *site, enum log_level level, const char *format, ...) {
    struct error line;
    va_list args;
    va_start(args, format);
    vsnprintf(line.text, sizeof line.text, format, args);
    va_end(args);
    site->listener->options.log(site->listener->options.context, level, line.text);
}

/* Sockets */

static void on_acceptable(evutil_socket_t fd, short what, void *argument) {
    (void)what;
    const struct listener *listener = argument;
    listener->options.acceptable(listener->options.context, fd);
}

static void close_socket(struct listener *listener, size_t at) {
    int fd = event_get_fd(listener->sockets[at].acceptable);
    event_free(listener->sockets[at].acceptable);
    close(fd);
    listener->sockets[at] = listener->sockets[--listener->socket_count];
}

/* Returns 0 or an errno, and fills in the port if that was 0. */
static int open_socket(struct listener *listener, union endpoint *endpoint) {
    for (size_t i = 0; i < listener->socket_count; i++)
        if (endpoint_equals(&listener->sockets[i].endpoint, endpoint))
            return 0;
    INVARIANT(listener->socket_count < MAX_SOCKETS);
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
        event_new(listener->base, fd, EV_READ | EV_PERSIST, on_acceptable, listener);
    if (!acceptable) {
        close(fd);
        return ENOMEM;
    }
    listener->sockets[listener->socket_count++] = (struct bound_socket){*endpoint, acceptable};
    if (event_add(acceptable, NULL)) {
        close_socket(listener, listener->socket_count - 1);
        return ENOMEM;
    }
    if (listener->options.bound)
        listener->options.bound(listener->options.context, endpoint);
    return 0;
}

static void close_unwanted_sockets(struct listener *listener) {
    for (size_t at = listener->socket_count; at--;) {
        const union endpoint *endpoint = &listener->sockets[at].endpoint;
        bool wanted = false;
        for (size_t i = 0; i < listener->site_count; i++)
            wanted |= endpoints_have(&listener->sites[i].named, endpoint) ||
                      endpoints_have(&listener->sites[i].facing, endpoint);
        if (!wanted)
            close_socket(listener, at);
    }
}

static void on_rested(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct listener *listener = argument;
    for (size_t i = 0; i < listener->socket_count; i++)
        if (event_add(listener->sockets[i].acceptable, NULL))
            listener_rest(listener);
}

void listener_rest(struct listener *listener) {
    if (evtimer_add(listener->rested, &rest_for))
        return;
    for (size_t i = 0; i < listener->socket_count; i++)
        event_del(listener->sockets[i].acceptable);
}

/* A name that is only loopback here */

static bool is_localhost(const char *host) {
    size_t size = strlen(host), suffix = strlen(".localhost");
    return !strcmp(host, "localhost") ||
           (size > suffix && !strcmp(host + size - suffix, ".localhost"));
}

static bool needs_facing_addresses(const struct site *site) {
    for (size_t i = 0; i < site->named.count; i++)
        if (!endpoint_is_loopback(&site->named.items[i]))
            return false;
    return site->listener->options.members && !site->knows_members;
}

/* Only another machine counts, so a cluster on one machine is never opened to the network. */
static void face(struct site *site, const union endpoint *member) {
    union endpoint local;
    if (endpoint_is_loopback(member) || site->facing.count == MAX_ENDPOINTS)
        return;
    if (!endpoint_facing(member, &local)) {
        site->missed_member = true;
        return;
    }
    if (endpoint_equals(&local, member))
        return;
    endpoint_set_port(&local, site->address.port);
    if (endpoints_have(&site->facing, &local))
        return;
    int failure = open_socket(site->listener, &local);
    if (!failure)
        site->facing.items[site->facing.count++] = local;
    say(site, failure ? LEVEL_ERROR : LEVEL_INFO,
        "%s is %s here, which other machines cannot reach, so it %s on %s%s%s; to choose the "
        "address, correct /etc/hosts or set listen-address",
        site->address.host, endpoint_address(site->named.items).host,
        failure ? "tried to listen" : "also listens", endpoint_text(&local).text,
        failure ? ": " : "", failure ? strerror(failure) : "");
}

static void visit_next_member(struct site *site);

static void on_member_looked_up(void *context, const struct endpoints *found, const char *failure) {
    struct site *site = context;
    site->lookup = NULL;
    site->missed_member |= failure != NULL;
    for (size_t i = 0; !failure && i < found->count; i++)
        face(site, &found->items[i]);
    visit_next_member(site);
}

static void visit_next_member(struct site *site) {
    const struct membership *members = site->listener->options.members;
    while (site->next_member < members->acceptor_count + members->proposer_count) {
        int id = site->next_member++ - members->acceptor_count;
        const struct address *member =
            id < 0 ? &members->acceptors[id + members->acceptor_count] : &members->proposers[id];
        if (!strcmp(member->host, site->address.host))
            continue;
        site->lookup = lookup_start(site->listener->base, member, on_member_looked_up, site);
        if (site->lookup)
            return;
        site->missed_member = true;
    }
    site->knows_members = site->facing.count || !site->missed_member;
    if (site->knows_members && !site->facing.count)
        say(site, LEVEL_INFO,
            "%s is %s here, so only this machine can reach it; if others must, correct /etc/hosts "
            "or set listen-address",
            site->address.host, endpoint_address(site->named.items).host);
    evtimer_add(site->timer, &check_after);
}

/* Following the name */

static void bind_named(struct site *site, struct endpoints found) {
    bool is_local = false;
    for (union endpoint *endpoint = found.items; endpoint < found.items + found.count; endpoint++) {
        endpoint_set_port(endpoint, site->address.port);
        int failure = open_socket(site->listener, endpoint);
        if (failure == EADDRNOTAVAIL || failure == EAFNOSUPPORT)
            continue;
        is_local = true;
        if (failure)
            error_set(&site->trouble, "%s%s", strerror(failure),
                      failure == EADDRINUSE ? "; is this node running already?" : "");
        else
            site->address.port = endpoint_address(endpoint).port;
    }
    site->is_fatal = *site->trouble.text;
    if (!is_local) {
        error_set(&site->trouble,
                  "%s is not an address of this machine; check the node's id, or set "
                  "listen-address",
                  endpoint_address(found.items).host);
        return;
    }
    /* Also if the new address is in use: two members may be trading theirs. */
    site->named = found;
    close_unwanted_sockets(site->listener);
}

static void complain(struct site *site) {
    uint64_t now = clock_us();
    if (site->complained_at && now - site->complained_at < COMPLAINT_US)
        return;
    site->complained_at = now;
    say(site, LEVEL_ERROR, "waiting to listen on %s: %s", address_text(&site->address).text,
        site->trouble.text);
}

static void on_looked_up(void *context, const struct endpoints *found, const char *failure) {
    struct site *site = context;
    site->lookup = NULL;
    *site->trouble.text = '\0';
    site->is_fatal = false;
    if (failure)
        error_set(&site->trouble, "cannot look up the name: %s", failure);
    else
        bind_named(site, *found);
    if (*site->trouble.text) {
        /* The sockets that it has stay, whatever has befallen the name server. */
        bool waits = site->is_fatal || !site->ready;
        if (waits && (site->listener->started || !site->is_fatal))
            complain(site);
        evtimer_add(site->timer, waits ? &retry_after : &check_after);
        return;
    }
    if (site->complained_at)
        say(site, LEVEL_INFO, "now listening on %s", address_text(&site->address).text);
    site->complained_at = 0;
    site->ready = true;
    if (is_localhost(site->address.host))
        return;
    if (needs_facing_addresses(site)) {
        site->next_member = 0;
        site->missed_member = false;
        visit_next_member(site);
    } else {
        evtimer_add(site->timer, &check_after);
    }
}

static void look_up(struct site *site) {
    site->lookup = lookup_start(site->listener->base, &site->address, on_looked_up, site);
    if (!site->lookup)
        on_looked_up(site, NULL, "out of memory, descriptors or threads");
}

static void on_timer(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    look_up(argument);
}

static bool start_site(struct site *site) {
    struct endpoints numeric;
    if (lookup_numeric(&site->address, &numeric)) {
        bind_named(site, numeric);
        return site->ready = !*site->trouble.text;
    }
    site->timer = evtimer_new(site->listener->base, on_timer, site);
    if (!site->timer)
        return error_set(&site->trouble, "out of memory");
    look_up(site);
    if (site->lookup && !lookup_finish_within(site->lookup, FIRST_LOOKUP_MS)) {
        error_set(&site->trouble, "the name server is slow to answer");
        complain(site);
    }
    return !site->is_fatal;
}

static bool add_address(struct listener *listener, size_t index, struct error *error) {
    const struct address *addresses = listener->options.addresses;
    for (size_t earlier = 0; earlier < index; earlier++) {
        listener->site_of[index] = listener->site_of[earlier];
        if (address_equals(&addresses[earlier], &addresses[index]))
            return true;
    }
    listener->site_of[index] = listener->site_count;
    struct site *site = &listener->sites[listener->site_count++];
    site->listener = listener;
    site->address = addresses[index];
    return start_site(site) || error_set(error, "cannot listen on %s: %s",
                                         address_text(&site->address).text, site->trouble.text);
}

struct listener *listener_new(struct event_base *base, const struct listener_options *options,
                              struct error *error) {
    INVARIANT(options->count <= MAX_LISTENERS);
    struct listener *listener = calloc(1, sizeof *listener);
    if (listener) {
        listener->base = base;
        listener->options = *options;
        if (options->members)
            membership_retain(options->members);
        listener->rested = evtimer_new(base, on_rested, listener);
    }
    bool sound = (listener && listener->rested) || error_set(error, "out of memory");
    for (size_t i = 0; listener && sound && i < options->count; i++)
        sound = add_address(listener, i, error);
    if (!listener || !sound) {
        listener_free(listener);
        return NULL;
    }
    listener->started = true;
    return listener;
}

void listener_free(struct listener *listener) {
    if (!listener)
        return;
    for (size_t i = 0; i < listener->site_count; i++) {
        lookup_cancel(listener->sites[i].lookup);
        if (listener->sites[i].timer)
            event_free(listener->sites[i].timer);
    }
    while (listener->socket_count)
        close_socket(listener, 0);
    if (listener->rested)
        event_free(listener->rested);
    membership_release(listener->options.members);
    free(listener);
}

bool listener_is_ready(const struct listener *listener) {
    for (size_t i = 0; i < listener->site_count; i++)
        if (!listener->sites[i].ready)
            return false;
    return true;
}

uint16_t listener_port(const struct listener *listener, size_t index) {
    INVARIANT(index < listener->options.count);
    return listener->sites[listener->site_of[index]].address.port;
}
