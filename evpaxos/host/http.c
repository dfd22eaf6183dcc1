#include "evpaxos/host/http.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_EXCHANGES = 16, MAX_REQUEST_BYTES = 8192 };

static const struct timeval idle_limit = {5, 0};

struct exchange {
    struct http_server *server;
    int socket;      /* -1 when unused */
    uint64_t number; /* in the order accepted, from 1; 0 when unused */
    struct event *event;
    char request[MAX_REQUEST_BYTES + 1];
    size_t received;
    const char *path; /* within `request`, while an answer is awaited */
    bool head_only;
    struct blob *response;
    size_t sent;
};

struct http_server {
    struct event_base *base;
    http_request_fn *on_request;
    void *context;
    void (*log)(void *context, enum log_level level, const char *text);
    struct listener *listener;
    struct exchange exchanges[MAX_EXCHANGES];
    uint64_t accepted;
};

static void drop(struct event *event) {
    if (event)
        event_free(event);
}

static void end_exchange(struct exchange *exchange) {
    drop(exchange->event);
    if (exchange->socket >= 0)
        close(exchange->socket);
    blob_release(exchange->response);
    *exchange = (struct exchange){.server = exchange->server, .socket = -1};
}

static void await(struct exchange *exchange, short what, event_callback_fn on_ready) {
    drop(exchange->event);
    exchange->event = event_new(exchange->server->base, exchange->socket,
                                (short)(what | EV_PERSIST), on_ready, exchange);
    if (!exchange->event || event_add(exchange->event, &idle_limit) != 0)
        end_exchange(exchange);
}

static bool would_block(ssize_t result) {
    return result < 0 && (errno == EAGAIN || errno == EINTR);
}

static void on_writable(evutil_socket_t socket, short events, void *context) {
    struct exchange *exchange = context;
    const struct blob *response = exchange->response;
    ssize_t sent = send(socket, response->bytes + exchange->sent, response->size - exchange->sent,
                        MSG_NOSIGNAL);
    if (would_block(sent) && !(events & EV_TIMEOUT))
        return;
    if (sent > 0)
        exchange->sent += (size_t)sent;
    if (sent <= 0 || exchange->sent == response->size)
        end_exchange(exchange);
}

static void respond(struct exchange *exchange, const char *status, const void *body, size_t size) {
    char header[256];
    snprintf(header, sizeof header,
             "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
             "Content-Length: %zu\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
             status, size);
    struct encoder response = {0};
    put_bytes(&response, header, strlen(header));
    put_bytes(&response, body, exchange->head_only ? 0 : size);
    exchange->path = NULL;
    exchange->response = encoder_finish(&response);
    if (exchange->response)
        await(exchange, EV_WRITE, on_writable);
    else
        end_exchange(exchange);
}

void http_respond(struct http_server *server, const char *path, const char *status,
                  const void *body, size_t size) {
    for (size_t i = 0; i < MAX_EXCHANGES; i++) {
        struct exchange *exchange = &server->exchanges[i];
        if (exchange->path && strcmp(exchange->path, path) == 0)
            respond(exchange, status, body, size);
    }
}

static void take_request(struct exchange *exchange) {
    exchange->head_only = strncmp(exchange->request, "HEAD ", 5) == 0;
    if (!exchange->head_only && strncmp(exchange->request, "GET ", 4) != 0) {
        respond(exchange, "405 Method Not Allowed", NULL, 0);
        return;
    }
    char *path = strchr(exchange->request, ' ') + 1;
    path[strcspn(path, " ?\r\n")] = '\0';
    exchange->path = path;
    event_del(exchange->event);
    /* A copy, since answering may end this exchange. */
    char copy[MAX_REQUEST_BYTES];
    snprintf(copy, sizeof copy, "%s", path);
    exchange->server->on_request(exchange->server->context, copy);
}

static void on_readable(evutil_socket_t socket, short events, void *context) {
    struct exchange *exchange = context;
    ssize_t got = recv(socket, exchange->request + exchange->received,
                       MAX_REQUEST_BYTES - exchange->received, 0);
    if (would_block(got) && !(events & EV_TIMEOUT))
        return;
    if (got <= 0) {
        end_exchange(exchange);
        return;
    }
    exchange->received += (size_t)got;
    if (strstr(exchange->request, "\r\n\r\n") || strstr(exchange->request, "\n\n"))
        take_request(exchange);
    else if (exchange->received == MAX_REQUEST_BYTES)
        respond(exchange, "431 Request Header Fields Too Large", NULL, 0);
}

static bool may_give_way(const struct exchange *exchange) {
    char unread;
    return exchange->socket < 0 || (!exchange->path && !exchange->response &&
                                    recv(exchange->socket, &unread, 1, MSG_PEEK) <= 0);
}

/* A free place, or else the oldest connection that has yet to ask. NULL if all are being answered.
 */
static struct exchange *find_place(struct http_server *server) {
    struct exchange *place = NULL;
    for (size_t i = 0; i < MAX_EXCHANGES; i++) {
        struct exchange *exchange = &server->exchanges[i];
        if ((!place || exchange->number < place->number) && may_give_way(exchange))
            place = exchange;
    }
    return place;
}

static void on_acceptable(void *context, int listener) {
    struct http_server *server = context;
    struct exchange *exchange = find_place(server);
    int socket = exchange ? accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC) : -1;
    if (socket < 0) {
        if (!exchange || !would_block(socket))
            listener_rest(server->listener);
        return;
    }
    end_exchange(exchange);
    exchange->socket = socket;
    exchange->number = ++server->accepted;
    await(exchange, EV_READ, on_readable);
}

static void on_log(void *context, enum log_level level, const char *text) {
    const struct http_server *server = context;
    server->log(server->context, level, text);
}

struct http_server *http_open(struct event_base *base, struct listener_options where,
                              http_request_fn *on_request, struct error *error) {
    error_set(error, "out of memory");
    struct http_server *server = calloc(1, sizeof *server);
    if (!server)
        return NULL;
    server->base = base;
    server->on_request = on_request;
    server->context = where.context;
    server->log = where.log;
    for (size_t i = 0; i < MAX_EXCHANGES; i++)
        server->exchanges[i] = (struct exchange){.server = server, .socket = -1};
    where.context = server;
    where.acceptable = on_acceptable;
    where.log = on_log;
    server->listener = listener_new(base, &where, error);
    if (server->listener)
        return server;
    http_close(server);
    return NULL;
}

void http_close(struct http_server *server) {
    if (!server)
        return;
    for (size_t i = 0; i < MAX_EXCHANGES; i++)
        end_exchange(&server->exchanges[i]);
    listener_free(server->listener);
    free(server);
}
