/* Runs real nodes under a script. Messages wait until the story lets them through, and the clock
 * moves only while the story waits. With SCENE_LOG in the environment, the nodes' logs are printed.
 */
#ifndef UNIT_CORE_SCENE_H
#define UNIT_CORE_SCENE_H

#include "paxos/node.h"
#include "unit/core/disk.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

enum { MAX_ACTORS = 16, PORTS = 32, ANYONE = -1 };

/* Sets of message types: TYPE(VOTE) | TYPE(COMMIT). */
#define TYPE(name) (1u << MESSAGE_##name)
#define NOTHING 0u
#define EVERYTHING (~0u)

struct actor {
    struct scene *scene;
    int number;
    struct node *node; /* NULL while it is stopped */

    /* A story may change these. */
    struct node_options options; /* for its next start */
    int port;                    /* where it listens; at first its number */
    int other_port;              /* if not 0, this one leads to it too */
    struct disk *disk;
    bool disk_paused;
    uint64_t sync_ms;      /* that each synced write takes */
    uint64_t bytes_per_ms; /* that it can send; 0 for no limit */
    bool may_halt;         /* otherwise that fails the test */

    /* What its application has seen since it started. */
    char delivered[256];      /* the start of each value, joined by commas */
    char read[256];           /* what had been delivered when the last read passed */
    uint64_t settled, fenced; /* submits that were chosen, and that never will be */
    uint64_t last_index, readable;
    enum stage stage; /* of its command */
    bool stranded, halted;
    uint64_t sent_bytes; /* counted only under a limit, and over all its lives */

    /* The scene's own. */
    struct store_request *requests; /* that the disk has not answered, oldest first */
    uint64_t disk_busy_since;
    const struct actor *connections[PORTS];
};

struct scene {
    struct membership *membership; /* the config file, unless an actor's options name another */
    struct actor actors[MAX_ACTORS];
    int count;
    uint64_t now;
    unsigned sent[MESSAGE_TYPES][MAX_ACTORS]; /* by receiver, since the scene opened */

    /* The scene's own. */
    uint64_t seeds;
    struct envelope *mail;
    struct route {
        bool cut;
        unsigned held;
        uint64_t delay_ms;
    } routes[MAX_ACTORS][MAX_ACTORS]; /* by sender and receiver */
    struct membership *files[MAX_ACTORS];
    int file_count;
};

/* Setting the scene. Every member delivers, and has the `fixed` picker, which prefers its own
 * acceptor and then the lowest ids. */

/* Replicas are actors 0 to count - 1. None runs yet, so that the story can change their options. */
struct scene *scene_cast_replicas(int count, const char *q2);
/* The same, but the acceptors are the first actors, and the proposers follow. */
struct scene *scene_cast_roles(int acceptors, int proposers, const char *q2);
/* Every member saves and restores snapshots, and soon forgets the log that they cover. */
void scene_use_snapshots(struct scene *scene);
/* Turns announced quorums on, with all acceptors as the registry. */
void membership_announce(struct membership *membership);
/* Starts all actors, and waits until proposer 0 has founded the cluster and all is quiet. */
struct scene *scene_open(struct scene *scene);
/* Casts and opens. */
struct scene *scene_replicas(int count, const char *q2);
struct scene *scene_roles(int acceptors, int proposers, const char *q2);
struct scene *scene_with_snapshots(int count, const char *q2);
void scene_free(struct scene *scene);

/* Another config file, which the scene frees: replicas at the ports from `first_port` on. */
struct membership *scene_file(struct scene *scene, int first_port, int count, const char *q2);
/* Another config file with the same members. */
struct membership *scene_file_with_q2(struct scene *scene, const char *q2);
/* Each adds an actor that does not run yet, and returns its number. */
int scene_add_learner(struct scene *scene);
int scene_add_client(struct scene *scene);
int scene_add_replica(struct scene *scene, struct membership *file, int id);

