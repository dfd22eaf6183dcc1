#include "unit/net/harness.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

enum { MAX_HOSTS = 16, MAX_FD = 1024 };

struct event_base *loop;
static struct host hosts[MAX_HOSTS];
static size_t host_count;
static bool open_sockets[MAX_FD];

int set_up(void **state) {
    (void)state;
    loop = event_base_new();
    return !loop;
}

int tear_down(void **state) {
    (void)state;
    for (; host_count; host_count--)
        host_stop(&hosts[host_count - 1]);
    for (int fd = 0; fd < MAX_FD; fd++)
        if (open_sockets[fd])
            socket_close(fd);
    event_base_free(loop);
    return 0;
}

static uint8_t pattern_byte(size_t seed, size_t at) {
    return (uint8_t)(seed + at + (at >> 8) * 7 + (at >> 16) * 13);
}

static void on_message(void *context, link_id link, const struct message *message) {
    struct host *host = context;
    host->messages++;
    host->last_link = link;
    message_clear(&host->last);
    message_copy(&host->last, message);
    if (host->on_message)
        host->on_message(message);
    if (host->echoes)
        transport_send(host->transport, link, message, true);
}

static void on_up(void *context, link_id link) {
    (void)link;
    ((struct host *)context)->ups++;
}

static void on_down(void *context, link_id link) {
    (void)link;
    ((struct host *)context)->downs++;
}

static bool on_raw(void *context, const void *value, size_t size) {
    struct host *host = context;
    if (!host->raw_room) {
        host->raw_refusals++;
        return false;
    }
    for (size_t i = 0; host->checks_raw && i < size; i++)
        if (((const uint8_t *)value)[i] != pattern_byte(host->raw_values, i))
            fail_msg("raw value %zu differs at byte %zu", host->raw_values, i);
    host->raw_room--;
    host->raw_values++;
    host->raw_bytes += size;
    return true;
}

static void on_input_done(void *context) {
    struct host *host = context;
    host->passes++;
    transport_flush(host->transport);
}

static uint64_t on_fingerprint(void *context) {
    return ((struct host *)context)->fingerprint;
}

static void on_log(void *context, enum log_level level, const char *text) {
    struct host *host = context;
    for (const char *at = text; *at; at++)
        assert_in_range(*at, ' ', '~');
    size_t used = strlen(host->log);
    snprintf(host->log + used, sizeof host->log - used, "%s\n", text);
    host->lines += level != LEVEL_DEBUG;
}

struct transport_options dialling(void) {
    struct transport_options options = transport_default_options();
    options.limits.handshake_us = options.limits.silence_us = UINT64_C(3600) * 1000000;
    return options;
}

struct transport_options listening(void) {
    struct transport_options options = dialling();
    options.listen[options.listen_count++] = (struct address){"127.0.0.1", 0};
    return options;
}

struct transport_options impatient(struct transport_options options) {
    options.limits.handshake_us = options.limits.silence_us = 160000;
    return options;
}

struct host *host_try(struct transport_options options, bool takes_raw, struct error *error) {
    assert_true(host_count < MAX_HOSTS);
    struct host *host = &hosts[host_count];
    *host = (struct host){.raw_room = SIZE_MAX};
    struct transport_callbacks callbacks = {
        host,          on_message,     on_up, on_down, takes_raw ? on_raw : NULL,
        on_input_done, on_fingerprint, on_log};
    host->transport = transport_new(loop, &options, &callbacks, error);
    host_count += host->transport != NULL;
    return host->transport ? host : NULL;
}

struct host *host_start(struct transport_options options) {
    struct error error;
    struct host *host = host_try(options, true, &error);
    if (!host)
        fail_msg("%s", error.text);
    INVARIANT(host);
    return host;
}

void host_stop(struct host *host) {
    transport_free(host->transport);
    host->transport = NULL;
    message_clear(&host->last);
}

uint16_t port_of(const struct host *host) {
    return transport_port(host->transport, 0);
}

struct transport_counters counters(const struct host *host) {
    return transport_counters(host->transport);
}

link_id dial_port(struct host *from, uint16_t port) {
    return transport_dial(from->transport, &(struct address){"127.0.0.1", port});
}

link_id dial(struct host *from, const struct host *to) {
    return dial_port(from, port_of(to));
}

void send_now(struct host *from, link_id link, struct message message) {
    transport_send(from->transport, link, &message, true);
    transport_flush(from->transport);
}

link_id connected(struct host *client, struct host *server) {
    link_id link = dial(client, server);
    size_t messages = server->messages, ups = client->ups;
    send_now(client, link, ping(0));
    AWAIT(server->messages > messages && client->ups > ups);
    return link;
}

link_id deaf_peer(struct host *server, int *fd) {
    size_t messages = server->messages;
    *fd = socket_to(server);
    WRITE(*fd, HELLO "\x02\x91\x00");
    AWAIT(server->messages > messages);
    return server->last_link;
}

bool logged(const struct host *host, const char *words) {
    return strstr(host->log, words) != NULL;
}

struct message ping(uint64_t stamp) {
    return (struct message){.type = MESSAGE_PING, .from = NO_ID, .ping.stamp = stamp};
}

struct blob *pattern(size_t seed, size_t size) {
    struct blob *blob = blob_new(size);
    INVARIANT(blob);
    for (size_t i = 0; i < size; i++)
        blob->bytes[i] = pattern_byte(seed, i);
    return blob;
}

