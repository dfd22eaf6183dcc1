/* What the scene's own files share. No story includes this. */
#ifndef UNIT_CORE_BACKSTAGE_H
#define UNIT_CORE_BACKSTAGE_H

#include "unit/core/scene.h"

struct envelope {
    int from, to;
    link_id senders_link, link;
    struct message message;
    uint64_t unsent; /* bytes */
    uint64_t moved_at, arrives_at;
    struct envelope *prev, *next;
};

/* actor.c: steps the node, and serves its disk, until both rest. */
void actor_step(struct actor *actor);

/* network.c */
void network_connect(struct node_effects *effects);
void network_disconnect(struct actor *stopped);
/* Lets through what is due and not held. Returns how many. */
int network_flow(struct scene *scene, unsigned held);

/* wire.c */
void wire_connect(struct node_effects *effects);
void wire_post(struct scene *scene, struct envelope *envelope);
/* For one millisecond. */
void wire_transmit(struct actor *actor);

/* application.c */
void application_connect(struct node_effects *effects);
void application_reset(struct actor *actor);

#endif
