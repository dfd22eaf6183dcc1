#include "connection.h"

#include "commands.h"
#include "parser.h"
#include "program.h"
#include "table.h"

#include <event2/bufferevent.h>
#include <utlist.h>

/* A client that reaches one of these waits; nothing is dropped. */
enum {
    BATCH_COMMANDS = 1024,
    BATCH_BYTES = 1 << 20,
    INPUT_BYTES = 1 << 20,
    OUTPUT_BYTES = 16 << 20
};

struct connection {
    struct bufferevent *socket;
    struct parser parser;
    struct evbuffer *batch;
    size_t commands; /* in the batch */
    unsigned access; /* of all of them */
    enum { IDLE, WAITING_FOR_ROOM, WAITING_FOR_CLUSTER } state;
    bool input_ended, broken;
    struct connection *prev, *next;
};

static struct connection *connections;
static size_t connection_count;
static struct evbuffer *delivered_replies; /* to the batch that was delivered last */
static unsigned timeout_ms;

static void serve(struct connection *connection);

static void close_connection(struct connection *connection) {
    DL_DELETE(connections, connection);
    connection_count--;
    bufferevent_free(connection->socket);
    evbuffer_free(connection->batch);
    parser_clear(&connection->parser);
    free(connection);
}

static struct text batch_of(struct connection *connection) {
    return (struct text){or_exit(evbuffer_pullup(connection->batch, -1)),
                         evbuffer_get_length(connection->batch)};
}

static void answer(struct connection *connection, enum fpaxos_result result) {
    struct evbuffer *output = bufferevent_get_output(connection->socket);
    bool writes = connection->access & ACCESS_WRITE;
    if (result == FPAXOS_OK && writes)
        evbuffer_add_buffer(output, delivered_replies);
    else if (result == FPAXOS_OK)
        table_run(batch_of(connection), output);
    const char *fate = writes && fpaxos_may_be_chosen(result)
                           ? "UNCERTAIN the command may or may not take effect"
                           : "TRYAGAIN the command had no effect";
    for (size_t i = 0; result != FPAXOS_OK && i < connection->commands; i++)
        if (evbuffer_add_printf(output, "-%s (%s)\r\n", fate, fpaxos_result_text(result)) < 0)
            or_exit(NULL);
    evbuffer_drain(connection->batch, evbuffer_get_length(connection->batch));
    connection->commands = connection->access = 0;
    connection->state = IDLE;
}

void connections_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    evbuffer_drain(delivered_replies, evbuffer_get_length(delivered_replies));
    table_run((struct text){value, size}, delivered_replies);
}

/* For a write, this comes directly after its delivery. */
static void on_done(enum fpaxos_result result, uint64_t index, void *connection) {
    answer(connection, result);
    if (!program.stopping)
        serve(connection);
}

static void start_batch(struct connection *connection) {
    enum fpaxos_result result = FPAXOS_OK;
    if (connection->access & ACCESS_WRITE) {
        struct text batch = batch_of(connection);
        result =
            fpaxos_submit(program.node, batch.bytes, batch.size, timeout_ms, on_done, connection);
    } else if (connection->access & ACCESS_READ) {
        result = fpaxos_read_barrier(program.node, timeout_ms, on_done, connection);
    }
    if (result == FPAXOS_FULL)
        connection->state = WAITING_FOR_ROOM;
    else if (result == FPAXOS_OK && connection->access != ACCESS_NONE)
        connection->state = WAITING_FOR_CLUSTER;
    else
        answer(connection, result);
}

static void fill_batch(struct connection *connection) {
    struct parser *parser = &connection->parser;
    while (!parser->error && connection->commands < BATCH_COMMANDS &&
           evbuffer_get_length(connection->batch) < BATCH_BYTES) {
        redisReply *request = parser_next(parser, bufferevent_get_input(connection->socket));
        if (request) {
            connection->access |= add_command(connection->batch, request);
            freeReplyObject(request);
        } else if (parser->error) {
            add_error(connection->batch, "Protocol error", parser->error);
        } else {
            break;
        }
        connection->commands++;
    }
}

/* Does all that can be done now, which may be to close the connection. */
static void serve(struct connection *connection) {
    struct evbuffer *output = bufferevent_get_output(connection->socket);
    while (connection->state == IDLE && !connection->broken &&
           evbuffer_get_length(output) < OUTPUT_BYTES) {
        fill_batch(connection);
        if (connection->commands == 0)
            break;
        start_batch(connection);
    }
    bool finished = connection->state == IDLE && evbuffer_get_length(output) == 0 &&
                    (connection->input_ended || connection->parser.error);
    if (finished || (connection->broken && connection->state != WAITING_FOR_CLUSTER))
        close_connection(connection);
    else if (evbuffer_get_length(bufferevent_get_input(connection->socket)) >= INPUT_BYTES)
        bufferevent_disable(connection->socket, EV_READ);
    else if (!connection->input_ended && !connection->broken)
        bufferevent_enable(connection->socket, EV_READ);
}

void connections_retry(void *arg) {
    struct connection *connection, *next;
    DL_FOREACH_SAFE (connections, connection, next) {
        if (connection->state == WAITING_FOR_ROOM) {
            start_batch(connection);
            serve(connection);
        }
    }
}

static void on_traffic(struct bufferevent *socket, void *connection) {
    serve(connection);
}

static void on_end(struct bufferevent *socket, short what, void *arg) {
    struct connection *connection = arg;
    if (what == (BEV_EVENT_READING | BEV_EVENT_EOF))
        connection->input_ended = true; /* the client may still want its replies */
    else
        connection->broken = true;
    serve(connection);
}

void connection_open(int socket) {
    struct connection *connection = or_exit(calloc(1, sizeof *connection));
    connection->socket =
        or_exit(bufferevent_socket_new(program.base, socket, BEV_OPT_CLOSE_ON_FREE));
    connection->batch = or_exit(evbuffer_new());
    parser_init(&connection->parser);
    DL_APPEND(connections, connection);
    connection_count++;
    bufferevent_setcb(connection->socket, on_traffic, on_traffic, on_end, connection);
    bufferevent_set_max_single_write(connection->socket, OUTPUT_BYTES);
    serve(connection);
}

size_t connections_count(void) {
    return connection_count;
}

void connections_init(unsigned timeout) {
    timeout_ms = timeout;
    delivered_replies = or_exit(evbuffer_new());
}

void connections_free(void) {
    while (connections)
        close_connection(connections);
    evbuffer_free(delivered_replies);
}
