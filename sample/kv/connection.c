#include "connection.h"

#include "commands.h"
#include "parser.h"
#include "program.h"
#include "table.h"

#include <errno.h>
#include <unistd.h>
#include <utlist.h>

/* A client that reaches one of these waits; nothing is dropped. */
enum {
    BATCH_COMMANDS = 1024,
    BATCH_BYTES = 1 << 20,
    READ_BYTES = 32 << 10,
    READS_PER_TURN = 16,
    OUTPUT_BYTES = 16 << 20
};

/* No bufferevent: that reads 4 KiB at a time, and takes five system calls where two will do. */
struct connection {
    int socket;
    struct event *readable, *writable;
    int reads_left; /* until it is next found readable */
    struct parser parser;
    struct evbuffer *batch, *output;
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

static bool would_block(void) {
    return errno == EAGAIN || errno == EINTR;
}

static bool receive(struct connection *connection) {
    static char bytes[READ_BYTES];
    if (connection->reads_left == 0)
        return false;
    ssize_t size = read(connection->socket, bytes, sizeof bytes);
    connection->reads_left = size == READ_BYTES ? connection->reads_left - 1 : 0;
    connection->input_ended = size == 0; /* the client may still want its replies */
    connection->broken |= size < 0 && !would_block();
    if (size > 0)
        parser_feed(&connection->parser, bytes, (size_t)size);
    return size > 0;
}

static void flush(struct connection *connection) {
    if (evbuffer_get_length(connection->output) > 0 &&
        evbuffer_write(connection->output, connection->socket) < 0)
        connection->broken |= !would_block();
}

static void close_connection(struct connection *connection) {
    DL_DELETE(connections, connection);
    connection_count--;
    event_free(connection->readable);
    event_free(connection->writable);
    close(connection->socket);
    evbuffer_free(connection->output);
    evbuffer_free(connection->batch);
    parser_clear(&connection->parser);
    free(connection);
}

static struct text batch_of(struct connection *connection) {
    return (struct text){or_exit(evbuffer_pullup(connection->batch, -1)),
                         evbuffer_get_length(connection->batch)};
}

static void answer(struct connection *connection, enum fpaxos_result result) {
    struct evbuffer *output = connection->output;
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
    else
        flush(connection);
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
        if (parser_next(parser))
            connection->access |= add_command(connection->batch, parser->words, parser->count);
        else if (parser->error)
            add_error(connection->batch, "Protocol error", parser->error);
        else if (receive(connection))
            continue;
        else
            break;
        connection->commands++;
    }
}

static void watch(struct event *event, bool wanted) {
    if ((wanted ? event_add(event, NULL) : event_del(event)) != 0)
        or_exit(NULL);
}

static bool is_backed_up(const struct connection *connection) {
    return evbuffer_get_length(connection->output) >= OUTPUT_BYTES;
}

/* Does all that can be done now, which may be to close the connection. */
static void serve(struct connection *connection) {
    while (connection->state == IDLE && !connection->broken && !is_backed_up(connection)) {
        fill_batch(connection);
        if (connection->commands == 0)
            break;
        start_batch(connection);
    }
    bool was_backed_up = is_backed_up(connection);
    flush(connection);
    bool has_more = was_backed_up || evbuffer_get_length(connection->output) > 0;
    bool at_end = connection->input_ended || connection->parser.error;
    if (connection->broken ? connection->state != WAITING_FOR_CLUSTER
                           : connection->state == IDLE && at_end && !has_more) {
        close_connection(connection);
        return;
    }
    watch(connection->readable, !connection->broken && !at_end && connection->reads_left == 0);
    watch(connection->writable, !connection->broken && has_more);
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

static void on_ready(int socket, short what, void *arg) {
    struct connection *connection = arg;
    if (what & EV_READ)
        connection->reads_left = READS_PER_TURN;
    serve(connection);
}

void connection_open(int socket) {
    struct connection *connection = or_exit(calloc(1, sizeof *connection));
    connection->socket = socket;
    connection->readable =
        or_exit(event_new(program.base, socket, EV_READ | EV_PERSIST, on_ready, connection));
    connection->writable =
        or_exit(event_new(program.base, socket, EV_WRITE | EV_PERSIST, on_ready, connection));
    connection->batch = or_exit(evbuffer_new());
    connection->output = or_exit(evbuffer_new());
    parser_init(&connection->parser);
    DL_APPEND(connections, connection);
    connection_count++;
    watch(connection->readable, true);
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
