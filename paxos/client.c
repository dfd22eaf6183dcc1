#include "paxos/core.h"

#include <stdlib.h>
#include <utlist.h>

/* Past this many, values gather into larger chunks instead of flooding the leader with small ones.
 */
enum { MAX_SENT_CHUNKS = 64 };

static size_t cost_of(const struct chunk *chunk) {
    return sizeof *chunk + chunk->values->size;
}

static bool seal(struct client *client) {
    struct chunk *chunk = malloc(sizeof *chunk);
    if (!chunk)
        return false;
    chunk->sequence = client->submitted - client->gathered + 1;
    chunk->count = client->gathered;
    chunk->values = encoder_finish(&client->gathering);
    INVARIANT(chunk->values);
    DL_APPEND(client->chunks, chunk);
    if (!client->unsent)
        client->unsent = chunk;
    client->gathered = 0;
    client->size_hint = chunk->values->size;
    client->bytes += cost_of(chunk);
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
    return node->client.chunks && node->client.chunks->sequence <= node->client.last_sent;
}

static void drop_first(struct client *client) {
    struct chunk *chunk = client->chunks;
    if (client->unsent == chunk) {
        client->unsent = chunk->next;
    } else {
        client->sent_bytes -= chunk->values->size;
        client->sent_chunks--;
    }
    DL_DELETE(client->chunks, chunk);
    client->bytes -= cost_of(chunk);
    blob_release(chunk->values);
    free(chunk);
}

static void settle_first(struct node *node, uint64_t index, enum outcome outcome) {
    struct client *client = &node->client;
    uint64_t ticket = client->chunks->sequence, count = client->chunks->count;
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
    for (struct run run; client->chunks && batch_next_run(&batch, &run); index += run.count)
        if (run.session == client->session && run.sequence == client->chunks->sequence)
            settle_first(node, index, OUTCOME_CHOSEN);
}

void client_note_jump(struct node *node) {
    struct client *client = &node->client;
    if (node->state.slot <= client->known_slot)
        return;
    const struct session *session = sessions_find(&node->state.sessions, client->session);
    while (session && client->chunks && client->chunks->sequence <= session->last_sequence)
        settle_first(node, 0, OUTCOME_CHOSEN);
    while (!session && node->state.forgotten_slot > client->known_slot && client_is_waiting(node))
        settle_first(node, 0, OUTCOME_EXPIRED);
    client->known_slot = node->state.slot;
}

uint64_t client_patience(const struct node *node, unsigned retries) {
    uint64_t first = max_u64(4 * node->watch.patience_us, 100 * MILLISECOND);
    return min_u64(first << min_u64(retries, 8), max_u64(first, node->options.max_retry_us));
}

static void start_over(struct node *node) {
    struct client *client = &node->client;
    client->unsent = client->chunks;
    client->sent_bytes = client->sent_chunks = 0;
    client->ballot = node->watch.ballot;
}

static void send_chunks(struct node *node, link_id link) {
    struct client *client = &node->client;
    while (client->sent_bytes < node->options.limits.in_flight_bytes &&
           client->sent_chunks < MAX_SENT_CHUNKS) {
        if (!client->unsent && client->gathered && !seal(client))
            node_due(node, node->now + MIN_PATIENCE);
        const struct chunk *chunk = client->unsent;
        if (!chunk)
            return;
        INVARIANT(client->chunks);
        struct message submit = {MESSAGE_SUBMIT,
                                 .submit = {client->session, chunk->sequence, chunk->count,
                                            client->chunks->sequence, client->known_slot},
                                 .blob = chunk->values};
        node_send(node, link, &submit);
        if (!client->sent_chunks++)
            client->moved_at = node->now;
        client->sent_bytes += chunk->values->size;
        client->last_sent = max_u64(client->last_sent, chunk->sequence + chunk->count - 1);
        client->unsent = chunk->next;
    }
}

void client_step(struct node *node) {
    struct client *client = &node->client;
    if (!client->chunks && !client->gathered)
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
    } else if (client->sent_chunks &&
               node->now >= client->moved_at + client_patience(node, client->retries)) {
        client->moved_at = node->now;
        client->retries++;
        if (!node_congested(node, leader->link))
            start_over(node);
    }
    send_chunks(node, leader->link);
    if (client->sent_chunks)
        node_due(node, client->moved_at + client_patience(node, client->retries));
}

void client_free(struct node *node) {
    while (node->client.chunks)
        drop_first(&node->client);
    blob_release(node->client.gathering.blob);
}
