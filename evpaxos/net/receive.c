/* From a readable socket to the host's callbacks. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    MAX_BODY_READ_BYTES = 1 << 20,
    BODY_PROGRESS_BYTES = 64 << 10,
    HELD_INPUT = EV_TIMEOUT, /* marks a turn that was asked for, and must not read the socket */
};

/* The limit on input is shared out in sixteenths, so that raw submitters, whom the host can keep
 * paused, never hold the memory that peers need to end that pause. */
enum { RAW_STASHES = 2, PEER_STASHES = 4, RAW_BODIES = 6, LARGE_BODIES = 11, SMALL_BODIES = 12 };

static size_t share(const struct link *link, size_t sixteenths) {
    return link->transport->limits.total_input_bytes / 16 * sixteenths;
}

static bool is_reading(const struct link *link) {
    return link->state >= LINK_OPENING && link->state <= LINK_RAW && !link->connection.input.paused;
}

/* A link keeps its place in line until it has got somewhere. */
static void wait_in(struct link *link, struct link_list *line) {
    if (link->pause_list == line)
        return;
    if (link->pause_list)
        TAILQ_REMOVE(link->pause_list, link, pausing);
    link->pause_list = line;
    if (line)
        TAILQ_INSERT_TAIL(line, link, pausing);
}

static void pause_reading(struct link *link, struct link_list *line) {
    link->connection.input.paused = true;
    wait_in(link, line);
    event_del(link->connection.readable);
}

void link_read_held_input(struct link *link) {
    event_active(link->connection.readable, HELD_INPUT, 0);
}

static void wake(struct link_list *paused) {
    for (struct link *link = TAILQ_FIRST(paused); link; link = TAILQ_NEXT(link, pausing))
        link_read_held_input(link);
}

void transport_resume(struct transport *transport) {
    wake(&transport->paused_by_host);
}

static void drop_body(struct link *link) {
    struct input *input = &link->connection.input;
    if (!input->body)
        return;
    link->transport->body_bytes -= input->body->size;
    link->transport->arriving_bytes -= input->arriving_bytes;
    input->arriving_bytes = 0;
    blob_release(input->body);
    input->body = NULL;
    input->head_size = 0;
    wake(&link->transport->paused_for_memory);
}

static void drop_stash(struct link *link) {
    struct input *input = &link->connection.input;
    link->transport->stash_bytes -= blob_size(input->stash);
    blob_release(input->stash);
    input->stash = NULL;
    input->stash_at = 0;
}

void link_clear_input(struct link *link) {
    link->connection.input.paused = false;
    wait_in(link, NULL);
    drop_body(link);
    drop_stash(link);
}

static void take_message(struct link *link, struct message *message) {
    struct transport *transport = link->transport;
    struct connection *connection = &link->connection;
    message->from = (int)connection->sender.from;
    message->cluster = connection->sender.cluster;
    struct error error;
    if (transport->tls && !cert_identity_may_send(&connection->identity, message, &error)) {
        link_refuse(link, "%s", error.text);
        return;
    }
    transport_note_input(transport);
    transport->callbacks.message(transport->callbacks.context, link->id, message);
}

static void take_sender(struct link *link, struct sender sender) {
    if (sender.from < MAX_ACCEPTORS || sender.from == NO_ID)
        link->connection.sender = sender;
    else
        link_refuse(link, "a sender's id is out of range");
}

static void take_frame(struct link *link, struct decoder frame, struct blob *blob) {
    uint64_t type;
    struct message message;
    enum parsed parsed = wire_parse(frame, blob, &type, &message);
    if (parsed == PARSE_NO_MEMORY) {
        link_drop(link, "closed: out of memory");
    } else if (parsed != PARSED) {
        link_refuse(link, "a malformed frame");
    } else if (type == FRAME_REFUSAL) {
        link_drop(link, "the other side refused it: %.*s", (int)blob_size(message.blob),
                  message.blob ? (const char *)message.blob->bytes : "");
    } else if ((type == FRAME_HELLO) != (link->state == LINK_GREETING)) {
        link_refuse(link, "the first frame, and no other, must be a hello");
    } else if (type == FRAME_HELLO) {
        handshake_hello(link, &message);
    } else if (type == FRAME_SENDER) {
        take_sender(link, (struct sender){message.fields[0], message.fields[1]});
    } else if (type < MESSAGE_TYPES) {
        message.type = (enum message_type)type;
        take_message(link, &message);
    }
    message_clear(&message);
}

