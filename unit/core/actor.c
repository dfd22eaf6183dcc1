/* An actor's process, and its queue at the disk. */
#include "unit/core/backstage.h"

#include <stdio.h>
#include <stdlib.h>
#include <utlist.h>

static void store(void *context, struct store_request *request) {
    struct actor *actor = context;
    if (!actor->requests)
        actor->disk_busy_since = actor->scene->now;
    LL_APPEND(actor->requests, request);
}

static void halted(void *context, const char *reason) {
    struct actor *actor = context;
    actor->halted = true;
    if (!actor->may_halt)
        fail_msg("actor %d halted: %s", actor->number, reason);
}

static void print_log(void *context, enum log_level level, const char *text) {
    (void)level;
    const struct actor *actor = context;
    printf("%8.3f actor %d: %s\n", (double)actor->scene->now / 1e6, actor->number, text);
}

static void answer_oldest(struct actor *actor, bool fails) {
    struct store_request *request = must(actor->requests);
    actor->requests = request->next;
    actor->disk_busy_since = actor->scene->now;
    request->failed = fails;
    if (!fails)
        disk_serve(actor->disk, request);
    node_store_done(actor->node, request, actor->scene->now);
}

static bool disk_has_answer(const struct actor *actor) {
    const struct store_request *request = actor->requests;
    if (!request || actor->disk_paused)
        return false;
    bool syncs = request->operation == STORE_WRITE && request->write.sync;
    return !syncs || actor->scene->now - actor->disk_busy_since >= 1000 * actor->sync_ms;
}

void actor_step(struct actor *actor) {
    for (int steps = 0; actor->node; steps++) {
        assert_true(steps < 100000);
        bool more = node_step(actor->node, actor->scene->now) <= actor->scene->now;
        if (disk_has_answer(actor))
            answer_oldest(actor, false);
        else if (!more)
            return;
    }
}

void scene_start(struct scene *scene, int actor) {
    struct actor *self = &scene->actors[actor];
    struct node_effects effects = {.context = self,
                                   .store = store,
                                   .halted = halted,
                                   .log = getenv("SCENE_LOG") ? print_log : NULL};
    network_connect(&effects);
    wire_connect(&effects);
    application_connect(&effects);
    application_reset(self);
    self->options.seed = ++scene->seeds;
    assert_null(self->node);
    self->node = must(node_new(&self->options, &effects, scene->now));
    actor_step(self);
}

void scene_stop(struct scene *scene, int actor) {
    struct actor *self = &scene->actors[actor];
    node_free(self->node);
    self->node = NULL;
    self->requests = NULL;
    network_disconnect(self);
    disk_crash(self->disk);
}

void scene_restart(struct scene *scene, int actor) {
    scene_stop(scene, actor);
    scene_start(scene, actor);
}

void scene_replace_disk(struct scene *scene, int actor, struct disk *disk) {
    scene_stop(scene, actor);
    disk_free(scene->actors[actor].disk);
    scene->actors[actor].disk = disk;
    scene_start(scene, actor);
}

void scene_wipe(struct scene *scene, int actor) {
    scene_replace_disk(scene, actor, disk_new(false));
}

void scene_resume_disk(struct scene *scene, int actor) {
    scene->actors[actor].disk_paused = false;
    actor_step(&scene->actors[actor]);
}

void scene_pass_disk_until(struct scene *scene, int actor, enum store_operation operation) {
    struct actor *self = &scene->actors[actor];
    while (!self->requests || self->requests->operation != operation) {
        answer_oldest(self, false);
        actor_step(self);
    }
}

void scene_fail_disk(struct scene *scene, int actor) {
    answer_oldest(&scene->actors[actor], true);
    actor_step(&scene->actors[actor]);
}
