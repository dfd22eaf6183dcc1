/* The messages on their way between actors. */
#include "unit/core/backstage.h"

#include <stdlib.h>
#include <utlist.h>

/* A dialled link names a port. An accepted one names the actor that dialled, and that port. */
enum { DIALLED = PORTS, ACCEPTED = 2 * PORTS };

static link_id dialled_link(int port) {
    return DIALLED + (link_id)port;
}

static link_id accepted_link(int dialler, int port) {
    return ACCEPTED + (link_id)(PORTS * dialler + port);
}

/* A connection stays with whoever had the port when it was made. NULL if nobody has. */
static const struct actor *far_end(struct actor *actor, link_id link) {
    const struct scene *scene = actor->scene;
    if (link >= ACCEPTED)
        return &scene->actors[(link - ACCEPTED) / PORTS];
    const struct actor **connected = &actor->connections[link - DIALLED];
    for (int number = 0; !*connected && number < scene->count; number++)
        if (dialled_link(scene->actors[number].port) == link ||
            (scene->actors[number].other_port &&
             dialled_link(scene->actors[number].other_port) == link))
            *connected = &scene->actors[number];
    return *connected;
}

void network_disconnect(struct actor *stopped) {
    for (int number = 0; number < stopped->scene->count; number++) {
        struct actor *actor = &stopped->scene->actors[number];
        for (int port = 0; port < PORTS; port++)
            if (actor == stopped || actor->connections[port] == stopped)
                actor->connections[port] = NULL;
    }
}

static link_id dial(void *context, const struct address *address) {
    (void)context;
    return dialled_link(address->port);
}

static void hang_up(void *context, link_id link) {
    (void)context, (void)link;
}

static void reconnect(void *context, link_id link, const char *reason) {
    (void)reason;
    ((struct actor *)context)->connections[link - DIALLED] = NULL;
}

static void send(void *context, link_id link, const struct message *message, bool urgent) {
    (void)urgent;
    struct actor *actor = context;
    const struct actor *receiver = far_end(actor, link);
    if (!receiver)
        return;
    int port = (int)(link % PORTS);
    struct envelope *envelope = must(malloc(sizeof *envelope));
    *envelope = (struct envelope){.from = actor->number,
                                  .to = receiver->number,
                                  .senders_link = link,
                                  .link = link < ACCEPTED ? accepted_link(actor->number, port)
                                                          : dialled_link(port)};
    assert_true(message_copy(&envelope->message, message));
    actor->scene->sent[message->type][receiver->number]++;
    wire_post(actor->scene, envelope);
}

void network_connect(struct node_effects *effects) {
    effects->dial = dial;
    effects->hang_up = hang_up;
    effects->reconnect = reconnect;
    effects->send = send;
}

/* Routes */

static bool is(int actor, int wanted) {
    return wanted == ANYONE || actor == wanted;
}

#define EACH_PAIR(i, j, a, b)                                                                      \
    for (int i = 0; i < MAX_ACTORS; i++)                                                           \
        for (int j = 0; j < MAX_ACTORS; j++)                                                       \
            if (is(i, a) && is(j, b))

void scene_cut(struct scene *scene, int a, int b, bool cut) {
    EACH_PAIR(i, j, a, b) {
        scene->routes[i][j].cut = scene->routes[j][i].cut = cut;
    }
}

void scene_hang_up(struct scene *scene, int actor, int other) {
    const struct actor *self = &scene->actors[actor], *peer = &scene->actors[other];
    if (!self->node || !peer->scene || self == peer)
        return;
    node_link_down(self->node, dialled_link(peer->port), self->scene->now);
    node_link_down(self->node, accepted_link(peer->number, self->port), self->scene->now);
}

void scene_break(struct scene *scene, int a, int b) {
    scene_cut(scene, a, b, true);
    EACH_PAIR(i, j, a, b) {
        scene_hang_up(scene, i, j);
        scene_hang_up(scene, j, i);
    }
}

void scene_hold(struct scene *scene, unsigned types, int from, int to) {
    EACH_PAIR(i, j, from, to) {
        scene->routes[i][j].held = types;
    }
}

void scene_delay(struct scene *scene, int a, int b, uint64_t milliseconds) {
    EACH_PAIR(i, j, a, b) {
        scene->routes[i][j].delay_ms = scene->routes[j][i].delay_ms = milliseconds;
    }
}

void scene_heal(struct scene *scene) {
    scene_cut(scene, ANYONE, ANYONE, false);
    scene_hold(scene, NOTHING, ANYONE, ANYONE);
}

/* Mail */

static bool matches(const struct envelope *envelope, unsigned types, int from, int to) {
    return types >> envelope->message.type & 1 && is(envelope->from, from) && is(envelope->to, to);
}

static bool flows(const struct scene *scene, const struct envelope *envelope) {
    unsigned held = scene->routes[envelope->from][envelope->to].held;
    return !envelope->unsent && envelope->arrives_at <= scene->now &&
           matches(envelope, ~held, ANYONE, ANYONE);
}

/* Takes the matching messages out of the mail: all of them, or only those that flow by now. */
static struct envelope *take(struct scene *scene, unsigned types, int from, int to, bool all) {
    struct envelope *taken = NULL, *envelope, *next;
    DL_FOREACH_SAFE (scene->mail, envelope, next) {
        if (matches(envelope, types, from, to) && (all || flows(scene, envelope))) {
            must(scene->mail);
            DL_DELETE(scene->mail, envelope);
            DL_APPEND(taken, envelope);
        }
    }
    return taken;
}

static void discard(struct envelope *envelope) {
    message_clear(&envelope->message);
    free(envelope);
}

static int hand_over(struct scene *scene, struct envelope *envelopes) {
    int count = 0;
    struct envelope *envelope, *next;
    DL_FOREACH_SAFE (envelopes, envelope, next) {
        struct actor *receiver = &scene->actors[envelope->to];
        if (receiver->node && !scene->routes[envelope->from][envelope->to].cut) {
            node_receive(receiver->node, envelope->link, &envelope->message, scene->now);
            actor_step(receiver);
        }
        discard(envelope);
        count++;
    }
    return count;
}

int network_flow(struct scene *scene, unsigned held) {
    return hand_over(scene, take(scene, ~held, ANYONE, ANYONE, false));
}

int scene_pass(struct scene *scene, enum message_type type, int from, int to) {
    return hand_over(scene, take(scene, 1u << type, from, to, true));
}

void scene_drop(struct scene *scene, unsigned types, int from, int to) {
    struct envelope *dropped = take(scene, types, from, to, true), *envelope, *next;
    DL_FOREACH_SAFE (dropped, envelope, next)
        discard(envelope);
}

const struct message *scene_peek(const struct scene *scene, enum message_type type, int from,
                                 int to) {
    const struct envelope *envelope;
    DL_FOREACH (scene->mail, envelope)
        if (matches(envelope, 1u << type, from, to))
            return &envelope->message;
    return NULL;
}

void scene_forge(struct scene *scene, int from, int to, struct message message) {
    message.from = scene->actors[from].options.id;
    message.cluster = view_of(scene, to).cluster;
    node_receive(node_of(scene, to), dialled_link(scene->actors[from].port), &message, scene->now);
    message_clear(&message);
    actor_step(&scene->actors[to]);
}
