#include "unit/sim/network.h"

#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <string.h>

enum { FIRST_LINK = SELF_LINK + 1 };

/* One side of one connection. It is open for as long as its link points to it. */
struct end {
    struct link *link; /* NULL until the listener has accepted */
    struct end *far;
    uint64_t last_arrival, stalled_until;
};

struct link {
    struct host *host;
    link_id id;
    uint16_t port; /* 0 if it was accepted */
    bool used, gone;
    unsigned failures;
    struct end *end;
};

struct links {
    struct link **items;
    size_t count, capacity;
};

struct packet {
    struct message message;
    struct end *to;
    const struct host *from;
    struct packet *next_spare, *next_made;
};

static struct packets { struct packet *spare, *made; } packets;

void network_begin(void) {
    packets = (struct packets){0};
}

void network_end(void) {
    for (struct packet *packet = packets.made; packet; packet = packet->next_made)
        message_clear(&packet->message);
}

static struct host *listener_at(uint16_t port) {
    FOR_EACH_HOST (host)
        if (host->port == port)
            return host;
    return NULL;
}

struct host *network_find(const struct address *address) {
    return listener_at(address->port);
}

static bool is_open(const struct end *end) {
    return end->link && end->link->end == end;
}

static const struct host *far_host(const struct link *link) {
    return link->end && link->end->far->link ? link->end->far->link->host : listener_at(link->port);
}

static uint64_t delay(const struct host *from, const struct host *to) {
    uint64_t usual = from->distance_us + (to ? to : from)->distance_us;
    return usual + below(usual / 4 + 1);
}

static struct link *add_link(struct host *host, uint16_t port) {
    struct links *links = host->links;
    struct link *link = NEW(struct link);
    *link = (struct link){.host = host, .id = FIRST_LINK + links->count, .port = port};
    MAKE_ROOM(links->items, links->capacity, links->count);
    return links->items[links->count++] = link;
}

static struct link *find_link(const struct host *host, link_id id) {
    REQUIRE(id >= FIRST_LINK && id - FIRST_LINK < host->links->count,
            "%s used link %" PRIu64 ", which it never had", host->name, id);
    return host->links->items[id - FIRST_LINK];
}

static event_handler start_connecting;

static void notice_close(void *subject) {
    struct end *end = subject;
    if (!is_open(end) || host_defers(end->link->host, notice_close, end))
        return;
    struct link *link = end->link;
    TRACE(link->host, "link to %s is down", far_host(link) ? far_host(link)->name : "nobody");
    link->end = NULL;
    if (link->port)
        schedule(sim.now + (link->failures++ ? between(200 * MS, SECOND) : spread(MS, 50 * MS)),
                 start_connecting, link);
    node_link_down(link->host->node, link->id, host_enter(link->host));
    host_leave(link->host);
}

/* What the handshake checks, beside there being someone to shake hands with. */
static bool can_connect(const struct host *dialler, const struct host *listener) {
    if (!listener || !listener->node || listener->deaf_to & host_bit(dialler) ||
        dialler->deaf_to & host_bit(listener))
        return false;
    uint64_t ours = node_fingerprint(dialler->node), theirs = node_fingerprint(listener->node);
    return !ours || !theirs || ours == theirs;
}

static void finish_connecting(void *subject) {
    struct end *end = subject;
    if (!is_open(end) || host_defers(end->link->host, finish_connecting, end))
        return;
    struct link *link = end->link;
    struct host *listener = listener_at(link->port);
    if (!can_connect(link->host, listener)) {
        bool refused = !listener || !listener->node;
        schedule(sim.now + (refused ? 0 : spread(MS, SECOND)), notice_close, end);
        return;
    }
    end->far->link = add_link(listener, 0);
    end->far->link->end = end->far;
    link->failures = 0;
    TRACE(link->host, "link to %s is up", listener->name);
    node_link_up(link->host->node, link->id, host_enter(link->host));
    host_leave(link->host);
}

static void start_connecting(void *subject) {
    struct link *link = subject;
    if (link->gone)
        return;
    struct end *ends = arena_new(2 * sizeof *ends);
    uint64_t ready = sim.now + delay(link->host, listener_at(link->port));
    ends[0] = (struct end){.link = link, .far = &ends[1]};
    ends[1] = (struct end){.far = &ends[0], .last_arrival = ready};
    link->end = ends;
    schedule(ready, finish_connecting, ends);
}

