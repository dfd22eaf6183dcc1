/* The cast, and the clock. */
#include "unit/core/backstage.h"

#include <stdlib.h>
#include <string.h>

static struct membership *keep_file(struct scene *scene, struct membership *file, const char *q2) {
    file->quorums = must(quorum_system_parse(file->acceptor_count, NULL, q2, NULL));
    assert_true(scene->file_count < MAX_ACTORS);
    scene->files[scene->file_count++] = file;
    return file;
}

static void list_ports(struct address *addresses, int count, int first_port) {
    for (int id = 0; id < count; id++)
        addresses[id] = (struct address){"scene", (uint16_t)(first_port + id)};
}

struct membership *scene_file(struct scene *scene, int first_port, int count, const char *q2) {
    struct membership *file = must(membership_new(count, count));
    list_ports(file->acceptors, count, first_port);
    list_ports(file->proposers, count, first_port);
    return keep_file(scene, file, q2);
}

struct membership *scene_file_with_q2(struct scene *scene, const char *q2) {
    struct membership *file = must(membership_copy(scene->membership));
    quorum_system_free(file->quorums);
    return keep_file(scene, file, q2);
}

void membership_announce(struct membership *membership) {
    membership->announce = true;
    membership->registry = set_of_first(membership->acceptor_count);
}

static struct actor *add(struct scene *scene, int id) {
    int number = scene->count++;
    assert_true(number < MAX_ACTORS);
    struct actor *actor = &scene->actors[number];
    *actor = (struct actor){.scene = scene,
                            .number = number,
                            .options = node_default_options(),
                            .port = number,
                            .disk = disk_new(false)};
    actor->options.id = id;
    actor->options.delivers = true;
    actor->options.membership = scene->membership;
    actor->options.picker = *picker_builtin("fixed");
    return actor;
}

int scene_add_learner(struct scene *scene) {
    return add(scene, NO_ID)->number;
}

int scene_add_client(struct scene *scene) {
    struct actor *actor = add(scene, NO_ID);
    actor->options.delivers = false;
    return actor->number;
}

int scene_add_replica(struct scene *scene, struct membership *file, int id) {
    struct actor *actor = add(scene, id);
    actor->options.acceptor = actor->options.proposer = true;
    actor->options.membership = file;
    actor->port = file->acceptors[id].port;
    return actor->number;
}

static struct scene *empty_scene(void) {
    struct scene *scene = must(calloc(1, sizeof *scene));
    scene->now = 1;
    return scene;
}

struct scene *scene_cast_replicas(int count, const char *q2) {
    struct scene *scene = empty_scene();
    scene->membership = scene_file(scene, 0, count, q2);
    for (int id = 0; id < count; id++)
        scene_add_replica(scene, scene->membership, id);
    return scene;
}

struct scene *scene_cast_roles(int acceptors, int proposers, const char *q2) {
    struct scene *scene = empty_scene();
    struct membership *file = must(membership_new(acceptors, proposers));
    list_ports(file->acceptors, acceptors, 0);
    list_ports(file->proposers, proposers, acceptors);
    scene->membership = keep_file(scene, file, q2);
    for (int id = 0; id < acceptors; id++)
        add(scene, id)->options.acceptor = true;
    for (int id = 0; id < proposers; id++)
        add(scene, id)->options.proposer = true;
    return scene;
}

void scene_use_snapshots(struct scene *scene) {
    for (int number = 0; number < scene->count; number++) {
        struct node_options *options = &scene->actors[number].options;
        options->saves = options->restores = true;
        options->limits.cache_bytes = 1;
    }
}

struct scene *scene_open(struct scene *scene) {
    for (int number = 0; number < scene->count; number++)
        scene_start(scene, number);
    scene_wait(scene, 1000, NOTHING);
    assert_int_equal(view_of(scene, 0).leader, 0);
    memset(scene->sent, 0, sizeof scene->sent);
    return scene;
}

struct scene *scene_replicas(int count, const char *q2) {
    return scene_open(scene_cast_replicas(count, q2));
}

struct scene *scene_roles(int acceptors, int proposers, const char *q2) {
    return scene_open(scene_cast_roles(acceptors, proposers, q2));
}

struct scene *scene_with_snapshots(int count, const char *q2) {
    struct scene *scene = scene_cast_replicas(count, q2);
    scene_use_snapshots(scene);
    return scene_open(scene);
}

void scene_free(struct scene *scene) {
    scene_drop(scene, EVERYTHING, ANYONE, ANYONE);
    for (int number = 0; number < scene->count; number++) {
        node_free(scene->actors[number].node);
        disk_free(scene->actors[number].disk);
    }
    while (scene->file_count)
        membership_release(scene->files[--scene->file_count]);
    free(scene);
}

void scene_drain(struct scene *scene, unsigned held) {
    for (int number = 0; number < scene->count; number++)
        actor_step(&scene->actors[number]);
    for (int rounds = 0; network_flow(scene, held); rounds++)
        assert_true(rounds < 1000);
}

void scene_wait(struct scene *scene, uint64_t milliseconds, unsigned held) {
    for (; milliseconds; milliseconds--) {
        scene->now += 1000;
        for (int number = 0; number < scene->count; number++)
            wire_transmit(&scene->actors[number]);
        scene_drain(scene, held);
    }
}
