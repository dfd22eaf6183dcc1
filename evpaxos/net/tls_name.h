/* A tls-name line: which of a certificate's names stand for which holder. */
#ifndef EVPAXOS_NET_TLS_NAME_H
#define EVPAXOS_NET_TLS_NAME_H

#include <stddef.h>

enum { MAX_TLS_NAME = 255 };

struct tls_name {
    char holder[sizeof "acceptor-127"]; /* with "%i" for the id if the pattern has that */
    char pattern[MAX_TLS_NAME + 1];     /* in lower case */
};

struct tls_names {
    const struct tls_name *items;
    size_t count;
};

#endif
