/* What the kernel knows of a TCP connection. Where it will not say, the answer is 0. */
#ifndef EVPAXOS_NET_SOCKET_H
#define EVPAXOS_NET_SOCKET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A link works without any of these settings, so a refusal is not an error. */
void socket_prepare(int fd, bool nodelay);
/* The socket counts as writable once less than half of this is left to send. */
void socket_limit_unsent(int fd, size_t bytes);

size_t socket_segment_bytes(int fd);
size_t socket_unread_bytes(int fd);
size_t socket_unsent_bytes(int fd);
/* Those, and the bytes that are on their way. */
size_t socket_unacknowledged_bytes(int fd);

struct socket_history {
    uint64_t data_age_us, acknowledgement_age_us; /* since the latest of each arrived */
    bool unanswered; /* the peer's machine has let several retransmissions go by */
};

struct socket_history socket_history(int fd);

#endif
