#include "paxos/client/client.h"
#include "paxos/peers/pace.h"

#include <stdlib.h>
#include <utlist.h>

/* Past this many, values gather into larger batches instead of flooding the leader with small ones.
 */
enum { MAX_SENT_BATCHES = 64 };

static size_t cost_of(const struct kept_batch *kept) {
    return sizeof *kept + kept->values->size;
}

static bool seal(struct client *client) {
    struct kept_batch *kept = malloc(sizeof *kept);
    if (!kept)
        return false;
    kept->sequence = client->submitted - client->gathered + 1;
    kept->count = client->gathered;
    kept->fence = client->gathered_fence;
    kept->values = encoder_finish(&client->gathering);
    INVARIANT(kept->values);
    DL_APPEND(client->batches, kept);
    if (!client->unsent)
        client->unsent = kept;
    client->gathered = 0;
    client->size_hint = kept->values->size;
    client->bytes += cost_of(kept);
    return true;
}

enum submit_result client_submit(struct client *client, uint64_t fence, const void *value,
                                 size_t size) {
    const struct node_limits *limits = &client->context->options.limits;
    if (size > MAX_VALUE_BYTES)
        return SUBMIT_TOO_LARGE;
    size_t gathered_bytes = blob_size(client->gathering.blob);
    if (client->bytes + gathered_bytes >= limits->queue_bytes)
        return SUBMIT_FULL;
    bool fits = gathered_bytes + size <= peers_batch_limit(client->peers, client->bytes) &&
                fence == client->gathered_fence;
    if (client->gathered && !fits && !seal(client))
        return SUBMIT_NO_MEMORY;
    size_t room = client->gathered ? size : max_u64(size, min_u64(client->size_hint, 1 << 17));
    if (!encoder_reserve(&client->gathering, room + VARINT_MAX))
        return SUBMIT_NO_MEMORY;
    put_sized(&client->gathering, value, size);
    client->gathered++;
    client->gathered_fence = fence;
    client->submitted++;
    step_again(client->context);
    return SUBMIT_OK;
}

void client_note_link_down(struct client *client) {
    client->moved_at = 0;
    client->link_lost = true;
}

bool client_is_waiting(const struct client *client) {
    return client->batches && client->batches->sequence <= client->last_sent;
}

static void drop_first(struct client *client) {
    struct kept_batch *kept = client->batches;
    if (client->unsent == kept) {
        client->unsent = kept->next;
    } else {
        client->sent_bytes -= kept->values->size;
        client->sent_batches--;
    }
    DL_DELETE(client->batches, kept);
    client->bytes -= cost_of(kept);
    blob_release(kept->values);
    free(kept);
}

static void settle_first(struct client *client, uint64_t index, enum outcome outcome) {
    uint64_t ticket = client->batches->sequence, count = client->batches->count;
    drop_first(client);
    client->moved_at = client->context->now;
    client->retries = 0;
    client->context->effects.settled(client->context->effects.context, ticket, count, index,
                                     outcome);
}

/* Safety: once a later ballot's batch has taken effect, or its epoch has begun, an earlier ballot's
 * chain is broken for good. */
static void note_known(struct client *client) {
    const struct log *log = client->log;
    client->known_slot = log_chosen(log);
    client->fenced_below =
        max_u64(client->fenced_below, max_u64(log->state.chain, ballot_make(log_epoch(log), 0, 0)));
}

static bool is_fenced_off(const struct client *client, const struct kept_batch *kept) {
    return kept->fence && kept->fence != client->detector->ballot;
}

/* Later batches wait behind such a one, since the leader takes each session's in order. */
static void settle_fenced(struct client *client) {
    while (client->batches && is_fenced_off(client, client->batches) &&
           (client->batches->fence < client->fenced_below || !client_is_waiting(client)))
        settle_first(client, 0, OUTCOME_FENCED);
}

void client_note_chosen(struct client *client, const struct blob *blob) {
    if (log_chosen(client->log) <= client->known_slot)
        return;
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    for (struct client_batch client_batch;
         client->batches && batch_next_client_batch(&batch, &client_batch);
         index += client_batch.count)
        if (client_batch.session == client->context->session &&
            client_batch.sequence == client->batches->sequence)
            settle_first(client, index, OUTCOME_CHOSEN);
    note_known(client);
}

bool client_check_receipt(struct client *client, const struct receipt *receipt) {
    if (receipt->session != client->context->session || !client_is_waiting(client))
        return false;
    client->in_doubt |= receipt->sequence > client->batches->sequence;
    return receipt->sequence == client->batches->sequence;
}

