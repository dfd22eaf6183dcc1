/* How a connection starts: TLS, the preamble and the hello; and how it is refused. */
#include "evpaxos/net/link.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { MAX_REASON_BYTES = 700 };

static uint64_t own_fingerprint(const struct transport *transport) {
    return transport->callbacks.fingerprint(transport->callbacks.context);
}

/* Goes before the messages that were queued while connecting, so that they need not wait. */
static bool send_hello(struct link *link) {
    uint64_t fields[] = {own_fingerprint(link->transport), TAKES_FRAGMENTS};
    struct frame hello = {FRAME_HELLO, fields, 2, .blob = link->transport->cluster_name};
    struct outbox front = {.total = link->outbox.total};
    if (wire_put_preamble(&front) && wire_put(&front, &hello, wire_measure(&hello)) &&
        outbox_prepend(&link->outbox, &front))
        return true;
    outbox_clear(&front);
    link_drop(link, "closed: out of memory");
    return false;
}

/* Writes what is queued, and closes once the peer has. */
static void linger(struct link *link) {
    link_clear_input(link);
    lanes_clear(link);
    link->state = LINK_REFUSING;
    link->connection.age_ticks = 0;
    link->transport->counters.connections_refused++;
    link_write(link);
    if (link->state == LINK_REFUSING &&
        (link->dialler || event_add(link->connection.readable, NULL)))
        link_close(link);
}

void link_refuse(struct link *link, const char *format, ...) {
    char reason[MAX_REASON_BYTES];
    va_list args;
    va_start(args, format);
    vsnprintf(reason, sizeof reason, format, args);
    va_end(args);
    link_log(link, LEVEL_ERROR, "refused: %s", reason);
    struct frame refusal = {FRAME_REFUSAL, .blob = blob_copy(reason, strlen(reason))};
    bool greeted = link->state == LINK_OPEN || (link->dialler && link->state != LINK_SECURING);
    if (!greeted)
        link_clear_output(link);
    if (refusal.blob && (greeted || wire_put_preamble(&link->outbox)))
        wire_put(&link->outbox, &refusal, wire_measure(&refusal));
    blob_release(refusal.blob);
    linger(link);
}

static void start_opening(struct link *link) {
    link->state = LINK_OPENING;
    if (!link->dialler || send_hello(link))
        link_write(link);
}

static void continue_tls(struct link *link) {
    struct connection *connection = &link->connection;
    struct error error;
    int result = tls_handshake(connection->tls, &error);
    if (result == TLS_WAITING) {
        link_write(link);
    } else if (result == TLS_FAILED) {
        link_log(link, LEVEL_ERROR, "refused: %s", error.text);
        link_clear_output(link);
        linger(link);
    } else if (result == TLS_ENDED) {
        link_drop(link, "it ended during the TLS handshake%s",
                  link->dialler ? "; are tls-ca, tls-cert and tls-key set there too?" : "");
    } else if (!tls_identify(connection->tls, &connection->identity, &error)) {
        link_refuse(link, "%s", error.text);
    } else if (link->dialler && connection->identity.id == NO_ID) {
        link_refuse(link, "the certificate names \"%s\", and only a member may accept connections",
                    connection->identity.name);
    } else {
        start_opening(link);
        if (link->state == LINK_OPENING && tls_holds_input(connection->tls))
            link_read_held_input(link);
    }
}

static bool start_tls(struct link *link) {
    renewal_look(link->transport);
    link->state = LINK_SECURING;
    link->connection.tls =
        tls_new(link->transport->tls, link->connection.fd, link->dialler != NULL, &link->sealed);
    if (!link->connection.tls)
        link_drop(link, "closed: out of memory");
    return link->state == LINK_SECURING;
}

void handshake_begin(struct link *link) {
    if (!link->transport->tls)
        start_opening(link);
    else if (start_tls(link))
        continue_tls(link);
}

