/* What the scene's own files share. No story includes this. */
#ifndef UNIT_CORE_BACKSTAGE_H
#define UNIT_CORE_BACKSTAGE_H

#include "unit/core/scene.h"

/* actor.c: steps the node, and serves its disk, until both rest. */
void actor_step(struct actor *actor);

/* network.c */
void network_connect(struct node_effects *effects);
/* Lets through what is due and not held. Returns how many. */
int network_flow(struct scene *scene, unsigned held);

/* application.c */
void application_connect(struct node_effects *effects);
void application_reset(struct actor *actor);

#endif
