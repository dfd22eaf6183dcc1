/* The time that messages take: each actor's outgoing bandwidth, and then the route's delay. As in
 * the transport, control messages overtake the rest, and data and pages each keep their order. */
#include "unit/core/backstage.h"

#include <utlist.h>

enum { CONGESTED_BYTES = 64 << 10, ROOM_BYTES = 16 << 20 };

static enum lane_id lane_of(const struct envelope *envelope) {
    return message_lane(envelope->message.type, true);
}

static uint64_t size_of(const struct envelope *envelope) {
    return 1 + blob_size(envelope->message.blob) + envelope->message.entries.bytes;
}

static void depart(const struct scene *scene, struct envelope *envelope) {
    envelope->arrives_at = scene->now + 1000 * scene->routes[envelope->from][envelope->to].delay_ms;
}

void wire_post(struct scene *scene, struct envelope *envelope) {
    if (scene->actors[envelope->from].bytes_per_ms && lane_of(envelope) != LANE_CONTROL)
        envelope->unsent = size_of(envelope);
    depart(scene, envelope);
    DL_APPEND(scene->mail, envelope);
}

/* The first message of each lane to each receiver. Returns how many. */
static size_t find_heads(const struct actor *actor, struct envelope **heads) {
    bool taken[MAX_ACTORS][LANES] = {{false}};
    size_t count = 0;
    struct envelope *envelope;
    DL_FOREACH (actor->scene->mail, envelope) {
        if (envelope->from != actor->number || !envelope->unsent ||
            taken[envelope->to][lane_of(envelope)])
            continue;
        taken[envelope->to][lane_of(envelope)] = true;
        heads[count++] = envelope;
    }
    return count;
}

void wire_transmit(struct actor *actor) {
    struct scene *scene = actor->scene;
    struct envelope *heads[MAX_ACTORS * LANES];
    uint64_t budget = actor->bytes_per_ms;
    for (size_t count; budget && (count = find_heads(actor, heads)) && budget >= count;) {
        uint64_t share = budget / count;
        for (size_t i = 0; i < count; i++) {
            uint64_t bytes = share < heads[i]->unsent ? share : heads[i]->unsent;
            heads[i]->unsent -= bytes;
            heads[i]->moved_at = scene->now;
            actor->sent_bytes += bytes;
            budget -= bytes;
            depart(scene, heads[i]);
        }
    }
}

static uint64_t later(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

static struct link_traffic traffic(void *context, link_id link) {
    const struct actor *actor = context;
    struct link_traffic sum = {0};
    const struct envelope *envelope;
    DL_FOREACH (actor->scene->mail, envelope) {
        if (actor->scene->routes[envelope->from][envelope->to].cut)
            continue;
        if (envelope->from == actor->number && (!link || envelope->senders_link == link)) {
            sum.unsent_bytes += envelope->unsent;
            sum.sent_at = later(sum.sent_at, envelope->moved_at);
        }
        if (envelope->to == actor->number && envelope->moved_at &&
            (!link || envelope->link == link)) {
            sum.arriving_bytes += size_of(envelope);
            sum.received_at = later(sum.received_at, envelope->moved_at);
        }
    }
    return sum;
}

static bool congested(void *context, link_id link) {
    return traffic(context, link).unsent_bytes > CONGESTED_BYTES;
}

static bool has_room(void *context, link_id link) {
    return traffic(context, link).unsent_bytes < ROOM_BYTES;
}

void wire_connect(struct node_effects *effects) {
    effects->traffic = traffic;
    effects->congested = congested;
    effects->has_room = has_room;
}
