#include "paxos/peers/pace.h"
#include "paxos/proposer/chain.h"

#include <stdlib.h>
#include <utlist.h>

enum { CLIENT_HEADER_BYTES = 8 + 3 * VARINT_MAX, BATCH_HEADER_BYTES = 4 * VARINT_MAX };

static size_t cost_of(const struct blob *values) {
    return sizeof(struct queued_submit) + values->size;
}

/* Safety: a client repeats what it has not seen chosen, and each value is in the log once. */
static bool comes_next(const struct proposer *proposer, const struct submit *submit) {
    const struct session *session = sessions_find(&proposer->queue.pending, submit->session);
    if (!session)
        session = sessions_find(&proposer->log->state.sessions, submit->session);
    /* The client has given up on whatever it sent before `oldest`. */
    if (session)
        return submit->sequence == max_u64(session->last_sequence + 1, submit->oldest);
    /* Had it been active since, it would be in the table still. */
    return submit->since >= proposer->log->state.forgotten_slot &&
           submit->sequence == submit->oldest;
}

static void note_link(struct proposal_queue *queue, link_id link, const struct submit *submit) {
    struct session *session = sessions_find(&queue->pending, submit->session);
    if (!session || !submit->wants_receipt)
        return;
    session->receipt_link = link;
    session->receipt_sequence = max_u64(session->receipt_sequence, submit->sequence);
}

static void enqueue(struct proposer *proposer, const struct message *message) {
    struct proposal_queue *queue = &proposer->queue;
    const struct submit *submit = &message->submit;
    /* Safety: the sender decided on these values as the leader of that ballot. */
    if (submit->fence && submit->fence != proposer->ballot)
        return;
    if (!proposer_has_recovered(proposer) ||
        queue->bytes >= proposer->context->options.limits.queue_bytes || !submit->session ||
        !submit->count || !submit->sequence || submit->sequence > INT64_MAX || !message->blob ||
        message->blob->size > MAX_BATCH_BYTES - CLIENT_HEADER_BYTES - BATCH_HEADER_BYTES ||
        !comes_next(proposer, submit) ||
        !values_are_sound(decoder_of(message->blob), submit->count))
        return;
    struct queued_submit *queued = malloc(sizeof *queued);
    if (!queued ||
        !sessions_put(&queue->pending, submit->session, submit->sequence + submit->count - 1, 0)) {
        free(queued);
        return;
    }
    queued->submit = *submit;
    queued->values = blob_retain(message->blob);
    DL_APPEND(queue->first, queued);
    queue->bytes += cost_of(queued->values);
}

void proposal_queue_on_submit(struct proposer *proposer, link_id link,
                              const struct message *message) {
    enqueue(proposer, message);
    note_link(&proposer->queue, link, &message->submit); /* a repeat may come by a new one */
}

void proposal_queue_report(const struct proposer *proposer, uint64_t session,
                           struct status *status) {
    if (!proposer_has_recovered(proposer))
        return;
    const struct session *chosen = sessions_find(&proposer->log->state.sessions, session);
    const struct session *pending = sessions_find(&proposer->queue.pending, session);
    status->session_chosen = chosen ? chosen->last_sequence : 0;
    status->session_next = (pending ? pending->last_sequence : status->session_chosen) + 1;
}

void proposal_queue_note_chosen(struct proposer *proposer, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    for (struct client_batch each; batch_next_client_batch(&batch, &each); index += each.count) {
        struct session *session = sessions_find(&proposer->queue.pending, each.session);
        /* Safety: only here, once the batch has taken effect, is a value acknowledged. */
        if (session && each.sequence <= session->receipt_sequence &&
            batch.creator == proposer->ballot) {
            struct receipt receipt = {proposer->ballot,  log_chosen(proposer->log),
                                      batch.first_index, each.session,
                                      each.sequence,     index};
            context_send(proposer->context, session->receipt_link,
                         &(struct message){MESSAGE_RECEIPT, .receipt = receipt});
        }
        if (session && session->last_sequence == each.sequence + each.count - 1)
            sessions_remove(&proposer->queue.pending, session);
    }
}

static void drop_first(struct proposal_queue *queue) {
    struct queued_submit *queued = queue->first;
    INVARIANT(queued->next || queued->prev == queued);
    DL_DELETE(queue->first, queued);
    queue->bytes -= cost_of(queued->values);
    blob_release(queued->values);
    free(queued);
}

static struct blob *take_batch(struct proposer *proposer) {
    struct proposal_queue *queue = &proposer->queue;
    size_t bytes = BATCH_HEADER_BYTES;
    uint64_t count = 0,
             limit = peers_batch_limit(proposer->peers, proposer->phase2.bytes + queue->bytes);
    const struct queued_submit *end = queue->first;
    for (; end && (!count || bytes + end->values->size <= limit); end = end->next) {
        bytes += CLIENT_HEADER_BYTES + end->values->size;
        count += end->submit.count;
    }
    struct encoder encoder = {0};
    if (!encoder_reserve(&encoder, bytes))
        return NULL;
    struct batch header = chain_next_header(proposer, count);
    batch_put_header(&encoder, &header);
    for (; queue->first && queue->first != end; drop_first(queue)) {
        const struct submit *submit = &queue->first->submit;
        batch_put_client_batch(&encoder, &(struct client_batch){submit->session, submit->sequence,
                                                                submit->count,
                                                                decoder_of(queue->first->values)});
    }
    return encoder_finish(&encoder);
}

void proposal_queue_keep_busy(struct proposer *proposer) {
    if (proposer->phase2.first_slot == proposer->phase2.next_slot && chain_can_extend(proposer))
        chain_extend(proposer, take_batch(proposer));
}

void proposal_queue_step(struct proposer *proposer) {
    while ((proposer->queue.first || chain_is_empty(proposer)) && chain_can_extend(proposer) &&
           !proposer->context->halted)
        chain_extend(proposer, take_batch(proposer));
}

void proposal_queue_stop(struct proposer *proposer) {
    while (proposer->queue.first)
        drop_first(&proposer->queue);
    sessions_clear(&proposer->queue.pending);
}
