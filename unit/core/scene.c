#include "unit/core/scene.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

/* An actor's port is its number. Dialled and accepted links name the actor at the other end. */
enum { DIALLED = 100, ACCEPTED = 200 };

static link_id dial(void *context, const struct address *address) {
    (void)context;
    return DIALLED + address->port;
}

static void hang_up(void *context, link_id link) {
    (void)context, (void)link;
}

static void send(void *context, link_id link, const struct message *message, bool urgent) {
    (void)urgent;
    struct actor *actor = context;
    struct envelope *envelope = calloc(1, sizeof *envelope);
    INVARIANT(envelope && message_copy(&envelope->message, message));
    envelope->from = actor->number;
    envelope->to = (int)(link % 100);
    envelope->link = (link < ACCEPTED ? ACCEPTED : DIALLED) + (link_id)actor->number;
    actor->scene->sent[message->type][envelope->to]++;
    DL_APPEND(actor->scene->mail, envelope);
}

static bool congested(void *context, link_id link) {
    (void)context, (void)link;
    return false;
}

/* These logs fit in the cache, so the store only has to say when it is done. */
static void store(void *context, struct store_request *request) {
    struct actor *actor = context;
    if (request->operation == STORE_READ || request->operation == STORE_FETCH_CHUNK) {
        actor->waiting_read = request;
        return;
    }
    assert_true(!actor->waiting_write || request->operation == STORE_LOAD);
    assert_true(request->operation == STORE_LOAD || request->operation == STORE_WRITE);
    actor->waiting_write = request;
}

static uint64_t deliver(void *context, uint64_t index, uint64_t count, struct decoder values) {
    struct actor *actor = context;
    for (uint64_t left = count; left; left--, index++) {
        size_t size, used = strlen(actor->delivered);
        const uint8_t *value = get_sized(&values, &size);
        snprintf(actor->delivered + used, sizeof actor->delivered - used, "%s%.*s",
                 index > 1 ? "," : "", (int)size, (const char *)value);
    }
    return count;
}

static void settled(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                    enum outcome outcome) {
    struct actor *actor = context;
    assert_int_equal(outcome, OUTCOME_CHOSEN);
    assert_int_equal(ticket, actor->settled + 1);
    actor->settled += count;
    actor->last_index = index + count - 1;
}

static void readable(void *context, uint64_t ticket) {
    ((struct actor *)context)->readable = ticket;
}

static void leader_changed(void *context, int leader) {
    (void)context, (void)leader;
}

static void progress(void *context, const struct progress *report, const char *reason) {
    (void)reason;
    ((struct actor *)context)->stage = report->stage;
}

static void halted(void *context, const char *reason) {
    fail_msg("actor %d halted: %s", ((struct actor *)context)->number, reason);
}

static void step(struct actor *actor) {
    uint64_t now = actor->scene->now;
    for (;;) {
        bool more = node_step(actor->node, now) <= now;
        struct store_request *request = actor->disk_paused ? NULL : actor->waiting_write;
        if (request) {
            actor->waiting_write = NULL;
            node_store_done(actor->node, request, now);
        } else if (!more) {
            return;
        }
    }
}

static void start(struct scene *scene, int number, bool disk_paused) {
    struct membership *membership = scene->membership;
    struct actor *actor = &scene->actors[number];
    *actor = (struct actor){.scene = scene, .number = number, .disk_paused = disk_paused};
    struct node_options options = node_default_options();
    int first_proposer = membership->proposers[0].port;
    options.acceptor = number < membership->acceptor_count;
    options.proposer = number >= first_proposer;
    options.id = options.acceptor ? number : number - first_proposer;
    if (scene->skips_history) {
        options.acceptor = options.proposer = false;
        options.id = NO_ID;
    }
    options.delivers = true;
    options.catch_up = !scene->skips_history;
    options.membership = membership;
    options.picker = *picker_builtin("fixed");
    options.seed = ++scene->seeds;
    struct node_effects effects = {.context = actor,
                                   .dial = dial,
                                   .hang_up = hang_up,
                                   .send = send,
                                   .congested = congested,
                                   .store = store,
                                   .deliver = deliver,
                                   .settled = settled,
                                   .readable = readable,
                                   .leader_changed = leader_changed,
                                   .progress = progress,
                                   .halted = halted};
    actor->node = node_new(&options, &effects, scene->now);
    assert_non_null(actor->node);
    step(actor);
}