bool handshake_secure(struct link *link) {
    struct connection *connection = &link->connection;
    if (link->transport->tls && !connection->tls && !connection->input.head_size) {
        /* Anything else is read as plain text, only to name it in the refusal. */
        uint8_t first;
        ssize_t got = recv(connection->fd, &first, 1, MSG_PEEK);
        if (got < 0 && (errno == EAGAIN || errno == EINTR))
            return true;
        if (got == 1 && wire_opening(&first, 1) == OPENING_TLS && !start_tls(link))
            return true;
    }
    if (link->state != LINK_SECURING)
        return false;
    tls_readable(connection->tls);
    continue_tls(link);
    return true;
}

static void open_raw(struct link *link) {
    struct transport *transport = link->transport;
    if (transport->tls)
        link_drop(link, "refused: a LibPaxos3 paxos_submit, which cannot be used when TLS is on");
    else if (!transport->callbacks.raw_submit)
        link_drop(link, "refused: a LibPaxos3 paxos_submit, but this node is not a proposer");
    else if (!accept_has_room_for_raw(transport))
        link_drop(link, "refused: there are too many paxos_submit connections; see ulimit -n");
    else
        link->state = LINK_RAW;
    transport->raw += link->state == LINK_RAW;
}

static void open_fpaxos(struct link *link, unsigned version) {
    if (link->transport->tls && !link->connection.tls)
        link_refuse(link, "a plain connection, where TLS is required; "
                          "set tls-ca, tls-cert and tls-key on both sides");
    else if (version != WIRE_VERSION)
        link_refuse(link, "the wire versions differ: %u and %d", version, WIRE_VERSION);
    else
        link->state = LINK_GREETING;
}

size_t handshake_open(struct link *link, const uint8_t *bytes, size_t size) {
    enum opening opening = wire_opening(bytes, size);
    if (opening == OPENING_FPAXOS) {
        open_fpaxos(link, bytes[PREAMBLE_BYTES - 1]);
        return PREAMBLE_BYTES;
    }
    if (opening == OPENING_RAW_SUBMIT && !link->dialler)
        open_raw(link);
    else if (opening == OPENING_RAW_SUBMIT || opening == OPENING_LIBPAXOS3)
        link_drop(link, "refused: it speaks LibPaxos3's protocol; mixed clusters are not "
                        "supported, so build that program with this library");
    else if (opening == OPENING_HTTP)
        link_drop(link, "refused: it speaks HTTP, and this is the Paxos port; "
                        "metrics and health checks are on metrics-port");
    else if (opening == OPENING_TLS)
        link_drop(link,
                  "refused: it speaks TLS, but tls-ca, tls-cert and tls-key are not set here");
    else if (opening == OPENING_UNKNOWN)
        link_drop(link, "refused: it does not speak %s",
                  link->transport->tls && !link->connection.tls ? "TLS" : "the fpaxos protocol");
    return 0;
}

void handshake_hello(struct link *link, const struct message *hello) {
    struct transport *transport = link->transport;
    const struct blob *ours = transport->cluster_name, *theirs = hello->blob;
    uint64_t fingerprint = own_fingerprint(transport);
    link->connection.takes_fragments = hello->fields[1] & TAKES_FRAGMENTS;
    if (!theirs || theirs->size > MAX_CLUSTER_NAME) {
        link_refuse(link, "a malformed hello");
    } else if (theirs->size != ours->size || memcmp(theirs->bytes, ours->bytes, ours->size) != 0) {
        link_refuse(link, "a node of another cluster: cluster-name \"%.*s\" is not \"%.*s\"",
                    (int)theirs->size, theirs->bytes, (int)ours->size, ours->bytes);
    } else if (fingerprint && hello->fields[0] && fingerprint != hello->fields[0]) {
        link_refuse(link, "the two nodes have different quorum rules or member counts, which is "
                          "unsafe; give every node the same config file");
    } else if (link->dialler) {
        link_open(link);
        link->dialler->back_off_us = 0;
        link->dialler->insists = false;
        transport_note_input(transport);
        transport->callbacks.link_up(transport->callbacks.context, link->id);
    } else if (send_hello(link)) {
        link_open(link);
        link->reported = true;
        link_write(link);
    }
}
