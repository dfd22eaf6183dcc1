#include "unit/sim/uplink.h"

#include "unit/sim/host.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <string.h>
#include <utlist.h>

/* As in evpaxos/net. */
enum { LANE_BYTES = 48 << 20, QUEUED_PAGES = 16, LARGE_BYTES = 32 << 10, NOTABLE_BYTES = 4096 };

struct packet {
    struct message message;
    struct end *from;
    size_t size, left;
    bool urgent, repeated;
    struct packet *prev, *next; /* in its lane, or among the spare ones */
    struct packet *next_made;
};

static struct packets { struct packet *spare, *made; } packets;

void uplinks_begin(void) {
    packets = (struct packets){0};
}

void uplinks_end(void) {
    for (struct packet *packet = packets.made; packet; packet = packet->next_made)
        message_clear(&packet->message);
}

uint64_t uplink_delay(const struct host *from, const struct host *to) {
    uint64_t usual = from->distance_us + (to ? to : from)->distance_us;
    return usual + below(usual / 4 + 1);
}

uint64_t uplink_lateness(void) {
    return one_in(8) ? spread(MS, 3 * SECOND) : below(8 * scenario.latency_us);
}

uint64_t uplink_copy_us(size_t bytes) {
    return scenario.bandwidth ? bytes * SECOND / scenario.bandwidth : 0;
}

static struct packet *new_packet(struct end *from, const struct message *message) {
    struct packet *packet = packets.spare;
    if (packet) {
        packets.spare = packet->next;
    } else {
        packet = NEW(struct packet);
        packet->next_made = packets.made;
        packets.made = packet;
    }
    REQUIRE(message_copy(&packet->message, message), "the simulator is out of memory");
    size_t fields = message_kind(message->type)->fields;
    memset(packet->message.fields + fields, 0, (MESSAGE_FIELDS - fields) * sizeof(uint64_t));
    packet->from = from;
    packet->size = packet->left = 8 + 4 * fields + blob_size(message->blob) +
                                  message->entries.bytes + 12 * message->entries.count;
    packet->repeated = false;
    return packet;
}

static void free_packet(struct packet *packet) {
    message_clear(&packet->message);
    packet->next = packets.spare;
    packets.spare = packet;
}

static bool gets_through(const struct end *from) {
    return is_open(from->far) && !(from->far->link->host->deaf_to & host_bit(from->link->host));
}

/* The peer's machine takes bytes even while its process is paused. */
static void note_bytes_taken(struct end *from) {
    if (!gets_through(from))
        return;
    from->traffic.sent_at = from->far->traffic.received_at = sim.now;
    from->far->link->host->links->received_at = sim.now;
    if (is_open(from) && from->traffic.unsent_bytes >= NOTABLE_BYTES)
        from->link->host->links->sent_at = sim.now;
}

static void hand_over(void *subject) {
    struct packet *packet = subject;
    const struct link *link = packet->from->far->link;
    if (gets_through(packet->from)) {
        if (host_defers(link->host, hand_over, packet))
            return;
        trace_message(link->host, "<-", packet->from->link->host, &packet->message);
        node_receive(link->host->node, link->id, &packet->message, host_enter(link->host));
        host_leave(link->host);
    }
    free_packet(packet);
}

static void arrive(void *subject) {
    struct packet *packet = subject;
    note_bytes_taken(packet->from);
    if (!packet->repeated)
        packet->from->traffic.unsent_bytes -= packet->size;
    hand_over(packet);
}

static void launch(struct packet *packet) {
    struct end *to = packet->from->far;
    uint64_t at =
        sim.now + uplink_delay(packet->from->link->host, to->link ? to->link->host : NULL);
    if (!packet->urgent && one_in(4))
        at += below(2 * MS);
    if (at < to->last_arrival)
        at = to->last_arrival;
    to->last_arrival = at;
    if (!sim.calm && one_in(scenario.repeat_odds)) {
        struct packet *again = new_packet(packet->from, &packet->message);
        again->repeated = true;
        schedule(at + uplink_lateness(), arrive, again);
    }
    schedule(!sim.calm && one_in(scenario.reorder_odds) ? at + uplink_lateness() : at, arrive,
             packet);
}

static int next_lane(struct end *end) {
    if (end->lanes[LANE_CONTROL].packets)
        return LANE_CONTROL;
    end->bulk_is_next = !end->bulk_is_next;
    if (end->lanes[LANE_BULK].packets && (end->bulk_is_next || !end->lanes[LANE_DATA].packets))
        return LANE_BULK;
    return end->lanes[LANE_DATA].packets ? LANE_DATA : LANES;
}