static bool take_raw_value(struct link *link, const uint8_t *value, size_t size) {
    struct transport *transport = link->transport;
    if (!transport->callbacks.raw_submit(transport->callbacks.context, value, size)) {
        pause_reading(link, &transport->paused_by_host);
        return false;
    }
    wait_in(link, NULL);
    transport_note_input(transport);
    return true;
}

static void finish_body(struct link *link) {
    struct input *input = &link->connection.input;
    if (!input->body || input->filled < input->body->size)
        return;
    /* A callback may close the link. */
    struct blob *body = blob_retain(input->body);
    if (link->state == LINK_RAW)
        take_raw_value(link, body->bytes, body->size);
    else if (input->head_size)
        take_frame(link, (struct decoder){input->head, input->head + input->head_size, false},
                   body);
    else
        take_frame(link, decoder_of(body), NULL);
    if (!input->paused)
        drop_body(link);
    blob_release(body);
}

/* Sets aside room for all of an unfinished body, so that the rest is read straight into place. */
static bool begin_body(struct link *link, struct decoder start, size_t size) {
    struct transport *transport = link->transport;
    struct input *input = &link->connection.input;
    size_t sixteenths = size > READ_BYTES ? LARGE_BODIES : SMALL_BODIES;
    size_t limit = share(link, link->state == LINK_RAW ? RAW_BODIES : sixteenths);
    if (transport->body_bytes && transport->body_bytes + size > limit) {
        pause_reading(link, &transport->paused_for_memory);
        return false;
    }
    size_t head_size = link->state == LINK_RAW ? 0 : wire_blob_offset(start, size);
    input->body = blob_new(size - head_size);
    if (!input->body) {
        link_drop(link, "closed: out of memory");
        return false;
    }
    transport->body_bytes += input->body->size;
    link->connection.body_ticks = 0;
    input->arriving_bytes = link->state == LINK_RAW ? 0 : size;
    transport->arriving_bytes += input->arriving_bytes;
    link_start_ticking(link);
    input->head_size = head_size;
    input->filled = (size_t)(start.end - start.at) - head_size;
    memcpy(input->head, start.at, head_size);
    memcpy(input->body->bytes, start.at + head_size, input->filled);
    return true;
}

static bool read_prefix(struct link *link, struct decoder *input, uint64_t *size) {
    if (link->state == LINK_RAW) {
        enum parsed parsed = wire_raw_prefix(input, size);
        if (parsed == PARSE_MALFORMED)
            link_drop(link, "closed: of LibPaxos3's messages, only paxos_submit's is supported");
        else if (parsed == PARSED && *size > MAX_VALUE_BYTES)
            link_drop(link, "closed: a value of %" PRIu64 " bytes is over the limit of %d", *size,
                      MAX_VALUE_BYTES);
        return parsed == PARSED && link->state == LINK_RAW;
    }
    int limit = link->state == LINK_OPEN ? MAX_FRAME_BYTES : MAX_HELLO_BYTES;
    enum parsed parsed = wire_frame_prefix(input, size);
    if (parsed == PARSE_MALFORMED)
        link_refuse(link, "a malformed frame");
    else if (parsed == PARSED && *size > (uint64_t)limit)
        link_refuse(link, "a frame of %" PRIu64 " bytes is over the limit of %d", *size, limit);
    return parsed == PARSED && is_reading(link);
}

/* Returns how many bytes it took. If none, the link has stopped reading, or they fit its head. */
static size_t take_item(struct link *link, const uint8_t *bytes, size_t available) {
    if (link->state == LINK_OPENING)
        return handshake_open(link, bytes, available);
    if (link->state == LINK_OPEN && bytes[0] == WIRE_RECEIPT)
        return 1;
    link->connection.owes_receipt = true;
    struct decoder input = {bytes, bytes + available, false};
    uint64_t size;
    if (!read_prefix(link, &input, &size))
        return 0;
    size_t arrived = (size_t)(input.end - input.at);
    if (arrived < size)
        return arrived >= MAX_HEAD_BYTES && begin_body(link, input, size) ? available : 0;
    input.end = input.at + size;
    if (link->state != LINK_RAW)
        take_frame(link, input, NULL);
    else if (!take_raw_value(link, input.at, size))
        return 0;
    return (size_t)(input.end - bytes);
}

/* Returns how many bytes it took or kept: all of them, unless the link has stopped reading. */
static size_t take_all(struct link *link, const uint8_t *bytes, size_t size) {
    struct input *input = &link->connection.input;
    finish_body(link);
    size_t at = 0;
    while (at < size && is_reading(link)) {
        enum link_state before = link->state;
        size_t taken = take_item(link, bytes + at, size - at);
        if (!taken && link->state == before && is_reading(link)) {
            taken = input->head_size = size - at;
            INVARIANT(taken <= sizeof input->head);
            memcpy(input->head, bytes + at, taken);
        }
        at += taken;
    }
    return at;
}