void client_on_receipt(struct client *client, const struct receipt *receipt) {
    client->in_doubt = false;
    settle_first(client, receipt->index, OUTCOME_CHOSEN);
}

void client_note_caught_up(struct client *client) {
    client->in_doubt = false;
}

void client_note_jump(struct client *client) {
    if (log_chosen(client->log) <= client->known_slot)
        return;
    const struct session *session =
        sessions_find(&client->log->state.sessions, client->context->session);
    while (session && client->batches && client->batches->sequence <= session->last_sequence)
        settle_first(client, 0, OUTCOME_CHOSEN);
    while (!session && client->log->state.forgotten_slot > client->known_slot &&
           client_is_waiting(client))
        settle_first(client, 0, OUTCOME_EXPIRED);
    note_known(client);
}

static void start_over(struct client *client) {
    client->in_doubt = client_is_waiting(client);
    client->unsent = client->batches;
    client->sent_bytes = client->sent_batches = 0;
    client->ballot = client->detector->ballot;
    client->probed_at = client->leader_has = 0;
    client->link_lost = false;
}

/* Slow is not lost: a repeat would only queue behind the first. So the leader is asked. */
static void retry(struct client *client, struct peer *leader) {
    struct context *context = client->context;
    client->moved_at = context->now;
    client->retries++;
    if (context_congested(context, leader->link) ||
        context_is_sending(context, leader->link, peers_silence_limit(client->peers))) {
        client->probed_at = 0;
    } else if (client->link_lost || peer_is_old(leader)) {
        start_over(client);
    } else {
        if (!client->probed_at) {
            client->probed_at = context->now;
            client->probed_sequence =
                client->unsent ? client->unsent->sequence - 1 : client->last_sent;
        }
        pings_send(client->pings, leader);
    }
}

void client_on_status(struct client *client, const struct peer *peer) {
    const struct status *status = &peer->status;
    if (!client->probed_at || !status->session_next || peer != detector_server(client->detector) ||
        client->detector->ballot != client->ballot ||
        pings_time_of(client->pings, status->stamp) < client->probed_at)
        return;
    client->probed_at = 0;
    client->in_doubt |= client->batches && status->session_chosen >= client->batches->sequence;
    if (status->session_next > client->probed_sequence)
        return;
    start_over(client);
    client->leader_has = status->session_next - 1;
}

static void send_batches(struct client *client, link_id link) {
    while (client->sent_bytes < client->context->options.limits.in_flight_bytes &&
           client->sent_batches < MAX_SENT_BATCHES) {
        if (!client->unsent && client->gathered && !seal(client))
            wake_by(client->context, client->context->now + MIN_TIMEOUT);
        const struct kept_batch *kept = client->unsent;
        if (!kept || is_fenced_off(client, kept))
            return;
        INVARIANT(client->batches);
        struct message submit = {MESSAGE_SUBMIT,
                                 .submit = {client->context->session, kept->sequence, kept->count,
                                            client->batches->sequence, client->known_slot,
                                            kept->fence, pings_want_receipt(client->pings)},
                                 .blob = kept->values};
        if (!submit.submit.wants_receipt)
            client->unreceipted = max_u64(client->unreceipted, kept->sequence);
        if (kept->sequence > client->leader_has)
            context_send(client->context, link, &submit);
        if (!client->sent_batches++)
            client->moved_at = client->context->now;
        client->sent_bytes += kept->values->size;
        if (kept->sequence > client->last_sent)
            pings_note_values(client->pings, kept->count);
        client->last_sent = max_u64(client->last_sent, kept->sequence + kept->count - 1);
        client->unsent = kept->next;
    }
}

void client_step(struct client *client) {
    pings_keep_outlines(client->pings,
                        client->batches && client->batches->sequence <= client->unreceipted);
    if (!client->batches && !client->gathered)
        return;
    pings_note_busy(client->pings);
    if (client->gathered && client->gathered_fence && !client->unsent)
        seal(client);
    settle_fenced(client);
    struct peer *leader = detector_server(client->detector);
    if (!leader || client->delivery->skips_history || delivery_is_ahead(client->delivery)) {
        client->ballot = 0;
        return;
    }
    if (client->ballot != client->detector->ballot) {
        client->retries = 0;
        start_over(client);
    } else if (client->sent_batches &&
               client->context->now >=
                   client->moved_at + detector_retry_us(client->detector, client->retries)) {
        retry(client, leader);
    }
    send_batches(client, leader->link);
    if (client->sent_batches)
        wake_by(client->context,
                client->moved_at + detector_retry_us(client->detector, client->retries));
}

void client_free(struct client *client) {
    while (client->batches)
        drop_first(client);
    blob_release(client->gathering.blob);
}
