#include "paxos/acceptor/log_server.h"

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

static void answer(struct log_server *server, link_id link, const struct fetch *fetch,
                   struct entry_list *entries, const struct checkpoint *state) {
    if (!outline_all(entries, fetch->session))
        return;
    struct message reply = {
        MESSAGE_ENTRIES,
        .fetched = {fetch->id, log_chosen(server->log), state->index, server->snapshots->stored},
        .blob = fetch->index ? NULL : state->state, .entries = *entries};
    context_send(server->context, link, &reply);
}

static void answer_from_memory(struct log_server *server, link_id link, const struct fetch *fetch,
                               uint64_t number) {
    struct entry_list entries = {0};
    for (; number && number <= server->log->window.chosen && entries.count < MAX_MESSAGE_ENTRIES &&
           entries.bytes < server->context->options.limits.page_bytes;
         number++) {
        const struct slot *slot = window_at(&server->log->window, number);
        if (!entry_list_add(&entries, (struct entry){number, slot->ballot, slot->batch}))
            break;
    }
    answer(server, link, fetch, &entries, &(struct checkpoint){0});
    entry_list_clear(&entries);
}

/* Only from a working store, so that nobody skips to a point that the acceptors cannot reach. */
static void answer_with_state(struct log_server *server, link_id link, const struct fetch *fetch) {
    struct checkpoint end = {0};
    if (journal_is_ready(server->journal) && !journal_is_stalled(server->journal))
        end = log_state_checkpoint(&server->log->state);
    answer(server, link, fetch, &(struct entry_list){0}, &end);
    blob_release(end.state);
}

static struct job *start_read(struct log_server *server, enum store_operation operation,
                              link_id link) {
    if (!server->reads)
        server->moved_at = server->context->now;
    else if (!is_recent(server->context, server->moved_at, READ_OVERDUE_AFTER))
        journal_probe(server->journal);
    /* Other readers cannot crowd out this node's own. */
    if (server->reads >= MAX_READS + (link == SELF_LINK))
        return NULL;
    struct job *job = journal_new_job(server->journal, operation);
    if (job) {
        job->link = link;
        server->reads++;
    }
    return job;
}

static void end_read(struct log_server *server) {
    server->reads--;
    server->moved_at = server->context->now;
}

void log_server_on_fetch(struct log_server *server, link_id link, const struct message *message) {
    const struct fetch *fetch = &message->fetch;
    if (!context_is_member(server->context) || context_congested(server->context, link))
        return;
    if (!fetch->slot && !fetch->index) {
        answer_with_state(server, link, fetch);
        return;
    }
    uint64_t number =
        fetch->slot ? fetch->slot : window_find_index(&server->log->window, fetch->index);
    bool cached = number >= server->log->window.first;
    bool stored =
        !cached && journal_is_open(server->journal) && fetch->index <= server->log->state.index;
    struct job *job = stored ? start_read(server, STORE_READ, link) : NULL;
    if (!job) {
        answer_from_memory(server, link, fetch, cached ? number : 0);
        return;
    }
    job->fetch = *fetch;
    job->request.read =
        (struct store_read){.slot = fetch->slot,
                            .index = fetch->index,
                            .last_slot = server->journal->written,
                            .max_entries = MAX_MESSAGE_ENTRIES,
                            .max_bytes = server->context->options.limits.page_bytes};
    journal_submit(server->journal, job);
}

void log_server_read_done(struct log_server *server, struct job *job) {
    end_read(server);
    if (job->request.failed)
        store_request_clear(&job->request);
    struct store_read *read = &job->request.read;
    answer(server, job->link, &job->fetch, &read->entries,
           read->base.state ? &read->base : &(struct checkpoint){0});
}

static bool read_chunk(struct log_server *server, link_id link, uint64_t fetch_id,
                       const struct snapshot *snapshot, uint64_t number) {
    struct job *job = start_read(server, STORE_FETCH_CHUNK, link);
    if (!job)
        return false;
    job->fetch.id = fetch_id;
    job->request.chunk = (struct store_chunk){.snapshot = *snapshot, .number = number};
    journal_submit(server->journal, job);
    return true;
}

void log_server_on_fetch_chunk(struct log_server *server, link_id link,
                               const struct message *message) {
    const struct chunk *chunk = &message->chunk;
    const struct snapshot *stored = &server->snapshots->stored;
    if (!server->context->options.acceptor || context_congested(server->context, link))
        return;
    if (chunk->snapshot_id != stored->id || chunk->number >= stored->chunks) {
        context_send(server->context, link, &(struct message){MESSAGE_CHUNK, .chunk = *chunk});
        return;
    }
    if (read_chunk(server, link, chunk->id, stored, chunk->number))
        snapshots_note_served(server->snapshots);
}

static void give_up_snapshot(struct log_server *server, const struct store_request *request) {
    struct snapshot stored = server->snapshots->stored;
    if (request->chunk.snapshot.id != stored.id)
        return;
    context_log(server->context, LEVEL_ERROR,
                "the stored snapshot cannot be read, and will be replaced: %s",
                request->error.text);
    journal_note_snapshot_lost(server->journal, stored.index);
    server->unreadable.snapshot = stored;
    server->unreadable.number = request->chunk.number;
    server->unreadable.tried_at = server->context->now;
    snapshots_note_stored(server->snapshots, (struct snapshot){0});
}

/* The fault may pass, and there may be no other snapshot to replace this one. */
void log_server_step(struct log_server *server) {
    if (!server->unreadable.snapshot.id || server->snapshots->stored.id ||
        !journal_is_open(server->journal) ||
        !is_due(server->context, server->unreadable.tried_at + SECOND))
        return;
    server->unreadable.tried_at = server->context->now;
    read_chunk(server, NO_LINK, 0, &server->unreadable.snapshot, server->unreadable.number);
}

static void recall_snapshot(struct log_server *server, uint64_t id) {
    if (server->snapshots->stored.id || id != server->unreadable.snapshot.id)
        return;
    context_log(server->context, LEVEL_INFO, "the stored snapshot can be read again");
    snapshots_note_stored(server->snapshots, server->unreadable.snapshot);
}

void log_server_chunk_done(struct log_server *server, struct job *job) {
    const struct store_chunk *chunk = &job->request.chunk;
    end_read(server);
    if (job->link == NO_LINK) {
        if (!job->request.failed)
            recall_snapshot(server, chunk->snapshot.id);
        return;
    }
    if (job->request.failed)
        give_up_snapshot(server, &job->request);
    struct message reply = {MESSAGE_CHUNK,
                            .chunk = {job->fetch.id, chunk->snapshot.id, chunk->number},
                            .blob = job->request.failed ? NULL : chunk->bytes};
    context_send(server->context, job->link, &reply);
}
