#include "paxos/acceptor/log_server.h"

enum { MAX_READS = 16 };
#define READ_OVERDUE_AFTER (500 * MILLISECOND)

/* Pages of the log */

static uint64_t last_wanted(const struct fetch *fetch, uint64_t last_slot) {
    return min_u64(fetch->end - 1, last_slot);
}

static bool abridge(struct entry_list *entries, const struct fetch *fetch) {
    for (size_t i = 0; (fetch->session || fetch->flags & FETCH_CHECK) && i < entries->count; i++) {
        struct entry *entry = &entries->items[i];
        struct blob *shorter = fetch->flags & FETCH_CHECK
                                   ? batch_digest(entry->batch, entry->slot)
                                   : batch_outline(entry->batch, fetch->session);
        if (!shorter)
            return false;
        entries->bytes += shorter->size - entry->batch->size;
        blob_release(entry->batch);
        entry->batch = shorter;
    }
    return true;
}

/* Takes the page from what is left of the burst, and returns whether another may follow. */
static bool charge(struct log_server *server, link_id link, uint64_t *burst_bytes,
                   const struct message *page) {
    uint64_t page_bytes = server->context->options.limits.page_bytes;
    *burst_bytes = min_u64(*burst_bytes, MAX_BURST_PAGES * page_bytes);
    *burst_bytes -= min_u64(*burst_bytes, message_burst_cost(page, page_bytes));
    return *burst_bytes && context_has_room(server->context, link);
}

static struct message page_for(const struct log_server *server, const struct fetch *fetch) {
    return (struct message){MESSAGE_ENTRIES,
                            .fetched = {.id = fetch->id,
                                        .chosen = log_chosen(server->log),
                                        .snapshot = server->snapshots->stored,
                                        .flags = fetch->flags & FETCH_CHECK ? PAGE_CHECKED : 0}};
}

/* Returns whether the burst goes on, and then `fetch` asks for its next page. */
static bool send_entries(struct log_server *server, link_id link, struct fetch *fetch,
                         struct entry_list *entries) {
    if (!abridge(entries, fetch))
        return false;
    struct message page = page_for(server, fetch);
    page.entries = *entries;
    uint64_t last = entries->count ? entries->items[entries->count - 1].slot : UINT64_MAX;
    bool more = last < last_wanted(fetch, log_chosen(server->log)) &&
                charge(server, link, &fetch->burst_bytes, &page);
    page.fetched.flags |= more ? PAGE_MORE : 0;
    context_send(server->context, link, &page);
    fetch->slot = last + 1;
    return more;
}

static void send_checkpoint(struct log_server *server, link_id link, const struct fetch *fetch,
                            const struct checkpoint *checkpoint) {
    struct message page = page_for(server, fetch);
    page.fetched.base_index = checkpoint->index;
    if (checkpoint->state && !fetch->index) {
        page.blob = log_state_portable(checkpoint->state, &page.fetched.hash);
        if (!page.blob)
            return;
    }
    context_send(server->context, link, &page);
    blob_release(page.blob);
}

static bool send_from_memory(struct log_server *server, link_id link, struct fetch *fetch,
                             uint64_t number) {
    const struct window *window = &server->log->window;
    struct entry_list entries = {0};
    for (; number && number <= last_wanted(fetch, window->chosen) &&
           entries.count < MAX_MESSAGE_ENTRIES &&
           entries.bytes < server->context->options.limits.page_bytes;
         number++) {
        const struct slot *slot = window_at(window, number);
        if (!entry_list_add(&entries, (struct entry){number, slot->ballot, slot->batch}))
            break;
    }
    bool more = send_entries(server, link, fetch, &entries);
    entry_list_clear(&entries);
    return more;
}

