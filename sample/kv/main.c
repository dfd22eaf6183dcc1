/* A replicated key-value server that speaks Redis's protocol. */
#include "bind_name.h"
#include "connection.h"
#include "program.h"
#include "table.h"

#include <errno.h>
#include <event2/listener.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static struct evconnlistener *listener;
static struct event *listen_again;
static size_t max_clients = 10000;

static void on_accept(struct evconnlistener *from, int socket, struct sockaddr *address, int size,
                      void *arg) {
    static const char full[] = "-ERR max number of clients reached\r\n";
    if (connections_count() < max_clients) {
        setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        connection_open(socket);
    } else {
        send(socket, full, strlen(full), 0);
        close(socket);
    }
}

/* An error such as EMFILE would come back at once. */
static void on_accept_error(struct evconnlistener *from, void *arg) {
    cli_say("cannot accept a client: %s", strerror(errno));
    evconnlistener_disable(listener);
    program_await(listen_again, 1);
}

static void on_listen_again(int descriptor, short what, void *arg) {
    evconnlistener_enable(listener);
}

/* Clients get half of the descriptors at most, so that peers and the store keep theirs. */
static void limit_clients(void) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur / 2 < max_clients)
        max_clients = limit.rlim_cur / 2;
}

static void listen_on(const char *host, unsigned port) {
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *address;
    int failure = getaddrinfo(host, service, &hints, &address);
    if (failure) {
        program_stop(cli_fail("cannot find the address of '%s': %s", host, gai_strerror(failure)));
        return;
    }
    listener = evconnlistener_new_bind(program.base, on_accept, NULL,
                                       LEV_OPT_CLOSE_ON_FREE | LEV_OPT_REUSEABLE, SOMAXCONN,
                                       address->ai_addr, (int)address->ai_addrlen);
    if (listener) {
        evconnlistener_set_error_cb(listener, on_accept_error);
        cli_say("listening for Redis clients on %s port %u", host, port);
    } else {
        program_stop(cli_fail("cannot listen on %s port %u: %s", host, port, strerror(errno)));
    }
    freeaddrinfo(address);
    listen_again = program_event(-1, 0, on_listen_again);
}

/* A stranded replica goes on voting, and catches up once another one saves a snapshot. */
static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    cli_say("%s", text);
    if (error != FPAXOS_STRANDED)
        program_stop(EXIT_FAILURE);
}

int main(int argc, char **argv) {
    const char *host = "127.0.0.1";
    uint64_t port = 6379;
    double timeout = 10;
    const struct cli_argument arguments[] = {
        ID_ARGUMENT,
        CONFIG_ARGUMENT,
        {"--port", "PORT", "where clients connect (default 6379)", .number = &port, .min = 1,
         .max = 65535},
        {"--bind", "HOST", "the address for that (default 127.0.0.1)", .text = &host},
        {"--timeout", "S", "fail a command that waits this long (default 10)", .seconds = &timeout},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("kv", "Run a replica of a key-value server that speaks Redis's protocol.", arguments,
              argc, argv);
    await_bind_name(host);

    struct fpaxos_options *options = program_options(FPAXOS_REPLICA);
    fpaxos_options_on_deliver(options, connections_deliver);
    fpaxos_options_on_snapshot(options, table_save, table_restore);
    fpaxos_options_set_deliver_while_saving(options, true);
    fpaxos_options_on_room(options, connections_retry);
    fpaxos_options_on_error(options, on_error);
    program_open(options);
    connections_init(milliseconds(timeout));
    limit_clients();
    listen_on(host, (unsigned)port);

    int status = program_run();
    if (listener)
        evconnlistener_free(listener);
    connections_free();
    table_clear();
    return program_finish(status);
}