static struct scene *scene_new(int acceptors, int proposers, int first_proposer, const char *q2) {
    struct scene *scene = calloc(1, sizeof *scene);
    struct membership *membership = membership_new(acceptors, proposers);
    INVARIANT(scene && membership);
    for (int id = 0; id < acceptors; id++)
        membership->acceptors[id] = (struct address){"scene", (uint16_t)id};
    for (int id = 0; id < proposers; id++)
        membership->proposers[id] = (struct address){"scene", (uint16_t)(first_proposer + id)};
    membership->quorums = quorum_system_parse(acceptors, NULL, q2, NULL);
    assert_non_null(membership->quorums);
    scene->membership = membership;
    scene->count = first_proposer + proposers;
    scene->now = 1;
    for (int number = 0; number < scene->count; number++)
        start(scene, number, false);
    scene_wait(scene, 1000, 0);
    assert_int_equal(node_view(scene->actors[0].node).leader, 0);
    memset(scene->sent, 0, sizeof scene->sent);
    return scene;
}

struct scene *scene_replicas(int count, const char *q2) {
    return scene_new(count, count, 0, q2);
}

struct scene *scene_roles(int acceptors, int proposers, const char *q2) {
    return scene_new(acceptors, proposers, acceptors, q2);
}

static void discard(struct envelope *envelope) {
    message_clear(&envelope->message);
    free(envelope);
}

void scene_free(struct scene *scene) {
    struct envelope *envelope, *next;
    DL_FOREACH_SAFE (scene->mail, envelope, next)
        discard(envelope);
    for (int number = 0; number < scene->count; number++)
        node_free(scene->actors[number].node);
    membership_release(scene->membership);
    free(scene);
}

void scene_wipe(struct scene *scene, int actor) {
    node_free(scene->actors[actor].node);
    start(scene, actor, false);
}

void scene_restart(struct scene *scene, int actor) {
    node_free(scene->actors[actor].node);
    start(scene, actor, true);
}

void scene_answer_store(struct scene *scene, int actor, const struct store_load *load) {
    struct store_request *request = scene->actors[actor].waiting_write;
    INVARIANT(request && (!load || request->operation == STORE_LOAD));
    scene->actors[actor].waiting_write = NULL;
    request->failed = !load;
    if (load)
        request->load = *load;
    node_store_done(scene->actors[actor].node, request, scene->now);
}

static bool is(int actor, int wanted) {
    return wanted == ANYONE || actor == wanted;
}

void scene_cut(struct scene *scene, int a, int b, bool cut) {
    for (int i = 0; i < scene->count; i++)
        for (int j = 0; j < scene->count; j++)
            if (is(i, a) && is(j, b))
                scene->cut[i][j] = scene->cut[j][i] = cut;
}

void scene_resume_disk(struct scene *scene, int actor) {
    scene->actors[actor].disk_paused = false;
    step(&scene->actors[actor]);
}

void scene_submit(struct scene *scene, int actor, const char *value) {
    assert_int_equal(node_submit(scene->actors[actor].node, value, strlen(value)), SUBMIT_OK);
    step(&scene->actors[actor]);
}

static int pass(struct scene *scene, unsigned types, int from, int to) {
    struct envelope *due = NULL, *envelope, *next;
    DL_FOREACH_SAFE (scene->mail, envelope, next) {
        if (types >> envelope->message.type & 1 && is(envelope->from, from) &&
            is(envelope->to, to)) {
            INVARIANT(scene->mail);
            DL_DELETE(scene->mail, envelope);
            DL_APPEND(due, envelope);
        }
    }
    int count = 0;
    DL_FOREACH_SAFE (due, envelope, next) {
        struct actor *receiver = &scene->actors[envelope->to];
        if (!scene->cut[envelope->from][envelope->to]) {
            node_receive(receiver->node, envelope->link, &envelope->message, scene->now);
            step(receiver);
        }
        discard(envelope);
        count++;
    }
    return count;
}

int scene_pass(struct scene *scene, enum message_type type, int from, int to) {
    return pass(scene, 1u << type, from, to);
}

void scene_drain(struct scene *scene, unsigned held) {
    for (int number = 0; number < scene->count; number++)
        step(&scene->actors[number]);
    for (int rounds = 0; pass(scene, ~held, ANYONE, ANYONE); rounds++)
        assert_true(rounds < 1000);
}

void scene_wait(struct scene *scene, uint64_t milliseconds, unsigned held) {
    for (; milliseconds; milliseconds--) {
        scene->now += 1000;
        scene_drain(scene, held);
    }
}

const struct message *scene_peek(const struct scene *scene, enum message_type type, int from,
                                 int to) {
    const struct envelope *envelope;
    DL_FOREACH (scene->mail, envelope)
        if (envelope->message.type == type && is(envelope->from, from) && is(envelope->to, to))
            return &envelope->message;
    return NULL;
}
