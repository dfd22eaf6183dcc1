/* An actor's application. Its whole state is the text of what was delivered. */
#include "unit/core/backstage.h"

#include <stdio.h>
#include <string.h>

enum { SHOWN_BYTES = 8, CHUNK_BYTES = 4 };

static void append(struct actor *actor, const char *separator, const uint8_t *bytes, size_t size) {
    size_t used = strlen(actor->delivered);
    snprintf(actor->delivered + used, sizeof actor->delivered - used, "%s%.*s", separator,
             size < SHOWN_BYTES ? (int)size : SHOWN_BYTES, (const char *)bytes);
}

static uint64_t deliver(void *context, uint64_t index, uint64_t count, struct decoder values) {
    for (uint64_t i = 0; i < count; i++) {
        size_t size;
        const uint8_t *value = get_sized(&values, &size);
        append(context, index + i > 1 ? "," : "", value, size);
    }
    return count;
}

static void settled(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                    enum outcome outcome) {
    struct actor *actor = context;
    assert_int_equal(ticket, actor->settled + actor->fenced + 1);
    if (outcome == OUTCOME_FENCED) {
        actor->fenced += count;
        return;
    }
    assert_int_equal(outcome, OUTCOME_CHOSEN);
    actor->settled += count;
    actor->last_index = index + count - 1;
}

static void readable(void *context, uint64_t ticket) {
    struct actor *actor = context;
    actor->readable = ticket;
    memcpy(actor->read, actor->delivered, sizeof actor->read);
}

static struct blob *save(void *context, uint64_t index, uint64_t number, bool *last) {
    (void)index;
    const char *rest = ((struct actor *)context)->delivered + number * CHUNK_BYTES;
    *last = strlen(rest) <= CHUNK_BYTES;
    return blob_copy(rest, *last ? strlen(rest) : CHUNK_BYTES);
}

static enum restore_result restore(void *context, uint64_t index, uint64_t number, bool last,
                                   const struct blob *chunk) {
    (void)index, (void)last;
    struct actor *actor = context;
    if (!number)
        actor->delivered[0] = '\0';
    if (chunk)
        append(actor, "", chunk->bytes, chunk->size);
    return RESTORE_TAKEN;
}

static void stranded(void *context, uint64_t wanted_index, uint64_t first_kept_index) {
    (void)wanted_index, (void)first_kept_index;
    ((struct actor *)context)->stranded = true;
}

static void leader_changed(void *context, int leader) {
    (void)context, (void)leader;
}

static void progress(void *context, const struct progress *report, const char *reason) {
    (void)reason;
    ((struct actor *)context)->stage = (enum stage)report->stage;
}

void application_connect(struct node_effects *effects) {
    effects->deliver = deliver;
    effects->settled = settled;
    effects->readable = readable;
    effects->save = save;
    effects->restore = restore;
    effects->stranded = stranded;
    effects->leader_changed = leader_changed;
    effects->progress = progress;
}

void application_reset(struct actor *actor) {
    actor->delivered[0] = actor->read[0] = '\0';
    actor->settled = actor->fenced = actor->last_index = actor->readable = 0;
    actor->stage = STAGE_CONTACTING;
    actor->stranded = actor->halted = false;
}

void scene_submit(struct scene *scene, int actor, const char *value) {
    assert_int_equal(node_submit(node_of(scene, actor), value, strlen(value)), SUBMIT_OK);
    actor_step(&scene->actors[actor]);
}

void scene_write(struct scene *scene, int actor, const char *value) {
    uint64_t before = scene->actors[actor].settled;
    scene_submit(scene, actor, value);
    scene_wait_until(scene, scene->actors[actor].settled > before, 10000, NOTHING);
    scene_wait(scene, 5, NOTHING);
}

void scene_snapshot(struct scene *scene, int actor) {
    uint64_t index = view_of(scene, actor).status.index;
    node_snapshot(node_of(scene, actor));
    scene_wait_until(scene, view_of(scene, actor).snapshot_index >= index, 5000, NOTHING);
    scene_wait(scene, 300, NOTHING);
}

void scene_read(struct scene *scene, int actor) {
    node_read(node_of(scene, actor));
    actor_step(&scene->actors[actor]);
}

void scene_reconfigure(struct scene *scene, int actor, const struct membership *target) {
    scene->actors[actor].stage = STAGE_CONTACTING;
    assert_true(node_reconfigure(node_of(scene, actor), target));
    scene_wait_until(scene, scene->actors[actor].stage == STAGE_DONE, 10000, NOTHING);
    scene_wait(scene, 500, NOTHING);
}

struct node *node_of(const struct scene *scene, int actor) {
    return must(scene->actors[actor].node);
}

struct node_view view_of(const struct scene *scene, int actor) {
    return node_view(node_of(scene, actor));
}

bool shows(const struct scene *scene, int actor, enum status_flag flag) {
    return view_of(scene, actor).status.flags & flag;
}

bool carries(const struct blob *blob, const char *value) {
    struct batch batch = batch_open(blob);
    struct client_batch client_batch;
    size_t size;
    if (!batch_next_client_batch(&batch, &client_batch))
        return false;
    const uint8_t *bytes = get_sized(&client_batch.values, &size);
    return size == strlen(value) && !memcmp(bytes, value, size);
}
