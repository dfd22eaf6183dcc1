/* What is moving on a link, so that the core can tell a slow peer from a silent one. */
#include "evpaxos/net/link.h"

/* Less than this is not worth a system call when all links are summed. */
enum { NOTABLE_BYTES = 4096 };

static void keep_latest(uint64_t *time, uint64_t now, uint64_t age_us) {
    if (age_us < now && now - age_us > *time)
        *time = now - age_us;
}

static void set_sending(struct link *link, bool sending) {
    if (sending == link->connection.is_sending)
        return;
    link->connection.is_sending = sending;
    if (sending)
        LINKS_APPEND(&link->transport->sending, link, sending);
    else
        LINKS_REMOVE(&link->transport->sending, link, sending);
}

void traffic_note_read(struct link *link, size_t bytes) {
    link->transport->counters.bytes_received += bytes;
    link->transport->received_at = link->received_at = clock_us();
}

void traffic_note_written(struct link *link, size_t bytes) {
    link->transport->counters.bytes_sent += bytes;
    link->connection.unacknowledged += bytes;
    if (link->connection.unacknowledged >= NOTABLE_BYTES)
        set_sending(link, true);
}

void traffic_forget(struct link *link) {
    set_sending(link, false);
}

static size_t look_at_output(struct link *link, uint64_t now) {
    struct connection *connection = &link->connection;
    if (!connection->unacknowledged)
        return 0;
    size_t left = socket_unacknowledged_bytes(connection->fd);
    /* The bytes may have been taken long before this look. */
    if (left < connection->unacknowledged) {
        keep_latest(&link->sent_at, now, socket_history(connection->fd).acknowledgement_age_us);
        keep_latest(&link->transport->sent_at, link->sent_at, 0);
    }
    connection->unacknowledged = left;
    set_sending(link, left >= NOTABLE_BYTES);
    return left;
}

/* Bytes that came while our own loop was busy have arrived all the same. */
static void look_at_input(struct link *link, uint64_t now) {
    if (link->state != LINK_OPEN || !socket_unread_bytes(link->connection.fd))
        return;
    keep_latest(&link->received_at, now, socket_history(link->connection.fd).data_age_us);
    keep_latest(&link->transport->received_at, link->received_at, 0);
}

static struct link_traffic all_traffic(struct transport *transport, uint64_t now) {
    uint64_t unsent = transport->counters.queued_bytes;
    for (struct link *link = transport->sending.first, *next; link; link = next) {
        next = link->sending.next;
        unsent += look_at_output(link, now);
    }
    return (struct link_traffic){.received_at = transport->received_at,
                                 .arriving_bytes = transport->arriving_bytes,
                                 .unsent_bytes = unsent,
                                 .sent_at = transport->sent_at};
}

struct link_traffic transport_traffic(struct transport *transport, link_id id) {
    uint64_t now = clock_us();
    if (id == NO_LINK)
        return all_traffic(transport, now);
    struct link *link = link_find(transport, id);
    if (!link)
        return (struct link_traffic){0};
    look_at_input(link, now);
    size_t in_kernel = look_at_output(link, now);
    return (struct link_traffic){
        .received_at = link->received_at,
        .arriving_bytes = link->state == LINK_OPEN ? link->connection.input.body_bytes : 0,
        .unsent_bytes = link_queued_bytes(link) + in_kernel,
        .sent_at = link->sent_at};
}
