/* Turns a host into socket addresses. A name is given to getaddrinfo on a thread of its own, so
 * that the loop goes on and each look-up sees the system's sources as they are now. */
#ifndef EVPAXOS_NET_LOOKUP_H
#define EVPAXOS_NET_LOOKUP_H

#include "paxos/format/membership.h"

#include <netinet/in.h>

enum { MAX_ENDPOINTS = 8, ADDRESS_TEXT_BYTES = MAX_HOST + sizeof "[]:65535" };

union endpoint {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct endpoints {
    union endpoint items[MAX_ENDPOINTS];
    size_t count;
};

socklen_t endpoint_size(const union endpoint *endpoint);
bool endpoint_equals(const union endpoint *a, const union endpoint *b);
bool endpoint_is_loopback(const union endpoint *endpoint);
struct address endpoint_address(const union endpoint *endpoint);
void endpoint_set_port(union endpoint *endpoint, uint16_t port);
bool endpoints_have(const struct endpoints *endpoints, const union endpoint *endpoint);
/* The address that this machine would send to `remote` from, with that one's port. Sends nothing.
 */
bool endpoint_facing(const union endpoint *remote, union endpoint *local);

/* HOST:PORT, with brackets for IPv6. */
void address_to_text(const struct address *address, char text[ADDRESS_TEXT_BYTES]);

/* The same, to use within a call. */
struct address_text {
    char text[ADDRESS_TEXT_BYTES];
};

struct address_text address_text(const struct address *address);
struct address_text endpoint_text(const union endpoint *endpoint);

/* False if the host is a name. Never blocks. */
bool lookup_numeric(const struct address *address, struct endpoints *found);

struct event_base;
struct lookup;

/* `failure` is NULL on success. The look-up is over, and must not be cancelled. */
typedef void lookup_done(void *context, const struct endpoints *found, const char *failure);

/* NULL when memory, descriptors or threads are short. */
struct lookup *lookup_start(struct event_base *base, const struct address *address,
                            lookup_done *done, void *context);
/* Blocks, and returns whether it has called `done`. If not, the look-up goes on. */
bool lookup_finish_within(struct lookup *lookup, int milliseconds);
/* Does not wait for the thread. Takes NULL. */
void lookup_cancel(struct lookup *lookup);

#endif