void send_value(struct host *from, link_id link, struct blob *blob) {
    send_now(from, link, (struct message){.type = MESSAGE_SUBMIT, .from = NO_ID, .blob = blob});
    blob_release(blob);
}

static void assert_same_blob(const struct blob *a, const struct blob *b) {
    assert_int_equal(!a, !b);
    assert_int_equal(blob_size(a), blob_size(b));
    assert_true(!a || !b || !memcmp(a->bytes, b->bytes, a->size));
}

void assert_same_message(const struct message *a, const struct message *b) {
    assert_int_equal(a->type, b->type);
    assert_int_equal(a->from, b->from);
    assert_int_equal(a->cluster, b->cluster);
    for (size_t i = 0; i < message_kind(a->type)->fields; i++)
        assert_int_equal(a->fields[i], b->fields[i]);
    assert_same_blob(a->blob, b->blob);
    assert_int_equal(a->entries.count, b->entries.count);
    for (size_t i = 0; i < a->entries.count; i++) {
        assert_int_equal(a->entries.items[i].slot, b->entries.items[i].slot);
        assert_int_equal(a->entries.items[i].ballot, b->entries.items[i].ballot);
        assert_same_blob(a->entries.items[i].batch, b->entries.items[i].batch);
    }
}

void assert_carries_everything(struct host *client, struct host *server, int from) {
    static const size_t sizes[] = {0, 1, 255, 256, 4095, 4096, 16384, 65536, 200000, 3000000};
    static const size_t entries[] = {0, 0, 1, 7, MAX_MESSAGE_ENTRIES};
    server->echoes = true;
    link_id link = dial(client, server);
    for (size_t n = 0; n < 2 * MESSAGE_TYPES; n++) {
        struct message message = {.type = n % MESSAGE_TYPES, .from = from, .cluster = n / 5 << 56};
        for (size_t i = 0; i < MESSAGE_FIELDS; i++)
            message.fields[i] = (n + i) % 3 ? UINT64_MAX >> (n + 9 * i) % 64 : 0;
        if (n % 11 != 10)
            message.blob = pattern(n, n ? sizes[n % 11] : MAX_MESSAGE_BYTES);
        for (size_t i = 0; i < entries[n % 5]; i++) {
            struct entry entry = {i << n, n, pattern(i, i % 50 < 7 ? sizes[i % 50] : 9)};
            assert_true(entry_list_add(&message.entries, entry));
            blob_release(entry.batch);
        }
        send_now(client, link, message);
        AWAIT(client->messages == n + 1);
        assert_same_message(&client->last, &message);
        assert_int_equal(client->last_link, link);
        message_clear(&message);
    }
    assert_int_equal(client->ups, 1);
    assert_int_equal(counters(client).queued_bytes + counters(client).input_bytes, 0);
    assert_int_equal(counters(server).queued_bytes + counters(server).input_bytes, 0);
}

static void on_nap(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what, (void)argument;
}

void turn(void) {
    struct event *nap = evtimer_new(loop, on_nap, NULL);
    assert_int_equal(event_add(nap, &(struct timeval){0, 1000}), 0);
    assert_int_equal(event_base_loop(loop, EVLOOP_ONCE), 0);
    event_free(nap);
}

void run_for(uint64_t us) {
    for (uint64_t began = clock_us(); clock_us() - began < us;)
        turn();
}

static int keep(int fd) {
    INVARIANT(fd >= 0 && fd < MAX_FD);
    open_sockets[fd] = true;
    return fd;
}

static union endpoint loopback(uint16_t port) {
    return (union endpoint){.v4 = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}}};
}

int socket_bound(uint16_t *port) {
    int fd = keep(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0));
    union endpoint local = loopback(0);
    assert_int_equal(evutil_make_listen_socket_reuseable(fd), 0);
    assert_int_equal(bind(fd, &local.any, sizeof local.v4), 0);
    assert_int_equal(getsockname(fd, &local.any, &(socklen_t){sizeof local}), 0);
    *port = ntohs(local.v4.sin_port);
    return fd;
}

int socket_to(const struct host *host) {
    int fd = keep(socket(AF_INET, SOCK_STREAM, 0));
    union endpoint remote = loopback(port_of(host));
    assert_int_equal(connect(fd, &remote.any, sizeof remote.v4), 0);
    return fd;
}

int socket_accept(int listener) {
    AWAIT(poll(&(struct pollfd){listener, POLLIN, 0}, 1, 0) == 1);
    return keep(accept(listener, NULL, NULL));
}

static bool write_some(int fd, struct decoder *rest) {
    ssize_t sent = send(fd, rest->at, (size_t)(rest->end - rest->at), MSG_DONTWAIT | MSG_NOSIGNAL);
    assert_true(sent >= 0 || errno == EAGAIN);
    rest->at += sent > 0 ? sent : 0;
    return rest->at == rest->end;
}

void socket_write(int fd, const void *bytes, size_t size) {
    struct decoder rest = {bytes, (const uint8_t *)bytes + size, false};
    AWAIT(write_some(fd, &rest));
}

bool socket_ended(int fd, size_t *received) {
    char bytes[4096];
    ssize_t got;
    while ((got = recv(fd, bytes, sizeof bytes, MSG_DONTWAIT)) > 0)
        if (received)
            *received += (size_t)got;
    return !got || errno != EAGAIN;
}

void socket_close(int fd) {
    open_sockets[fd] = false;
    close(fd);
}
