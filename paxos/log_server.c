#include "paxos/core.h"

enum { MAX_READS = 16 };
#define READ_OVERDUE_AFTER (500 * MILLISECOND)

static bool outline_all(struct entry_list *entries, uint64_t session) {
    for (size_t i = 0; session && i < entries->count; i++) {
        struct blob *outline = batch_outline(entries->items[i].batch, session);
        if (!outline)
            return false;
        entries->bytes += outline->size - entries->items[i].batch->size;
        blob_release(entries->items[i].batch);
        entries->items[i].batch = outline;
    }
    return true;
}

static void answer(struct node *node, link_id link, const struct fetch *fetch,
                   struct entry_list *entries, const struct checkpoint *state) {
    if (!outline_all(entries, fetch->session))
        return;
    struct message reply = {
        MESSAGE_ENTRIES,
        .fetched = {fetch->id, node->state.slot, state->index, node->snapshots.stored},
        .blob = fetch->index ? NULL : state->state, .entries = *entries};
    node_send(node, link, &reply);
}

static void answer_from_memory(struct node *node, link_id link, const struct fetch *fetch,
                               uint64_t number) {
    struct entry_list entries = {0};
    for (; number && number <= node->window.chosen && entries.count < MAX_MESSAGE_ENTRIES &&
           entries.bytes < node->options.limits.page_bytes;
         number++) {
        const struct slot *slot = window_at(&node->window, number);
        if (!entry_list_add(&entries, (struct entry){number, slot->ballot, slot->batch}))
            break;
    }
    answer(node, link, fetch, &entries, &(struct checkpoint){0});
    entry_list_clear(&entries);
}

/* Only from a working store, so that nobody skips to a point that the acceptors cannot reach. */
static void answer_with_state(struct node *node, link_id link, const struct fetch *fetch) {
    struct checkpoint end = {0};
    if (journal_is_ready(node) && !journal_is_stalled(node))
        end = log_state_checkpoint(&node->state);
    answer(node, link, fetch, &(struct entry_list){0}, &end);
    blob_release(end.state);
}

static struct job *start_read(struct node *node, enum store_operation operation, link_id link) {
    if (!node->log_server.reads)
        node->log_server.moved_at = node->now;
    else if (!node_within(node, node->log_server.moved_at, READ_OVERDUE_AFTER))
        journal_probe(node);
    /* Other readers cannot crowd out this node's own. */
    if (node->log_server.reads >= MAX_READS + (link == SELF_LINK))
        return NULL;
    struct job *job = journal_new_job(node, operation);
    if (job) {
        job->link = link;
        node->log_server.reads++;
    }
    return job;
}

static void end_read(struct node *node) {
    node->log_server.reads--;
    node->log_server.moved_at = node->now;
}

void log_server_on_fetch(struct node *node, link_id link, const struct message *message) {
    const struct fetch *fetch = &message->fetch;
    if (!node_is_member(node) || node_congested(node, link))
        return;
    if (!fetch->slot && !fetch->index) {
        answer_with_state(node, link, fetch);
        return;
    }
    uint64_t number = fetch->slot ? fetch->slot : window_find_index(&node->window, fetch->index);
    bool cached = number >= node->window.first;
    bool stored = !cached && journal_is_open(node) && fetch->index <= node->state.index;
    struct job *job = stored ? start_read(node, STORE_READ, link) : NULL;
    if (!job) {
        answer_from_memory(node, link, fetch, cached ? number : 0);
        return;
    }
    job->fetch = *fetch;
    job->request.read = (struct store_read){.slot = fetch->slot,
                                            .index = fetch->index,
                                            .last_slot = node->journal.written,
                                            .max_entries = MAX_MESSAGE_ENTRIES,
                                            .max_bytes = node->options.limits.page_bytes};
    journal_submit(node, job);
}

void log_server_read_done(struct node *node, struct job *job) {
    end_read(node);
    if (job->request.failed)
        store_request_clear(&job->request);
    struct store_read *read = &job->request.read;
    answer(node, job->link, &job->fetch, &read->entries,
           read->base.state ? &read->base : &(struct checkpoint){0});
}

static bool read_chunk(struct node *node, link_id link, uint64_t fetch_id,
                       const struct snapshot *snapshot, uint64_t number) {
    struct job *job = start_read(node, STORE_FETCH_CHUNK, link);
    if (!job)
        return false;
    job->fetch.id = fetch_id;
    job->request.chunk = (struct store_chunk){.snapshot = *snapshot, .number = number};
    journal_submit(node, job);
    return true;
}

void log_server_on_fetch_chunk(struct node *node, link_id link, const struct message *message) {
    const struct chunk *chunk = &message->chunk;
    const struct snapshot *stored = &node->snapshots.stored;
    if (!node->options.acceptor || node_congested(node, link))
        return;
    if (chunk->snapshot_id != stored->id || chunk->number >= stored->chunks) {
        node_send(node, link, &(struct message){MESSAGE_CHUNK, .chunk = *chunk});
        return;
    }
    if (read_chunk(node, link, chunk->id, stored, chunk->number))
        node->snapshots.served_at = node->now;
}

void log_server_try_chunk(struct node *node, const struct snapshot *snapshot, uint64_t number) {
    read_chunk(node, NO_LINK, 0, snapshot, number);
}

void log_server_chunk_done(struct node *node, struct job *job) {
    const struct store_chunk *chunk = &job->request.chunk;
    end_read(node);
    if (job->link == NO_LINK) {
        if (!job->request.failed)
            snapshots_recall(node, chunk->snapshot.id);
        return;
    }
    if (job->request.failed)
        snapshots_forget(node, chunk, job->request.error.text);
    struct message reply = {MESSAGE_CHUNK,
                            .chunk = {job->fetch.id, chunk->snapshot.id, chunk->number},
                            .blob = job->request.failed ? NULL : chunk->bytes};
    node_send(node, job->link, &reply);
}
