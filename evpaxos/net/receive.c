/* From a readable socket to the host's callbacks. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    MAX_BODY_READ_BYTES = 1 << 20,
    HELD_INPUT = EV_TIMEOUT, /* marks a turn that was asked for, and must not read the socket */
};

static bool is_reading(const struct link *link) {
    return link->state >= LINK_OPENING && link->state <= LINK_RAW && !link->connection.input.paused;
}

void link_read_held_input(struct link *link) {
    event_active(link->connection.readable, HELD_INPUT, 0);
}

static void take_message(struct link *link, struct message *message) {
    struct transport *transport = link->transport;
    struct connection *connection = &link->connection;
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

static void take_frame(struct link *link, struct sender sender, struct decoder frame,
                       struct blob *blob) {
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
        message.from = (int)sender.from;
        message.cluster = sender.cluster;
        take_message(link, &message);
    }
    message_clear(&message);
}

static bool take_raw_value(struct link *link, const uint8_t *value, size_t size) {
    struct transport *transport = link->transport;
    if (!transport->callbacks.raw_submit(transport->callbacks.context, value, size)) {
        input_pause(link, &transport->paused_by_host);
        return false;
    }
    input_wait_in(link, NULL);
    transport_note_input(transport);
    return true;
}

static void finish_body(struct link *link) {
    struct input *input = &link->connection.input;
    size_t place = input->place;
    const struct body *body = input->bodies[place];
    if (!body || body->filled < body->blob->size)
        return;
    /* A callback may close the link. */
    struct blob *blob = blob_retain(body->blob);
    if (link->state == LINK_RAW)
        take_raw_value(link, blob->bytes, blob->size);
    else if (body->head_size)
        take_frame(link, body->sender,
                   (struct decoder){body->head, body->head + body->head_size, false}, blob);
    else
        take_frame(link, body->sender, decoder_of(blob), NULL);
    if (!input->paused)
        input_drop_body(link, place);
    blob_release(blob);
}

/* Takes what is here of a piece of a body. The rest is read straight into place. False if it took
 * nothing: the link has stopped reading, or too little is here. */
static bool take_piece(struct link *link, struct fragment piece, struct decoder *here) {
    struct input *input = &link->connection.input;
    struct body *body = input->bodies[piece.lane];
    size_t size = piece.size;
    if ((size_t)(here->end - here->at) > size)
        here->end = here->at + size;
    if (!body) {
        if (here->end - here->at < MAX_HEAD_BYTES)
            return false;
        body = input_begin_body(link, piece.lane, *here, piece.frame_size);
        if (!body)
            return false;
        here->at += body->head_size;
        size -= body->head_size;
    }
    input->place = piece.lane;
    input->missing = size;
    memcpy(body->blob->bytes + body->filled, here->at, (size_t)(here->end - here->at));
    input_grow_body(link, (size_t)(here->end - here->at));
    finish_body(link);
    return true;
}

static bool continues(const struct body *body, struct fragment fragment) {
    if (!body)
        return fragment.size >= MAX_HEAD_BYTES;
    return fragment.frame_size == body->size && fragment.size <= body->blob->size - body->filled;
}

static size_t take_fragment(struct link *link, const uint8_t *bytes, size_t available) {
    struct decoder input = {bytes, bytes + available, false};
    struct fragment fragment;
    enum parsed parsed = wire_fragment_prefix(&input, &fragment);
    if (parsed == PARSE_UNFINISHED)
        return 0;
    if (parsed != PARSED || !continues(link->connection.input.bodies[fragment.lane], fragment)) {
        link_refuse(link, "a malformed fragment");
        return 0;
    }
    return take_piece(link, fragment, &input) ? (size_t)(input.end - bytes) : 0;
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
    if (link->state == LINK_OPEN && bytes[0] == WIRE_FRAGMENT)
        return take_fragment(link, bytes, available);
    struct decoder input = {bytes, bytes + available, false};
    uint64_t size;
    if (!read_prefix(link, &input, &size))
        return 0;
    if ((size_t)(input.end - input.at) < size)
        return take_piece(link, (struct fragment){UNCUT, size, size}, &input) ? available : 0;
    input.end = input.at + size;
    if (link->state != LINK_RAW)
        take_frame(link, link->connection.sender, input, NULL);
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

static void take_stash(struct link *link) {
    struct input *input = &link->connection.input;
    input->paused = false;
    struct blob *held = blob_retain(input->stash);
    input->stash_at += take_all(link, held->bytes + input->stash_at, held->size - input->stash_at);
    blob_release(held);
    if (input->paused)
        return;
    input_wait_in(link, NULL);
    input_drop_stash(link);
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
    if (link->state == LINK_RAW && (connection->input.body_bytes || connection->input.head_size))
        link_log(link, LEVEL_ERROR, "it ended in the middle of a submitted value");
    link_close(link);
    return 0;
}

/* Returns how many bytes the shared buffer now holds. */
static size_t read_more(struct link *link) {
    struct connection *connection = &link->connection;
    struct input *input = &connection->input;
    uint8_t *buffer = link->transport->read_buffer;
    size_t carried = input->head_size, missing = input->missing, count = 0;
    size_t beyond = input_read_size(link);
    struct iovec pieces[2];
    if (missing) {
        const struct body *body = input->bodies[input->place];
        pieces[count++] =
            (struct iovec){body->blob->bytes + body->filled,
                           missing < MAX_BODY_READ_BYTES ? missing : MAX_BODY_READ_BYTES};
        /* Another large fragment is likely to follow, and is best not copied. */
        if (missing >= READ_BYTES && body->filled + missing < body->blob->size)
            beyond = MAX_HEAD_BYTES;
    }
    if (missing <= MAX_BODY_READ_BYTES)
        pieces[count++] = (struct iovec){buffer + carried, beyond};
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
    connection->owes_receipt = true;
    input_grow_body(link, got < missing ? got : missing);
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
            input_stash(link, buffer + taken, size - taken);
    }
    if (connection->tls && is_reading(link) && tls_holds_input(connection->tls))
        link_read_held_input(link);
}
