#include "paxos/core.h"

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

enum submit_result node_submit(struct node *node, const void *value, size_t size) {
    struct client *client = &node->client;
    const struct node_limits *limits = &node->options.limits;
    if (size > MAX_VALUE_BYTES)
        return SUBMIT_TOO_LARGE;
    size_t gathered_bytes = blob_size(client->gathering.blob);
    if (client->bytes + gathered_bytes >= limits->queue_bytes)
        return SUBMIT_FULL;
    if (client->gathered && gathered_bytes + size > node_batch_limit(node, client->bytes) &&
        !seal(client))
        return SUBMIT_NO_MEMORY;
    size_t room = client->gathered ? size : max_u64(size, min_u64(client->size_hint, 1 << 17));
    if (!encoder_reserve(&client->gathering, room + VARINT_MAX))
        return SUBMIT_NO_MEMORY;
    put_sized(&client->gathering, value, size);
    client->gathered++;
    client->submitted++;
    node->again = true;
    return SUBMIT_OK;
}

uint64_t node_last_sent_ticket(const struct node *node) {
    return node->client.last_sent;
}

bool client_is_waiting(const struct node *node) {
    return node->client.batches && node->client.batches->sequence <= node->client.last_sent;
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

static void settle_first(struct node *node, uint64_t index, enum outcome outcome) {
    struct client *client = &node->client;
    uint64_t ticket = client->batches->sequence, count = client->batches->count;
    drop_first(client);
    client->moved_at = node->now;
    client->retries = 0;
    node->effects.settled(node->effects.context, ticket, count, index, outcome);
}

void client_note_chosen(struct node *node, const struct blob *blob) {
    struct client *client = &node->client;
    if (node->state.slot <= client->known_slot)
        return;
    client->known_slot = node->state.slot;
    struct batch batch = batch_open(blob);
    uint64_t index = batch.first_index;
    for (struct client_batch client_batch;
         client->batches && batch_next_client_batch(&batch, &client_batch);
         index += client_batch.count)
        if (client_batch.session == client->session &&
            client_batch.sequence == client->batches->sequence)
            settle_first(node, index, OUTCOME_CHOSEN);
}

void client_note_jump(struct node *node) {
    struct client *client = &node->client;
    if (node->state.slot <= client->known_slot)
        return;
    const struct session *session = sessions_find(&node->state.sessions, client->session);
    while (session && client->batches && client->batches->sequence <= session->last_sequence)
        settle_first(node, 0, OUTCOME_CHOSEN);
    while (!session && node->state.forgotten_slot > client->known_slot && client_is_waiting(node))
        settle_first(node, 0, OUTCOME_EXPIRED);
    client->known_slot = node->state.slot;
}

uint64_t client_timeout(const struct node *node, unsigned retries) {
    uint64_t first = max_u64(4 * node->watch.timeout_us, 100 * MILLISECOND);
    return min_u64(first << min_u64(retries, 8), max_u64(first, node->options.max_retry_us));
}

static void start_over(struct node *node) {
    struct client *client = &node->client;
    client->unsent = client->batches;
    client->sent_bytes = client->sent_batches = 0;
    client->ballot = node->watch.ballot;
}

static void send_batches(struct node *node, link_id link) {
    struct client *client = &node->client;
    while (client->sent_bytes < node->options.limits.in_flight_bytes &&
           client->sent_batches < MAX_SENT_BATCHES) {
        if (!client->unsent && client->gathered && !seal(client))
            node_due(node, node->now + MIN_TIMEOUT);
        const struct kept_batch *kept = client->unsent;
        if (!kept)
            return;
        INVARIANT(client->batches);
        struct message submit = {MESSAGE_SUBMIT,
                                 .submit = {client->session, kept->sequence, kept->count,
                                            client->batches->sequence, client->known_slot},
                                 .blob = kept->values};
        node_send(node, link, &submit);
        if (!client->sent_batches++)
            client->moved_at = node->now;
        client->sent_bytes += kept->values->size;
        client->last_sent = max_u64(client->last_sent, kept->sequence + kept->count - 1);
        client->unsent = kept->next;
    }
}

void client_step(struct node *node) {
    struct client *client = &node->client;
    if (!client->batches && !client->gathered)
        return;
    node->survey.busy_at = node->now;
    const struct peer *leader = watch_open_leader(node);
    if (!leader || node->delivery.skips_history) {
        client->ballot = 0;
        return;
    }
    if (client->ballot != node->watch.ballot) {
        client->retries = 0;
        start_over(node);
    } else if (client->sent_batches &&
               node->now >= client->moved_at + client_timeout(node, client->retries)) {
        client->moved_at = node->now;
        client->retries++;
        if (!node_congested(node, leader->link))
            start_over(node);
    }
    send_batches(node, leader->link);
    if (client->sent_batches)
        node_due(node, client->moved_at + client_timeout(node, client->retries));
}

void client_free(struct node *node) {
    while (node->client.batches)
        drop_first(&node->client);
    blob_release(node->client.gathering.blob);
}