static void drop_queues(struct end *end) {
    for (int lane = 0; lane < LANES; lane++) {
        struct packet *packet, *next;
        DL_FOREACH_SAFE (end->lanes[lane].packets, packet, next)
            free_packet(packet);
        end->lanes[lane] = (struct send_queue){0};
    }
}

static event_handler finish_turn;

/* Connections take turns, of 10 ms at most. */
static void start_turn(struct links *links) {
    for (struct end *end; (end = links->waiting);) {
        if (!is_open(end))
            drop_queues(end);
        links->sending_lane = next_lane(end);
        if (links->sending_lane < LANES) {
            size_t bytes = end->lanes[links->sending_lane].bytes, most = scenario.bandwidth / 100;
            links->sending_bytes = bytes < most ? bytes : most;
            schedule(sim.now + uplink_copy_us(links->sending_bytes), finish_turn, links);
            return;
        }
        end->waits = false;
        DL_DELETE(links->waiting, end);
    }
}

static void send_bytes(struct send_queue *lane, size_t bytes) {
    lane->bytes -= bytes;
    for (struct packet *packet; bytes && (packet = lane->packets);) {
        size_t part = bytes < packet->left ? bytes : packet->left;
        bytes -= part;
        packet->left -= part;
        if (packet->left)
            return;
        DL_DELETE(lane->packets, packet);
        launch(packet);
    }
}

static uint64_t bytes_begun(const struct end *end) {
    uint64_t bytes = 0;
    for (int lane = 0; lane < LANES; lane++) {
        const struct packet *packet = end->lanes[lane].packets;
        bytes += packet && packet->left < packet->size ? packet->size : 0;
    }
    return bytes;
}

static void finish_turn(void *subject) {
    struct links *links = subject;
    struct end *end = links->waiting;
    if (is_open(end)) {
        if (end->stalled_until <= sim.now)
            note_bytes_taken(end);
        send_bytes(&end->lanes[links->sending_lane], links->sending_bytes);
        end->far->traffic.arriving_bytes = bytes_begun(end);
    }
    if (links->sending_lane != LANE_CONTROL || end->lanes[LANE_CONTROL].packets) {
        DL_DELETE(links->waiting, end);
        DL_APPEND(links->waiting, end);
    }
    start_turn(links);
}

static bool holds_large(const struct send_queue *lane) {
    const struct packet *packet;
    DL_FOREACH (lane->packets, packet)
        if (packet->size > LARGE_BYTES)
            return true;
    return false;
}

void uplink_send(struct end *end, const struct message *message, bool urgent) {
    struct packet *packet = new_packet(end, message);
    bool behind_large = message->type == MESSAGE_COMMIT && holds_large(&end->lanes[LANE_DATA]);
    struct send_queue *lane = &end->lanes[message_lane(message->type, behind_large)];
    if (lane->bytes + packet->size > LANE_BYTES) {
        free_packet(packet);
        return;
    }
    packet->urgent = urgent;
    end->traffic.unsent_bytes += packet->size;
    if (!scenario.bandwidth) {
        launch(packet);
        return;
    }
    DL_APPEND(lane->packets, packet);
    lane->bytes += packet->size;
    if (end->waits)
        return;
    struct links *links = end->link->host->links;
    end->waits = true;
    DL_APPEND(links->waiting, end);
    if (links->waiting == end)
        start_turn(links);
}

bool uplink_has_room(const struct end *end) {
    return end->stalled_until <= sim.now &&
           end->lanes[LANE_BULK].bytes < QUEUED_PAGES * scenario.options.limits.page_bytes;
}

bool uplink_is_congested(const struct end *end) {
    return !uplink_has_room(end) || end->lanes[LANE_DATA].bytes > scenario.bandwidth / 100;
}

struct link_traffic uplink_traffic(const struct links *links) {
    struct link_traffic all = {.received_at = links->received_at, .sent_at = links->sent_at};
    for (size_t i = 0; i < links->count; i++) {
        const struct end *end = links->items[i]->end;
        if (!end)
            continue;
        all.arriving_bytes += end->traffic.arriving_bytes;
        if (end->waits || end->traffic.unsent_bytes >= NOTABLE_BYTES)
            all.unsent_bytes += end->traffic.unsent_bytes;
    }
    return all;
}
