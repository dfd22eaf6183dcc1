/* Replicated SQLite, over HTTP and JSON. */
#include "background.h"
#include "bind_name.h"
#include "program.h"
#include "replica.h"
#include "snapshot.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <math.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_DESCRIPTORS = 512, MAX_HEADER_BYTES = 16 << 10, SILENCE_SECONDS = 60 };

static struct evconnlistener *listener;
static struct event *listen_again;
static double timeout = 10;

static void reply(struct answer answer, void *request) {
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "application/json");
    if (evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%s\n", answer.json) < 0)
        or_exit(NULL);
    evhttp_send_reply(request, answer.status, NULL, NULL);
    free(answer.json);
}

static void on_request(struct evhttp_request *request, void *arg) {
    const char *path = evhttp_request_get_uri(request);
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    size_t size = evbuffer_get_length(input);
    bool writes = strcmp(path, "/execute") == 0;
    if (!writes && strcmp(path, "/query") != 0) {
        reply(answer_error(HTTP_NOTFOUND, "POST to /execute or /query"), request);
    } else if (evhttp_request_get_command(request) != EVHTTP_REQ_POST) {
        evhttp_add_header(evhttp_request_get_output_headers(request), "Allow", "POST");
        reply(answer_error(HTTP_BADMETHOD, "use POST"), request);
    } else if (evhttp_find_header(evhttp_request_get_input_headers(request), "Origin")) {
        /* Any web page can make a browser post to a local port. */
        reply(answer_error(403, "requests from web pages are refused"), request);
    } else if (evbuffer_search(input, "", 1, NULL).pos >= 0) {
        reply(answer_error(REFUSED, "the request is not JSON: it has a NUL byte"), request);
    } else {
        if (size >= 3 && memcmp(or_exit(evbuffer_pullup(input, 3)), "\xef\xbb\xbf", 3) == 0)
            evbuffer_drain(input, 3); /* the mark that some editors put before UTF-8 */
        char *body = or_exit(calloc(size + 1, 1));
        evbuffer_remove(input, body, size);
        (writes ? replica_execute : replica_query)(body, timeout, reply, request);
    }
}

/* evhttp does not count its connections. Descriptors are given out lowest first, so the next one
 * tells how many are open. Peers and the store keep half of what the process may have. */
static void limit_connections(int descriptor, short what, void *arg) {
    int next = dup(STDERR_FILENO);
    if (next >= 0 && next < MAX_DESCRIPTORS && next < sysconf(_SC_OPEN_MAX) / 2) {
        evconnlistener_enable(listener);
    } else {
        evconnlistener_disable(listener);
        program_await(listen_again, 0.1);
    }
    if (next >= 0)
        close(next);
}

static struct bufferevent *on_connection(struct event_base *base, void *arg) {
    struct bufferevent *stream = or_exit(bufferevent_socket_new(base, -1, 0));
    bufferevent_setwatermark(stream, EV_READ, 0, MAX_REQUEST_BYTES + MAX_HEADER_BYTES);
    limit_connections(-1, 0, NULL);
    return stream;
}

static struct evhttp *serve(const char *host, uint16_t port) {
    struct evhttp *http = or_exit(evhttp_new(program.base));
    evhttp_set_gencb(http, on_request, NULL);
    evhttp_set_bevcb(http, on_connection, NULL);
    evhttp_set_max_body_size(http, MAX_REQUEST_BYTES);
    evhttp_set_max_headers_size(http, MAX_HEADER_BYTES);
    evhttp_set_flags(http, EVHTTP_SERVER_LINGERING_CLOSE);
    evhttp_set_timeout(http, SILENCE_SECONDS);
    listen_again = program_event(-1, 0, limit_connections);
    struct evhttp_bound_socket *bound = evhttp_bind_socket_with_handle(http, host, port);
    if (bound) {
        listener = evhttp_bound_socket_get_listener(bound);
        cli_say("listening for HTTP on %s port %u", host, port);
    } else {
        program_stop(cli_fail("cannot listen on %s port %u: %s", host, port, strerror(errno)));
    }
    return http;
}

static void on_error(enum fpaxos_result error, const char *text, void *arg) {
    if (error == FPAXOS_STRANDED) /* it votes on, until another replica saves a snapshot */
        cli_say("%s", text);
    else
        program_stop(cli_fail("%s", text));
}

int main(int argc, char **argv) {
    const char *host = "127.0.0.1", *path = NULL;
    uint64_t port = 8080;
    double time_limit = 2;
    const struct cli_argument arguments[] = {
        ID_ARGUMENT,
        CONFIG_ARGUMENT,
        {.name = "FILE",
         .text = &path,
         .help = "this replica's database, which is made if need be"},
        {"--port", "PORT", "where clients connect (default 8080)", .number = &port, .min = 1,
         .max = 65535},
        {"--bind", "HOST", "the address for that (default 127.0.0.1)", .text = &host},
        {"--timeout", "S", "fail a request that waits this long (default 10)", .seconds = &timeout},
        {"--time-limit", "S", "refuse one that runs this long (default 2)", .seconds = &time_limit},
        TLS_ARGUMENTS,
        {0},
    };
    cli_parse("sql", "Run a replica of an SQLite database that speaks HTTP and JSON.", arguments,
              argc, argv);
    await_bind_name(host);
    setenv("TZ", "UTC0", true); /* so that 'localtime' is the same on every replica */
    tzset();
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0); /* or each allocation takes a lock */

    struct fpaxos_options *options = program_options(FPAXOS_REPLICA);
    fpaxos_options_on_snapshot(options, snapshot_save, snapshot_restore);
    fpaxos_options_set_deliver_while_saving(options, true);
    fpaxos_options_on_error(options, on_error);
    replica_open(path, time_limit > 0 ? time_limit : HUGE_VAL, options);
    snapshot_init();
    struct evhttp *http = serve(host, (uint16_t)port);

    background_start();
    if (!program.stopping && event_base_dispatch(program.base) != 0)
        program_stop(cli_fail("the event loop failed"));
    background_stop();
    int status = program_run(); /* only closes the node */
    replica_close();
    event_base_loop(program.base, EVLOOP_NONBLOCK); /* sends the last answers */
    evhttp_free(http);
    return program_finish(status);
}
