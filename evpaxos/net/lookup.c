#include "evpaxos/net/lookup.h"

#include "evpaxos/os/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct lookup {
    atomic_uint references; /* the loop's and the thread's */
    atomic_bool finished;   /* hands `found` and `error` over to the loop */
    int wake_fd;
    struct event *woken;
    lookup_done *done;
    void *context;
    struct address address;
    struct endpoints found;
    struct error error;
};

socklen_t endpoint_size(const union endpoint *endpoint) {
    return endpoint->any.sa_family == AF_INET ? sizeof endpoint->v4 : sizeof endpoint->v6;
}

bool endpoint_equals(const union endpoint *a, const union endpoint *b) {
    if (a->any.sa_family != b->any.sa_family)
        return false;
    if (a->any.sa_family == AF_INET)
        return a->v4.sin_port == b->v4.sin_port && a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
    return a->v6.sin6_port == b->v6.sin6_port &&
           IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr);
}

bool endpoint_is_loopback(const union endpoint *endpoint) {
    if (endpoint->any.sa_family == AF_INET)
        return ntohl(endpoint->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return IN6_IS_ADDR_LOOPBACK(&endpoint->v6.sin6_addr);
}

struct address endpoint_address(const union endpoint *endpoint) {
    bool v4 = endpoint->any.sa_family == AF_INET;
    struct address address = {.port = ntohs(v4 ? endpoint->v4.sin_port : endpoint->v6.sin6_port)};
    if (getnameinfo(&endpoint->any, endpoint_size(endpoint), address.host, sizeof address.host,
                    NULL, 0, NI_NUMERICHOST))
        snprintf(address.host, sizeof address.host, "unknown");
    return address;
}

void endpoint_set_port(union endpoint *endpoint, uint16_t port) {
    if (endpoint->any.sa_family == AF_INET)
        endpoint->v4.sin_port = htons(port);
    else
        endpoint->v6.sin6_port = htons(port);
}

bool endpoints_have(const struct endpoints *endpoints, const union endpoint *endpoint) {
    for (size_t i = 0; i < endpoints->count; i++)
        if (endpoint_equals(&endpoints->items[i], endpoint))
            return true;
    return false;
}

bool endpoint_facing(const union endpoint *remote, union endpoint *local) {
    int fd = socket(remote->any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    *local = *remote;
    bool routed = !connect(fd, &remote->any, endpoint_size(remote)) &&
                  !getsockname(fd, &local->any, &(socklen_t){sizeof *local});
    close(fd);
    endpoint_set_port(local, endpoint_address(remote).port);
    return routed;
}

void address_to_text(const struct address *address, char text[ADDRESS_TEXT_BYTES]) {
    bool v6 = strchr(address->host, ':') != NULL;
    snprintf(text, ADDRESS_TEXT_BYTES, v6 ? "[%s]:%u" : "%s:%u", address->host, address->port);
}

struct address_text address_text(const struct address *address) {
    struct address_text shown;
    address_to_text(address, shown.text);
    return shown;
}

struct address_text endpoint_text(const union endpoint *endpoint) {
    struct address address = endpoint_address(endpoint);
    return address_text(&address);
}

static bool resolve(const struct address *address, int flags, struct endpoints *found,
                    struct error *error) {
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", address->port);
    struct addrinfo hints = {.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *list;
    found->count = 0;
    int code = getaddrinfo(address->host, port, &hints, &list);
    if (code)
        return error_set(error, "%s", code == EAI_SYSTEM ? strerror(errno) : gai_strerror(code));
    for (struct addrinfo *item = list; item && found->count < MAX_ENDPOINTS; item = item->ai_next)
        if (item->ai_family == AF_INET || item->ai_family == AF_INET6)
            memcpy(&found->items[found->count++], item->ai_addr, item->ai_addrlen);
    freeaddrinfo(list);
    return found->count || error_set(error, "it has no IP address");
}

bool lookup_numeric(const struct address *address, struct endpoints *found) {
    return resolve(address, AI_NUMERICHOST, found, NULL);
}

static void release(struct lookup *lookup) {
    if (atomic_fetch_sub(&lookup->references, 1) > 1)
        return;
    if (lookup->wake_fd >= 0)
        close(lookup->wake_fd);
    free(lookup);
}

static void *run(void *argument) {
    struct lookup *lookup = argument;
    resolve(&lookup->address, 0, &lookup->found, &lookup->error);
    atomic_store(&lookup->finished, true);
    eventfd_write(lookup->wake_fd, 1);
    release(lookup);
    return NULL;
}

static void on_woken(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct lookup *lookup = argument;
    INVARIANT(atomic_load(&lookup->finished));
    lookup->done(lookup->context, &lookup->found, lookup->found.count ? NULL : lookup->error.text);
    lookup_cancel(lookup);
}

static bool spawn(struct lookup *lookup) {
    pthread_t thread;
    atomic_store(&lookup->references, 2);
    bool started = thread_start(&thread, "fpaxos-lookup", run, lookup, NULL);
    if (started)
        pthread_detach(thread);
    else
        atomic_store(&lookup->references, 1);
    return started;
}

struct lookup *lookup_start(struct event_base *base, const struct address *address,
                            lookup_done *done, void *context) {
    struct lookup *lookup = malloc(sizeof *lookup);
    if (!lookup)
        return NULL;
    *lookup = (struct lookup){.references = 1, .done = done, .context = context};
    lookup->address = *address;
    lookup->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (lookup->wake_fd >= 0)
        lookup->woken = event_new(base, lookup->wake_fd, EV_READ, on_woken, lookup);
    if (lookup->woken && !event_add(lookup->woken, NULL) && spawn(lookup))
        return lookup;
    lookup_cancel(lookup);
    return NULL;
}

bool lookup_finish_within(struct lookup *lookup, int milliseconds) {
    if (poll(&(struct pollfd){lookup->wake_fd, POLLIN, 0}, 1, milliseconds) != 1)
        return false;
    on_woken(lookup->wake_fd, EV_READ, lookup);
    return true;
}

void lookup_cancel(struct lookup *lookup) {
    if (!lookup)
        return;
    if (lookup->woken)
        event_free(lookup->woken);
    release(lookup);
}
