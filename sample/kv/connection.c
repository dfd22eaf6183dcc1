#include "connection.h"

#include "commands.h"
#include "parser.h"
#include "program.h"
#include "table.h"
#include "upgrade.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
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

/* Once all connections together hold SHARED_BYTES, those with more than OWN_BYTES take turns. */
enum {
    SHARED_BYTES = 128 << 20,
    OWN_BYTES = 64 << 10,
    REPLY_BYTES = 1 << 10, /* the most that a reply copies, set aside for each command */
    STALL_MS = 1000,       /* then a client loses memory that others wait for */
    SWEEP_MS = 20
};

/* No bufferevent: that reads 4 KiB at a time, and takes five system calls where two will do. */
struct connection {
    int socket;
    struct event *readable, *writable;
    int reads_left; /* until it is next found readable */
    struct parser parser;
    struct client client;
    struct evbuffer *output;
    size_t held; /* bytes, as last counted */
    enum { IDLE, WAITING_FOR_MEMORY, WAITING_TO_START, WAITING_FOR_CLUSTER } state;
    uint64_t since;         /* when the wait began or, if idle, when the client last sent or read */
    uint64_t starved_since; /* when its next command first had to wait for memory, or 0 */
    bool input_ended, broken;
    struct connection *prev, *next;
};

static struct connection *connections;
static size_t connection_count, held_by_all;
/* It may go on beyond the bound, or unfinished requests could wait for each other for ever. */
static struct connection *favoured;
static struct evbuffer *delivered_replies; /* to the batch that was delivered last */
static struct event *sweep;                /* pending while a connection waits for kv itself */
static unsigned timeout_ms;

static void serve(struct connection *connection);

static uint64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static bool is_overdue(uint64_t since) {
    return timeout_ms > 0 && now_ms() - since >= timeout_ms;
}

static void sweep_soon(void) {
    if (!evtimer_pending(sweep, NULL))
        program_await(sweep, SWEEP_MS / 1e3);
}

static size_t bytes_of(const struct batch *batch) {
    return evbuffer_get_length(batch->steps) + batch->commands * REPLY_BYTES;
}

static void count_memory(struct connection *connection) {
    held_by_all -= connection->held;
    connection->held = parser_bytes(&connection->parser) + bytes_of(&connection->client.batch) +
                       bytes_of(&connection->client.transaction) +
                       evbuffer_get_length(connection->output);
    held_by_all += connection->held;
    if (connection == favoured && connection->held < OWN_BYTES)
        favoured = NULL;
}

static bool may_grow(struct connection *connection) {
    count_memory(connection);
    return held_by_all < SHARED_BYTES || connection->held < OWN_BYTES ||
           (connection == favoured && connection->client.batch.commands == 0);
}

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
    held_by_all -= connection->held;
    if (connection == favoured)
        favoured = NULL;
    event_free(connection->readable);
    event_free(connection->writable);
    close(connection->socket);
    evbuffer_free(connection->output);
    evbuffer_free(connection->client.batch.steps);
    evbuffer_free(connection->client.transaction.steps);
    parser_clear(&connection->parser);
    free(connection);
}

static struct text batch_of(struct connection *connection) {
    struct evbuffer *steps = connection->client.batch.steps;
    return (struct text){or_exit(evbuffer_pullup(steps, -1)), evbuffer_get_length(steps)};
}

static void end_batch(struct connection *connection) {
    batch_clear(&connection->client.batch);
    connection->state = IDLE;
    connection->since = now_ms();
}

static void fail_batch(struct connection *connection, bool uncertain, const char *reason) {
    char error[256];
    snprintf(error, sizeof error, "-%s (%s)\r\n",
             uncertain ? "UNCERTAIN the command may or may not take effect"
                       : "TRYAGAIN the command had no effect",
             reason);
    table_fail(batch_of(connection), error, connection->output);
    end_batch(connection);
}

static void answer(struct connection *connection, enum fpaxos_result result) {
    bool writes = connection->client.batch.access & ACCESS_WRITE;
    if (result != FPAXOS_OK) {
        fail_batch(connection, writes && fpaxos_may_be_chosen(result), fpaxos_result_text(result));
        return;
    }
    if (writes)
        evbuffer_add_buffer(connection->output, delivered_replies);
    else
        table_run(batch_of(connection), connection->output);
    end_batch(connection);
}

void connections_deliver(uint64_t index, const void *value, size_t size, void *arg) {
    evbuffer_drain(delivered_replies, evbuffer_get_length(delivered_replies));
    table_run((struct text){value, size}, delivered_replies);
    upgrade_deliver(value);
}

/* For a write, this comes directly after its delivery. */
static void on_done(enum fpaxos_result result, uint64_t index, void *connection) {
    answer(connection, result);
    if (!program.stopping)
        serve(connection);
    else
        flush(connection);
}

static bool needs_upgrade(const struct connection *connection) {
    return connection->client.batch.access & ACCESS_FORMAT_2 && !table_is_upgraded();
}

static void start_batch(struct connection *connection, unsigned left_ms) {
    unsigned access = connection->client.batch.access;
    enum fpaxos_result result = FPAXOS_OK;
    if (needs_upgrade(connection)) {
        upgrade_begin();
        result = FPAXOS_FULL;
    } else if (access & ACCESS_WRITE) {
        struct text batch = batch_of(connection);
        result = fpaxos_submit(program.node, batch.bytes, batch.size, left_ms, on_done, connection);
    } else if (access & ACCESS_READ) {
        result = fpaxos_read_barrier(program.node, left_ms, on_done, connection);
    }
    if (result == FPAXOS_FULL) {
        connection->state = WAITING_TO_START;
        sweep_soon();
    } else if (result == FPAXOS_OK && access) {
        connection->state = WAITING_FOR_CLUSTER;
    } else {
        answer(connection, result);
    }
}