/* Processes and disks. Nobody is told of a stop, and a later life gets the messages on their way.
 */
void scene_start(struct scene *scene, int actor);
/* A crash: the disk loses what was not synced. */
void scene_stop(struct scene *scene, int actor);
void scene_restart(struct scene *scene, int actor);
/* Restarts with this disk, which the actor takes over; or with an empty one. */
void scene_replace_disk(struct scene *scene, int actor, struct disk *disk);
void scene_wipe(struct scene *scene, int actor);
void scene_resume_disk(struct scene *scene, int actor);
/* Lets a paused disk work until the oldest request is of this kind. */
void scene_pass_disk_until(struct scene *scene, int actor, enum store_operation operation);
/* Fails the oldest request that waits at a paused disk. */
void scene_fail_disk(struct scene *scene, int actor);

/* The application */
void scene_submit(struct scene *scene, int actor, const char *value);
/* Submits, and waits until the value is chosen and has spread. */
void scene_write(struct scene *scene, int actor, const char *value);
/* Has the actor save a snapshot of all that it has, and waits until its log is trimmed. */
void scene_snapshot(struct scene *scene, int actor);
void scene_read(struct scene *scene, int actor);
/* Reconfigures, and waits until that is done. */
void scene_reconfigure(struct scene *scene, int actor, const struct membership *target);
struct node *node_of(const struct scene *scene, int actor);
struct node_view view_of(const struct scene *scene, int actor);
bool shows(const struct scene *scene, int actor, enum status_flag flag);
/* Whether the batch starts with this value. */
bool carries(const struct blob *batch, const char *value);

/* The network. Any actor may be ANYONE. */

/* Silently drops what goes between the two, either way, from now on. */
void scene_cut(struct scene *scene, int a, int b, bool cut);
/* Tells the actor, and it alone, that its connections with the other have closed. */
void scene_hang_up(struct scene *scene, int actor, int other);
/* Cuts, and tells both that their connections have closed. */
void scene_break(struct scene *scene, int a, int b);
/* From now on these types, and no others, wait on their way from one to the other. */
void scene_hold(struct scene *scene, unsigned types, int from, int to);
/* One way, in both directions. */
void scene_delay(struct scene *scene, int a, int b, uint64_t milliseconds);
/* Ends every cut and hold. */
void scene_heal(struct scene *scene);

/* Lets through the waiting messages of one type, held or not, but not what they cause. Returns how
 * many. */
int scene_pass(struct scene *scene, enum message_type type, int from, int to);
void scene_drop(struct scene *scene, unsigned types, int from, int to);
/* The first waiting message that matches, or NULL. */
const struct message *scene_peek(const struct scene *scene, enum message_type type, int from,
                                 int to);
/* Hands over a message that `from` never sent, as if it answered `to`. Takes over its blob. */
void scene_forge(struct scene *scene, int from, int to, struct message message);

/* Time. Messages of the types in `held` keep waiting. */

/* Lets messages through until none is left. */
void scene_drain(struct scene *scene, unsigned held);
void scene_wait(struct scene *scene, uint64_t milliseconds, unsigned held);
/* Fails the test if it takes longer. */
#define scene_wait_until(scene, condition, milliseconds, held)                                     \
    for (uint64_t waited = 0; !(condition); scene_wait(scene, 1, held))                            \
        if (waited++ == (milliseconds))                                                            \
    fail_msg("waited in vain until %s", #condition)

/* Runs the stories whose names match the first argument, or all. */
#define scene_main(stories, count, arguments)                                                      \
    (cmocka_set_test_filter((count) > 1 ? (arguments)[1] : NULL),                                  \
     cmocka_run_group_tests(stories, NULL, NULL))

/* Fails the test if the pointer is NULL, in a way that static analysis follows. */
static inline void *must(const void *pointer) {
    assert_non_null(pointer);
    if (!pointer)
        abort();
    return (void *)pointer;
}

#endif
