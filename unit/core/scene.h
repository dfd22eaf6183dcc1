/* Runs real nodes under a script: messages wait until the test lets them through, and a write is
 * durable only when the test says so. The clock moves only in scene_wait. */
#ifndef UNIT_CORE_SCENE_H
#define UNIT_CORE_SCENE_H

#include "paxos/node.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { MAX_ACTORS = 12, ANYONE = -1 };

struct scene;

struct actor {
    struct scene *scene;
    int number;
    struct node *node;
    bool disk_paused;
    struct store_request *waiting_write;
    struct store_request *waiting_read; /* the latest; only the test answers these */
    char delivered[256];                /* the values, joined by commas */
    uint64_t settled, last_index, readable;
    uint64_t stage; /* of its command */
};

struct envelope {
    int from, to;
    link_id link; /* as the receiver sees it */
    struct message message;
    struct envelope *prev, *next;
};

struct scene {
    struct membership *membership;
    struct actor actors[MAX_ACTORS];
    int count;
    uint64_t now, seeds;
    bool skips_history; /* for actors started from now on */
    struct envelope *mail;
    bool cut[MAX_ACTORS][MAX_ACTORS];
    unsigned sent[MESSAGE_TYPES][MAX_ACTORS]; /* by receiver */
};

/* Replicas are actors 0 to count - 1. Every actor delivers, and has the `fixed` picker. */
struct scene *scene_replicas(int count, const char *q2);
/* The acceptors are the first actors, and the proposers follow. */
struct scene *scene_roles(int acceptors, int proposers, const char *q2);
void scene_free(struct scene *scene);

/* Replaces an actor by one that remembers nothing. */
void scene_wipe(struct scene *scene, int actor);
/* The same, and its store does not answer until the test says so. */
void scene_restart(struct scene *scene, int actor);
/* Answers the actor's waiting load with these contents, or with NULL fails whatever is waiting. */
void scene_answer_store(struct scene *scene, int actor, const struct store_load *load);
/* Drops what goes between the two, from now on. Either may be ANYONE. */
void scene_cut(struct scene *scene, int a, int b, bool cut);
void scene_resume_disk(struct scene *scene, int actor);
void scene_submit(struct scene *scene, int actor, const char *value);

/* Lets through the waiting messages of one type, but not what they cause. Returns how many. */
int scene_pass(struct scene *scene, enum message_type type, int from, int to);
/* Lets messages through until none is left, but for those whose type's bit is in `held`. */
void scene_drain(struct scene *scene, unsigned held);
void scene_wait(struct scene *scene, uint64_t milliseconds, unsigned held);
/* The first waiting message that matches, or NULL. */
const struct message *scene_peek(const struct scene *scene, enum message_type type, int from,
                                 int to);

#endif