static bool takes_input(const struct connection *connection) {
    return !connection->parser.error && !connection->client.has_quit;
}

static void fill_batch(struct connection *connection) {
    struct parser *parser = &connection->parser;
    struct client *client = &connection->client;
    while (takes_input(connection) && client->batch.commands < BATCH_COMMANDS &&
           evbuffer_get_length(client->batch.steps) < BATCH_BYTES) {
        if (!may_grow(connection)) {
            if (client->batch.commands == 0) {
                connection->state = WAITING_FOR_MEMORY;
                if (!connection->starved_since)
                    connection->starved_since = now_ms();
                sweep_soon();
            }
            break;
        }
        if (parser_next(parser)) {
            add_command(client, parser->words, parser->count);
            parser_finish_request(parser);
            connection->starved_since = 0;
        } else if (parser->error) {
            add_error(client, "Protocol error", parser->error);
        } else if (!receive(connection)) {
            break;
        }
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
        connection->since = now_ms();
        if (connection->client.batch.commands == 0)
            break;
        start_batch(connection, timeout_ms);
    }
    bool was_backed_up = is_backed_up(connection);
    flush(connection);
    count_memory(connection);
    bool has_more = was_backed_up || evbuffer_get_length(connection->output) > 0;
    bool at_end = connection->input_ended || !takes_input(connection);
    if (connection->broken ? connection->state != WAITING_FOR_CLUSTER
                           : connection->state == IDLE && at_end && !has_more) {
        close_connection(connection);
        return;
    }
    watch(connection->readable, !connection->broken && !at_end && connection->reads_left == 0);
    watch(connection->writable, !connection->broken && has_more);
}

static void retry(struct connection *connection) {
    uint64_t waited = now_ms() - connection->since;
    if (timeout_ms == 0 || waited < timeout_ms)
        start_batch(connection, timeout_ms ? timeout_ms - (unsigned)waited : 0);
    else
        fail_batch(connection, false,
                   needs_upgrade(connection) ? upgrade_obstacle()
                                             : fpaxos_result_text(FPAXOS_FULL));
    serve(connection);
}

void connections_retry(void *arg) {
    struct connection *connection, *next;
    DL_FOREACH_SAFE (connections, connection, next)
        if (connection->state == WAITING_TO_START)
            retry(connection);
}

/* Its next command is unfinished or unread, and so is what the error is for. */
static void evict(struct connection *connection) {
    static const char error[] = "-TRYAGAIN the command had no effect (clients hold too much)\r\n";
    append(connection->output, error, strlen(error));
    flush(connection);
    close_connection(connection);
}

static void favour_next(void) {
    DL_SEARCH_SCALAR(connections, favoured, state, WAITING_FOR_MEMORY);
    if (favoured) { /* it goes last next time */
        DL_DELETE(connections, favoured);
        DL_APPEND(connections, favoured);
    }
}

static void on_sweep(int descriptor, short what, void *arg) {
    struct connection *connection, *next;
    bool contended = false, waiting = false;
    if (!favoured)
        favour_next();
    DL_FOREACH_SAFE (connections, connection, next) {
        if (connection->state == WAITING_TO_START && is_overdue(connection->since)) {
            retry(connection);
        } else if (connection->state == WAITING_FOR_MEMORY && may_grow(connection)) {
            connection->state = IDLE;
            serve(connection);
        } else if (connection->state == WAITING_FOR_MEMORY &&
                   is_overdue(connection->starved_since)) {
            evict(connection);
        } else {
            contended |= connection->state == WAITING_FOR_MEMORY;
            waiting |= connection->state == WAITING_TO_START;
        }
    }
    DL_FOREACH_SAFE (connections, connection, next)
        if (contended && connection->state == IDLE && connection->held >= OWN_BYTES &&
            now_ms() - connection->since >= STALL_MS)
            evict(connection);
    if (contended || waiting)
        sweep_soon();
}

static void on_ready(int socket, short what, void *arg) {
    struct connection *connection = arg;
    if (what & EV_READ)
        connection->reads_left = READS_PER_TURN;
    if (connection->state == IDLE)
        connection->since = now_ms();
    serve(connection);
}

void connection_open(int socket) {
    struct connection *connection = or_exit(calloc(1, sizeof *connection));
    connection->socket = socket;
    connection->readable =
        or_exit(event_new(program.base, socket, EV_READ | EV_PERSIST, on_ready, connection));
    connection->writable =
        or_exit(event_new(program.base, socket, EV_WRITE | EV_PERSIST, on_ready, connection));
    connection->client.batch.steps = or_exit(evbuffer_new());
    connection->client.transaction.steps = or_exit(evbuffer_new());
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
    sweep = program_event(-1, 0, on_sweep);
    upgrade_init(connections_retry);
}

void connections_free(void) {
    while (connections) {
        if (connections->state == WAITING_TO_START)
            answer(connections, FPAXOS_STOPPED);
        flush(connections);
        close_connection(connections);
    }
    evbuffer_free(delivered_replies);
}
