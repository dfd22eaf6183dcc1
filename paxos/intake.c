#include "paxos/core.h"

#include <stdlib.h>
#include <utlist.h>

enum { RUN_HEADER_BYTES = 8 + 3 * VARINT_MAX, BATCH_HEADER_BYTES = 4 * VARINT_MAX };

static size_t cost_of(const struct blob *values) {
    return sizeof(struct queued_run) + values->size;
}

static bool comes_next(const struct node *node, const struct submit *submit) {
    const struct session *session = sessions_find(&node->intake.pending, submit->session);
    if (!session)
        session = sessions_find(&node->state.sessions, submit->session);
    /* The client has given up on whatever it sent before `oldest`. */
    if (session)
        return submit->sequence == max_u64(session->last_sequence + 1, submit->oldest);
    /* Had it been active since, it would be in the table still. */
    return submit->since >= node->state.forgotten_slot && submit->sequence == submit->oldest;
}

void intake_on_submit(struct node *node, link_id link, const struct message *message) {
    (void)link;
    struct intake *intake = &node->intake;
    const struct submit *submit = &message->submit;
    if (!node->leader.open || intake->bytes >= node->options.limits.queue_bytes ||
        !submit->session || !submit->count || !submit->sequence || submit->sequence > INT64_MAX ||
        !message->blob ||
        message->blob->size > MAX_BATCH_BYTES - RUN_HEADER_BYTES - BATCH_HEADER_BYTES ||
        !comes_next(node, submit) || !values_are_sound(decoder_of(message->blob), submit->count))
        return;
    struct queued_run *run = malloc(sizeof *run);
    if (!run ||
        !sessions_put(&intake->pending, submit->session, submit->sequence + submit->count - 1, 0)) {
        free(run);
        return;
    }
    run->submit = *submit;
    run->values = blob_retain(message->blob);
    DL_APPEND(intake->queue, run);
    intake->bytes += cost_of(run->values);
}

void intake_note_chosen(struct node *node, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    for (struct client_batch run; batch_next_client_batch(&batch, &run);) {
        struct session *session = sessions_find(&node->intake.pending, run.session);
        if (session && session->last_sequence == run.sequence + run.count - 1)
            sessions_remove(&node->intake.pending, session);
    }
}

static void drop_first(struct intake *intake) {
    struct queued_run *run = intake->queue;
    INVARIANT(run->next || run->prev == run);
    DL_DELETE(intake->queue, run);
    intake->bytes -= cost_of(run->values);
    blob_release(run->values);
    free(run);
}

static struct blob *take_batch(struct node *node) {
    struct intake *intake = &node->intake;
    size_t bytes = BATCH_HEADER_BYTES;
    uint64_t count = 0, limit = node_batch_limit(node, node->phase2.bytes + intake->bytes);
    const struct queued_run *end = intake->queue;
    for (; end && (!count || bytes + end->values->size <= limit); end = end->next) {
        bytes += RUN_HEADER_BYTES + end->values->size;
        count += end->submit.count;
    }
    struct encoder encoder = {0};
    if (!encoder_reserve(&encoder, bytes))
        return NULL;
    struct batch header = leader_next_header(node, count);
    batch_put_header(&encoder, &header);
    for (; intake->queue && intake->queue != end; drop_first(intake)) {
        const struct submit *submit = &intake->queue->submit;
        batch_put_client_batch(&encoder, &(struct client_batch){submit->session, submit->sequence,
                                                                submit->count,
                                                                decoder_of(intake->queue->values)});
    }
    return encoder_finish(&encoder);
}

void intake_step(struct node *node, bool even_nothing) {
    for (; (node->intake.queue || even_nothing) && leader_can_extend(node) && !node->halted;
         even_nothing = false)
        leader_extend(node, take_batch(node));
}

void intake_stop(struct node *node) {
    while (node->intake.queue)
        drop_first(&node->intake);
    sessions_clear(&node->intake.pending);
}
