/* How long a link waits for its peer. Only links that wait for something are looked at. */
#include "evpaxos/net/link.h"

enum {
    RECEIPT_TICKS = 2,
    /* An answer can take three passes of the peer's loop, each with a pause before it. */
    PAUSES_PER_WAIT = 4,
    STUCK_SILENCES = 8,
    MAX_DOUBLINGS = 3,
    TICKS_TO_HALVE = 30 * SILENCE_TICKS,
};

uint64_t tick_us(const struct transport *transport) {
    return transport->limits.silence_us / SILENCE_TICKS;
}

static uint64_t ticks_for(const struct transport *transport, uint64_t us) {
    uint64_t pauses_us = PAUSES_PER_WAIT * transport->pause_us;
    return (us > pauses_us ? us : pauses_us) / tick_us(transport);
}

static uint64_t silence_ticks(const struct transport *transport) {
    return ticks_for(transport, transport->limits.silence_us);
}

bool link_is_stalled(const struct link *link) {
    return link->connection.stuck_ticks >= silence_ticks(link->transport) / PAUSES_PER_WAIT;
}

/* A wait that ends while the peer's machine still answers may have been too short for a healthy
 * peer, so the next is twice as long. An accepted link is gone by then, so those share theirs. */
static bool outlasts_growing_wait(struct link *link, uint64_t waited, uint64_t first_wait) {
    struct transport *transport = link->transport;
    if (waited <= first_wait)
        return false;
    if (socket_history(link->connection.fd).unanswered)
        return true;
    struct growth *growth = link->dialler ? &link->dialler->growth : &transport->accepted_growth;
    uint64_t halvings = (transport->ticks - growth->tick) / TICKS_TO_HALVE;
    uint64_t doublings = growth->doublings > halvings ? growth->doublings - halvings : 0;
    if (waited <= first_wait << doublings)
        return false;
    *growth = (struct growth){doublings + (doublings < MAX_DOUBLINGS), transport->ticks};
    return true;
}

static bool is_mute(const struct link *link) {
    return !link->dialler && link->state == LINK_OPENING && !link->connection.input.head_size;
}

/* No application has a part in these, so they do not wait for one. */
static void check_dialling(struct link *link) {
    const struct transport *transport = link->transport;
    if (link->connection.age_ticks++ * tick_us(transport) >= transport->limits.handshake_us)
        dial_give_up(link);
    else if (link->state == LINK_CONNECTING && link->connection.age_ticks % 2 == 0)
        dial_check_name(link);
}

static void check_handshake(struct link *link) {
    uint64_t age = ++link->connection.age_ticks;
    uint64_t wait = ticks_for(link->transport, link->transport->limits.handshake_us);
    bool under_way = link->state != LINK_REFUSING && (link->connection.tls || !is_mute(link));
    if (under_way ? !outlasts_growing_wait(link, age, wait) : age <= wait)
        return;
    if (link->dialler)
        link_log(link, LEVEL_INFO,
                 "no hello came in time: the peer is stalled, or is not fpaxos "
                 "(LibPaxos3 nodes cannot join this cluster)");
    else if (link->state != LINK_REFUSING)
        link_drop(link, "closed: it did not finish the handshake in time");
    link_close(link);
}

static void check_silence(struct link *link) {
    struct connection *connection = &link->connection;
    uint64_t wait = silence_ticks(link->transport);
    bool listening = !connection->input.paused;
    if (listening && (connection->awaits_receipt || connection->blocked) &&
        outlasts_growing_wait(link, ++connection->waiting_ticks, wait)) {
        link_log(link, LEVEL_INFO, "closed: it has stopped answering");
        link_close(link);
    } else if (connection->blocked) {
        if (++connection->stuck_ticks > STUCK_SILENCES * wait)
            link_drop(link, "closed: it has stopped reading");
    } else if ((connection->owes_receipt || !listening) &&
               ++connection->owing_ticks >= RECEIPT_TICKS && outbox_reserve(&link->outbox, 1, 0)) {
        outbox_copy(&link->outbox, &(uint8_t){WIRE_RECEIPT}, 1);
        link_write(link);
    }
}

static bool hoards_memory(struct link *link) {
    struct transport *transport = link->transport;
    struct connection *connection = &link->connection;
    if (!connection->input.body_bytes || link->pause_list == &transport->paused_by_host)
        return false;
    if (!connection->input.paused)
        return ++connection->body_ticks > silence_ticks(transport) &&
               transport->paused_for_memory.first;
    /* Links that each hold one frame and wait for room for another would wait for ever. */
    if (transport->ticks - transport->body_tick <= silence_ticks(transport))
        return false;
    transport->body_tick = transport->ticks;
    return true;
}

static bool is_at_rest(const struct link *link) {
    const struct connection *connection = &link->connection;
    if (link->state == LINK_IDLE || link->state == LINK_CLOSED)
        return true;
    if (link->state == LINK_RAW)
        return !connection->input.body_bytes;
    if (link->state == LINK_OPEN)
        return !connection->awaits_receipt && !connection->owes_receipt && !connection->blocked &&
               !connection->input.paused && !connection->input.body_bytes;
    /* A LibPaxos3 client may connect long before its first submit. */
    return is_mute(link) && !link->transport->tls && link->transport->callbacks.raw_submit;
}

void link_start_ticking(struct link *link) {
    if (link->is_ticking)
        return;
    link->is_ticking = true;
    LINKS_APPEND(&link->transport->ticking, link, ticking);
}

void link_stop_ticking(struct link *link) {
    if (link->is_ticking)
        LINKS_REMOVE(&link->transport->ticking, link, ticking);
    link->is_ticking = false;
}

void link_tick(struct link *link) {
    if (is_at_rest(link)) {
        link_stop_ticking(link);
        link_shrink_output(link);
    } else if (hoards_memory(link)) {
        link_drop(link, "closed: its unfinished frame holds memory that others are waiting for");
    } else if (link->state == LINK_OPEN) {
        check_silence(link);
    } else if (link->state <= LINK_CONNECTING) {
        check_dialling(link);
    } else if (link->state != LINK_RAW) {
        check_handshake(link);
    }
}

void deadlines_on_tick(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct transport *transport = argument;
    transport->ticks++;
    for (struct link *link = transport->ticking.first, *next; link; link = next) {
        next = link->ticking.next;
        link_tick(link);
    }
}
