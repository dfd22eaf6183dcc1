#include "unit/sim/network.h"

#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"
#include "unit/sim/uplink.h"

enum { FIRST_LINK = SELF_LINK + 1, SILENCE_US = 4 * SECOND };

static struct host *listener_at(uint16_t port) {
    FOR_EACH_HOST (host)
        if (host->port == port)
            return host;
    return NULL;
}

struct host *network_find(const struct address *address) {
    FOR_EACH_HOST (host)
        if (host->port == address->port || host->former_port == address->port)
            return host;
    return NULL;
}

/* Where a connection that is made now leads. */
static struct host *look_up(uint16_t port) {
    struct host *host = listener_at(port);
    return host && host->stale.until > sim.now && !sim.calm ? host->stale.leads_to : host;
}

static const struct host *far_host(const struct link *link) {
    return link->end && link->end->far->link ? link->end->far->link->host : look_up(link->port);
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

static uint64_t back_off(struct link *link) {
    return link->failures++ || link->redials > 2 ? between(100 * MS, 400 * MS)
                                                 : spread(MS, 50 * MS);
}

static void notice_close(void *subject) {
    struct end *end = subject;
    if (!is_open(end) || host_defers(end->link->host, notice_close, end))
        return;
    struct link *link = end->link;
    TRACE(link->host, "link to %s is down", far_host(link) ? far_host(link)->name : "nobody");
    link->end = NULL;
    if (link->port)
        schedule(sim.now + back_off(link), start_connecting, link);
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

static void break_connection(struct end *end, uint64_t at) {
    schedule(at, notice_close, end);
    schedule(at + uplink_lateness(), notice_close, end->far);
}

/* A connection to the wrong member outlives the stale name, unless nothing tells the two apart. */
static void note_wrong_member(struct end *end, const struct host *named, const struct host *other) {
    sim.count.wrong_connections++;
    if (named->options.id == other->options.id && !named->disk == !other->disk)
        break_connection(end, named->stale.until);
}

static void finish_connecting(void *subject) {
    struct end *end = subject;
    if (!is_open(end) || host_defers(end->link->host, finish_connecting, end))
        return;
    struct link *link = end->link;
    struct host *listener = look_up(link->port);
    if (!can_connect(link->host, listener)) {
        bool refused = !listener || !listener->node;
        schedule(sim.now + (refused ? 0 : spread(MS, SECOND)), notice_close, end);
        return;
    }
    end->far->link = add_link(listener, 0);
    end->far->link->end = end->far;
    link->failures = 0;
    if (listener->port != link->port)
        note_wrong_member(end, listener_at(link->port), listener);
    TRACE(link->host, "link to %s is up", listener->name);
    node_link_up(link->host->node, link->id, host_enter(link->host));
    host_leave(link->host);
}

static void start_connecting(void *subject) {
    struct link *link = subject;
    if (link->gone)
        return;
    struct end *ends = arena_new(2 * sizeof *ends);
    uint64_t ready = sim.now + uplink_delay(link->host, listener_at(link->port));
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
        close_link(host->links->items[i],
                   silent ? between(SECOND, 3 * SECOND) : uplink_delay(host, NULL));
    host->links = NULL;
}

link_id network_dial(struct host *host, const struct address *address) {
    return add_link(host, address->port)->id;
}

void network_hang_up(struct host *host, link_id link) {
    close_link(find_link(host, link), uplink_delay(host, NULL));
}

/* As the transport does with a peer that owes an answer. */
static void replace_if_silent(struct end *end) {
    const struct host *host = end->link->host, *far = end->far->link ? end->far->link->host : NULL;
    if (!far || !(host->deaf_to & host_bit(far) || far->deaf_to & host_bit(host))) {
        end->cut_since = 0;
    } else if (!end->cut_since) {
        end->cut_since = sim.now;
    } else if (sim.now - end->cut_since > SILENCE_US) {
        end->cut_since = 0;
        break_connection(end, sim.now);
    }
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
    if (link->port)
        replace_if_silent(link->end);
    uplink_send(link->end, message, urgent);
}

bool network_congested(struct host *host, link_id id) {
    const struct link *link = find_link(host, id);
    return (link->end && uplink_is_congested(link->end)) ||
           (!sim.calm && one_in(scenario.congestion_odds));
}

bool network_has_room(struct host *host, link_id id) {
    const struct link *link = find_link(host, id);
    return (!link->end || uplink_has_room(link->end)) &&
           (sim.calm || !one_in(scenario.congestion_odds));
}

struct link_traffic network_traffic(struct host *host, link_id id) {
    if (id == NO_LINK)
        return uplink_traffic(host->links);
    const struct link *link = find_link(host, id);
    return link->end ? link->end->traffic : (struct link_traffic){0};
}

void network_reconnect(struct host *host, link_id id) {
    struct link *link = find_link(host, id);
    REQUIRE(link->port, "%s dials again on a link that it accepted", host->name);
    if (!link->end || !is_open(link->end->far))
        return;
    sim.count.reconnects++;
    link->redials++;
    break_connection(link->end, sim.now);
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
    break_connection(end, sim.now);
}

void network_reset(struct host *host, const struct host *other) {
    for (size_t i = 0; i < host->links->count; i++) {
        struct end *end = host->links->items[i]->end;
        if (end && is_open(end->far) && end->far->link->host == other) {
            schedule(sim.now, notice_close, end);
            schedule(sim.now + between(SECOND, 4 * SECOND), notice_close, end->far);
        }
    }
}

void network_stall(struct host *host, uint64_t until) {
    struct end *end = any_connection(host);
    if (!end || end->far->last_arrival > until)
        return;
    TRACE(host, "FAULT: messages to %s wait %" PRIu64 " us", end->far->link->host->name,
          until - sim.now);
    end->stalled_until = end->far->last_arrival = until;
}