static void stash(struct link *link, const uint8_t *bytes, size_t size) {
    link->connection.input.stash = blob_copy(bytes, size);
    if (link->connection.input.stash)
        link->transport->stash_bytes += size;
    else
        link_drop(link, "closed: out of memory");
}

static void take_stash(struct link *link) {
    struct input *input = &link->connection.input;
    input->paused = false;
    struct blob *held = blob_retain(input->stash);
    input->stash_at += take_all(link, held->bytes + input->stash_at, held->size - input->stash_at);
    blob_release(held);
    if (input->paused)
        return;
    wait_in(link, NULL);
    drop_stash(link);
    if (is_reading(link) && event_add(link->connection.readable, NULL))
        link_drop(link, "closed: out of memory");
}

/* Returns how many bytes came, and closes the link if none ever will. */
static size_t read_pieces(struct link *link, struct iovec *pieces, size_t count) {
    struct connection *connection = &link->connection;
    ssize_t got;
    if (connection->tls && link->state != LINK_REFUSING) {
        struct error error;
        got = tls_read(connection->tls, pieces, count, &error);
        if (got == TLS_FAILED)
            link_drop(link, "closed: %s", error.text);
        if (got == TLS_WAITING)
            return 0;
    } else {
        got = count == 1 ? recv(connection->fd, pieces->iov_base, pieces->iov_len, 0)
                         : readv(connection->fd, pieces, (int)count);
        if (got < 0 && (errno == EAGAIN || errno == EINTR))
            return 0;
    }
    if (got > 0)
        return (size_t)got;
    if (link->state == LINK_RAW && (connection->input.body || connection->input.head_size))
        link_log(link, LEVEL_ERROR, "it ended in the middle of a submitted value");
    link_close(link);
    return 0;
}

/* Whatever is read may have to be stashed, so reads are tiny while there is no room for that. */
static size_t read_size(const struct link *link) {
    size_t limit = share(link, link->state == LINK_OPEN ? PEER_STASHES : RAW_STASHES);
    return link->transport->stash_bytes + READ_BYTES <= limit ? READ_BYTES : MAX_HEAD_BYTES;
}

/* Returns how many bytes the shared buffer now holds. */
static size_t read_more(struct link *link) {
    struct connection *connection = &link->connection;
    struct input *input = &connection->input;
    uint8_t *buffer = link->transport->read_buffer;
    size_t carried = input->body ? 0 : input->head_size;
    size_t missing = input->body ? input->body->size - input->filled : 0, count = 0;
    struct iovec pieces[2];
    if (missing)
        pieces[count++] =
            (struct iovec){input->body->bytes + input->filled,
                           missing < MAX_BODY_READ_BYTES ? missing : MAX_BODY_READ_BYTES};
    if (missing <= MAX_BODY_READ_BYTES)
        pieces[count++] = (struct iovec){buffer + carried, read_size(link)};
    size_t got = read_pieces(link, pieces, count);
    if (!got)
        return 0;
    traffic_note_read(link, got);
    link_start_ticking(link);
    connection->awaits_receipt = false;
    connection->waiting_ticks = 0;
    connection->read_tick = link->transport->ticks;
    if (!missing) {
        memcpy(buffer, input->head, carried);
        input->head_size = 0;
        return carried + got;
    }
    size_t before = input->filled;
    input->filled += got < missing ? got : missing;
    connection->owes_receipt = true;
    if (before / BODY_PROGRESS_BYTES != input->filled / BODY_PROGRESS_BYTES)
        connection->body_ticks = 0;
    return got < missing ? 0 : got - missing;
}

void link_on_readable(evutil_socket_t fd, short what, void *argument) {
    (void)fd;
    struct link *link = argument;
    struct connection *connection = &link->connection;
    uint8_t *buffer = link->transport->read_buffer;
    if (link->state == LINK_REFUSING) {
        read_pieces(link, &(struct iovec){buffer, READ_BYTES}, 1);
        return;
    }
    if (link->state <= LINK_OPENING && handshake_secure(link))
        return;
    if (connection->input.stash) {
        take_stash(link);
    } else {
        if (connection->tls && what & EV_READ)
            tls_readable(connection->tls);
        size_t size = read_more(link);
        size_t taken = take_all(link, buffer, size);
        if (connection->input.paused)
            stash(link, buffer + taken, size - taken);
    }
    if (connection->tls && is_reading(link) && tls_holds_input(connection->tls))
        link_read_held_input(link);
}