/* Only from a working store, so that nobody skips to a point that the acceptors cannot reach. */
static void send_end_of_log(struct log_server *server, link_id link, const struct fetch *fetch) {
    struct checkpoint end = {0};
    if (journal_is_ready(server->journal) && !journal_is_stalled(server->journal))
        end = log_state_checkpoint(&server->log->state, true);
    send_checkpoint(server, link, fetch, &end);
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

static bool read_from_store(struct log_server *server, link_id link, const struct fetch *fetch) {
    bool stored = journal_is_open(server->journal) && fetch->index <= server->log->state.index;
    struct job *job = stored ? start_read(server, STORE_READ, link) : NULL;
    if (!job)
        return false;
    job->fetch = *fetch;
    job->request.read =
        (struct store_read){.slot = fetch->slot,
                            .index = fetch->slot ? 0 : fetch->index,
                            .last_slot = last_wanted(fetch, server->journal->written),
                            .max_entries = MAX_MESSAGE_ENTRIES,
                            .max_bytes = server->context->options.limits.page_bytes,
                            .uncached = fetch->flags & FETCH_CHECK};
    journal_submit(server->journal, job);
    return true;
}

static void serve_burst(struct log_server *server, link_id link, struct fetch fetch) {
    const struct window *window = &server->log->window;
    uint64_t number;
    do {
        number = fetch.slot ? fetch.slot : window_find_index(window, fetch.index);
        if (number < window->first || fetch.flags & FETCH_CHECK) {
            if (read_from_store(server, link, &fetch))
                return;
            number = 0;
        }
    } while (send_from_memory(server, link, &fetch, number));
}

void log_server_on_fetch(struct log_server *server, link_id link, const struct message *message) {
    const struct fetch *fetch = &message->fetch;
    if (!context_is_member(server->context) || !context_has_room(server->context, link))
        return;
    if (fetch->as_of) {
        struct message page = page_for(server, fetch);
        page.fetched.index_then =
            timeline_index_at(&server->log->timeline, fetch->as_of, server->log->state.index);
        context_send(server->context, link, &page);
    } else if (!fetch->slot && !fetch->index) {
        send_end_of_log(server, link, fetch);
    } else {
        serve_burst(server, link, *fetch);
    }
}

void log_server_read_done(struct log_server *server, struct job *job) {
    struct store_read *read = &job->request.read;
    end_read(server);
    if (job->request.failed) {
        struct message page = page_for(server, &job->fetch);
        page.fetched.flags |= PAGE_FAILED;
        context_send(server->context, job->link, &page);
    } else if (read->base.state) {
        send_checkpoint(server, job->link, &job->fetch, &read->base);
    } else if (send_entries(server, job->link, &job->fetch, &read->entries)) {
        serve_burst(server, job->link, job->fetch);
    }
}

/* Chunks of the snapshot */

static bool read_chunk(struct log_server *server, link_id link, const struct chunk *wanted,
                       const struct snapshot *snapshot) {
    struct job *job = start_read(server, STORE_FETCH_CHUNK, link);
    if (!job)
        return false;
    job->chunk = *wanted;
    job->request.chunk = (struct store_chunk){
        .snapshot = *snapshot, .number = wanted->number, .uncached = wanted->flags & FETCH_CHECK};
    journal_submit(server->journal, job);
    return true;
}

void log_server_on_fetch_chunk(struct log_server *server, link_id link,
                               const struct chunk *wanted) {
    const struct snapshot *stored = &server->snapshots->stored;
    if (!server->context->options.acceptor || !context_has_room(server->context, link))
        return;
    struct message gone = {
        MESSAGE_CHUNK,
        .chunk = {.id = wanted->id, .snapshot_id = wanted->snapshot_id, .number = wanted->number}};
    if (wanted->snapshot_id != stored->id || wanted->number >= stored->chunks)
        context_send(server->context, link, &gone);
    else if (read_chunk(server, link, wanted, stored))
        snapshots_note_served(server->snapshots, link);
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
    read_chunk(server, NO_LINK, &(struct chunk){.number = server->unreadable.number},
               &server->unreadable.snapshot);
}

static void recall_snapshot(struct log_server *server, uint64_t id) {
    if (server->snapshots->stored.id || id != server->unreadable.snapshot.id)
        return;
    context_log(server->context, LEVEL_INFO, "the stored snapshot can be read again");
    snapshots_note_stored(server->snapshots, server->unreadable.snapshot);
}

void log_server_chunk_done(struct log_server *server, struct job *job) {
    const struct store_chunk *chunk = &job->request.chunk;
    struct chunk *wanted = &job->chunk;
    end_read(server);
    if (job->link == NO_LINK) {
        if (!job->request.failed)
            recall_snapshot(server, chunk->snapshot.id);
        return;
    }
    struct message reply = {
        MESSAGE_CHUNK,
        .chunk = {.id = wanted->id, .snapshot_id = chunk->snapshot.id, .number = chunk->number}};
    if (job->request.failed) {
        /* One that has been replaced meanwhile is only gone. */
        reply.chunk.flags = chunk->snapshot.id == server->snapshots->stored.id ? PAGE_FAILED : 0;
        give_up_snapshot(server, &job->request);
    } else if (wanted->flags & FETCH_CHECK) {
        reply.chunk.flags = PAGE_CHECKED;
    } else {
        reply.blob = chunk->bytes;
        if (++wanted->number < server->snapshots->stored.chunks && wanted->number != wanted->end &&
            charge(server, job->link, &wanted->burst_bytes, &reply))
            reply.chunk.flags = PAGE_MORE;
    }
    context_send(server->context, job->link, &reply);
    if (reply.chunk.flags & PAGE_MORE)
        log_server_on_fetch_chunk(server, job->link, wanted);
}
