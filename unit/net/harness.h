/* Transports and bare sockets on loopback, all driven by one loop. */
#ifndef UNIT_NET_HARNESS_H
#define UNIT_NET_HARNESS_H

#include "evpaxos/net/link.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

/* The preamble and a hello with no fingerprint and an empty cluster name, as 1.0.0 sends it,
 * and from a peer that takes fragments. */
#define HELLO "\246fpaxos\x01\x04\x92\x78\xc4\x00"
#define FRAGMENTS_HELLO "\246fpaxos\x01\x06\x94\x78\x00\x01\xc4\x00"

/* A transport, and all that it has reported. */
struct host {
    struct transport *transport;
    uint64_t fingerprint;
    size_t messages, ups, downs, passes;
    struct message last;
    link_id last_link;
    void (*on_message)(const struct message *message);
    bool echoes;
    /* Raw values must be pattern(n, any size) for n = 0, 1, 2, ... if `checks_raw`. */
    bool checks_raw;
    size_t raw_room, raw_values, raw_bytes, raw_refusals;
    size_t lines; /* above debug level */
    char log[16384];
};

extern struct event_base *loop;

int set_up(void **state);
/* Frees every host and closes every socket that the functions below made. */
int tear_down(void **state);
#define NET_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

/* These never tick within a test, so no deadline passes and no receipt is sent. */
struct transport_options listening(void);
struct transport_options dialling(void);
/* Shortens the deadlines, for tests that wait for one. */
struct transport_options impatient(struct transport_options options);
struct host *host_try(struct transport_options options, bool takes_raw, struct error *error);
struct host *host_start(struct transport_options options);
void host_stop(struct host *host);
uint16_t port_of(const struct host *host);
struct transport_counters counters(const struct host *host);
link_id dial_port(struct host *from, uint16_t port);
link_id dial(struct host *from, const struct host *to);
void send_now(struct host *from, link_id link, struct message message);
/* Dials, and waits for both sides. */
link_id connected(struct host *client, struct host *server);
/* The server's link to a bare socket that has said hello. */
link_id deaf_peer(struct host *server, int *fd);
bool logged(const struct host *host, const char *words);

struct message ping(uint64_t stamp);
struct blob *pattern(size_t seed, size_t size);
/* Releases the blob. */
void send_value(struct host *from, link_id link, struct blob *blob);
void assert_same_message(const struct message *a, const struct message *b);
/* Echoes every type, with blobs and entries from empty to the largest. */
void assert_carries_everything(struct host *client, struct host *server, int from);

void turn(void);
void run_for(uint64_t us);
#define AWAIT(condition)                                                                           \
    for (uint64_t began = clock_us(); !(condition); turn())                                        \
        if (clock_us() - began > 60000000)                                                         \
    fail_msg("never happened: %s", #condition)

/* A bound socket that refuses connections until it is told to listen. */
int socket_bound(uint16_t *port);
int socket_to(const struct host *host);
int socket_accept(int listener);
/* Turns the loop while the socket is full. */
void socket_write(int fd, const void *bytes, size_t size);
#define WRITE(fd, literal) socket_write(fd, literal, sizeof(literal) - 1)
/* Reads and counts what has come. True at the end of the stream. */
bool socket_ended(int fd, size_t *received);
void socket_close(int fd);

#endif