static void close_link(struct link *link, uint64_t noticed_after) {
    if (link->end) {
        struct end *far = link->end->far;
        uint64_t at = sim.now + noticed_after;
        schedule(at < far->last_arrival && !one_in(4) ? far->last_arrival : at, notice_close, far);
    }
    link->end = NULL;
    link->gone = true;
}

void network_attach(struct host *host) {
    host->links = NEW(struct links);
}

void network_detach(struct host *host, bool silent) {
    for (size_t i = 0; i < host->links->count; i++)
        close_link(host->links->items[i], silent ? between(SECOND, 3 * SECOND) : delay(host, NULL));
    host->links = NULL;
}

link_id network_dial(struct host *host, const struct address *address) {
    return add_link(host, address->port)->id;
}

void network_hang_up(struct host *host, link_id link) {
    close_link(find_link(host, link), delay(host, NULL));
}

static void arrive(void *subject) {
    struct packet *packet = subject;
    if (is_open(packet->to)) {
        struct host *host = packet->to->link->host;
        if (host_defers(host, arrive, packet))
            return;
        if (!(host->deaf_to & host_bit(packet->from))) {
            trace_message(host, "<-", packet->from, &packet->message);
            node_receive(host->node, packet->to->link->id, &packet->message, host_enter(host));
            host_leave(host);
        }
    }
    message_clear(&packet->message);
    packet->next_spare = packets.spare;
    packets.spare = packet;
}

static void post(const struct host *from, struct end *to, const struct message *message,
                 uint64_t at) {
    struct packet *packet = packets.spare;
    if (packet) {
        packets.spare = packet->next_spare;
    } else {
        packet = NEW(struct packet);
        packet->next_made = packets.made;
        packets.made = packet;
    }
    packet->from = from;
    packet->to = to;
    REQUIRE(message_copy(&packet->message, message), "the simulator is out of memory");
    size_t fields = message_kind(message->type)->fields;
    memset(packet->message.fields + fields, 0, (MESSAGE_FIELDS - fields) * sizeof(uint64_t));
    schedule(at, arrive, packet);
}

static uint64_t lateness(void) {
    return one_in(8) ? spread(MS, 3 * SECOND) : below(8 * scenario.latency_us);
}

void network_send(struct host *host, link_id id, const struct message *message, bool urgent) {
    struct link *link = find_link(host, id);
    if (link->port && !link->used)
        start_connecting(link);
    link->used = true;
    const struct host *far = far_host(link);
    bool lost = !link->end || (!sim.calm && one_in(scenario.loss_odds));
    trace_message(host, lost ? "-x" : "->", far, message);
    if (lost)
        return;
    sim.count.messages++;
    sim.count.direct_votes += message->type == MESSAGE_VOTE && far && !far->options.proposer;
    struct end *to = link->end->far;
    uint64_t at = sim.now + delay(host, far) + (!urgent && one_in(4) ? below(2 * MS) : 0);
    if (at < to->last_arrival)
        at = to->last_arrival;
    to->last_arrival = at;
    if (!sim.calm && one_in(scenario.repeat_odds))
        post(host, to, message, at + lateness());
    post(host, to, message, !sim.calm && one_in(scenario.reorder_odds) ? at + lateness() : at);
}

bool network_congested(struct host *host, link_id id) {
    const struct link *link = find_link(host, id);
    return (link->end && link->end->stalled_until > sim.now) ||
           (!sim.calm && one_in(scenario.congestion_odds));
}

static struct end *any_connection(const struct host *host) {
    const struct links *links = host->links;
    for (size_t i = 0, first = below(links->count); i < links->count; i++) {
        struct end *end = links->items[(first + i) % links->count]->end;
        if (end && is_open(end->far))
            return end;
    }
    return NULL;
}

void network_break(struct host *host) {
    struct end *end = any_connection(host);
    if (!end)
        return;
    TRACE(host, "FAULT: the connection to %s breaks", end->far->link->host->name);
    sim.count.broken_connections++;
    schedule(sim.now, notice_close, end);
    schedule(sim.now + lateness(), notice_close, end->far);
}

void network_stall(struct host *host, uint64_t until) {
    struct end *end = any_connection(host);
    if (!end || end->far->last_arrival > until)
        return;
    TRACE(host, "FAULT: messages to %s wait %" PRIu64 " us", end->far->link->host->name,
          until - sim.now);
    end->stalled_until = end->far->last_arrival = until;
}
