/* Listening sockets that follow a member's name: they wait until it names this machine, and move
 * when it does. */
#ifndef EVPAXOS_NET_LISTENER_H
#define EVPAXOS_NET_LISTENER_H

#include "evpaxos/net/lookup.h"
#include "paxos/node.h"

enum { MAX_LISTENERS = 2 };

struct listener_options {
    /* A name is bound at all its local addresses, and equal addresses are bound once. Port 0 takes
     * a free one. */
    const struct address *addresses;
    size_t count; /* at most MAX_LISTENERS */
    /* Those who must reach it, or NULL. Retained. Debian maps a machine's own name to 127.0.1.1, so
     * a name that is only loopback here is also bound at the addresses that face them. */
    struct membership *members;

    void *context;
    /* Someone waits to be accepted on this socket. It must not free the listener. */
    void (*acceptable)(void *context, int fd);
    void (*bound)(void *context, const union endpoint *endpoint); /* may be NULL */
    void (*log)(void *context, enum log_level level, const char *text);
};

struct listener;

/* Waits up to half a second for each name, so that a port in use is an error here. A name that is
 * slower, unknown or another machine's is logged and waited for. NULL on failure. */
struct listener *listener_new(struct event_base *base, const struct listener_options *options,
                              struct error *error);
/* Takes NULL. */
void listener_free(struct listener *listener);

/* Whether each address has been bound. */
bool listener_is_ready(const struct listener *listener);
uint16_t listener_port(const struct listener *listener, size_t index);
/* For when nobody can be accepted: the sockets stay readable, so the loop would spin. */
void listener_rest(struct listener *listener);

#endif
