/* Bytes that the kernel has been given cannot be overtaken. So it gets them a quantum at a time:
 * what this link carries in about 10 ms. Bytes in flight do not count, so a long link stays full.
 */
#include "evpaxos/net/link.h"

enum {
    QUANTUM_US = 10 * 1000,
    MIN_QUANTUM_BYTES = 16 << 10,
    MAX_QUANTUM_BYTES = 512 << 10,
    /* With fewer, a segment that Nagle's rule holds back would keep the socket from more. */
    MIN_QUANTUM_SEGMENTS = 4,
    MEASURE_HOLDS_US = 1000 * 1000,
};

size_t link_quantum(const struct link *link) {
    return link->connection.quantum.bytes ? link->connection.quantum.bytes : MIN_QUANTUM_BYTES;
}

static void resize(struct connection *connection, size_t bytes) {
    struct quantum *quantum = &connection->quantum;
    if (bytes < quantum->least)
        bytes = quantum->least;
    if (bytes > MAX_QUANTUM_BYTES)
        bytes = MAX_QUANTUM_BYTES;
    if (bytes != quantum->bytes)
        socket_limit_unsent(connection->fd, bytes);
    quantum->bytes = bytes;
}

void quantum_start(struct connection *connection) {
    size_t segments = MIN_QUANTUM_SEGMENTS * socket_segment_bytes(connection->fd);
    connection->quantum.least = segments > MIN_QUANTUM_BYTES ? segments : MIN_QUANTUM_BYTES;
    resize(connection, 0);
}

void quantum_begin_backlog(struct connection *connection) {
    uint64_t now = clock_us();
    if (now - connection->quantum.measured_at > MEASURE_HOLDS_US) {
        quantum_start(connection);
        connection->quantum.measured_at = now;
    }
}

bool quantum_left_at_once(struct connection *connection) {
    if (socket_unsent_bytes(connection->fd))
        return false;
    resize(connection, 2 * connection->quantum.bytes);
    return true;
}

void quantum_wait(struct connection *connection) {
    connection->quantum.measured_at = clock_us();
}

void quantum_end_wait(struct connection *connection) {
    size_t bytes = connection->quantum.bytes;
    uint64_t waited = clock_us() - connection->quantum.measured_at;
    /* If the link has fallen idle, what took the time was our own loop. */
    if (waited < QUANTUM_US / 2 || socket_unacknowledged_bytes(connection->fd) < bytes / 4)
        resize(connection, 2 * bytes);
    else if (waited > QUANTUM_US)
        resize(connection, (size_t)((uint64_t)bytes * QUANTUM_US / waited));
}
