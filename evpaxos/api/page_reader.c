#include "evpaxos/api/page_reader.h"

#include "evpaxos/net/transport.h"
#include "paxos/log/log_state.h"

#include <utlist.h>

enum {
    BURST_BYTES = 8 << 20,
    BUSY_US = 10000, /* after an empty page: the store is busy, or has yet to write that slot */
    FIRST_RETRY_US = 300000,
};

static void ask_if_due(struct page_reader *reader) {
    struct message *request = &reader->request;
    uint64_t now = clock_us();
    bool ended = request->type == MESSAGE_FETCH ? request->fetch.slot >= request->fetch.end
                                                : request->chunk.number >= request->chunk.end;
    if (ended || reader->count || now < reader->ask_at)
        return;
    /* A burst that is overdue may only be held up, so a repeat asks for a single page. */
    *(request->type == MESSAGE_FETCH ? &request->fetch.burst_bytes : &request->chunk.burst_bytes) =
        reader->in_burst ? 0 : BURST_BYTES;
    reader->retry_us = reader->in_burst ? 2 * reader->retry_us : FIRST_RETRY_US;
    reader->in_burst = true;
    reader->ask_at = now + reader->retry_us;
    node_ask(reader->admin->core, reader->acceptor, request);
    host_wake(reader->admin->host);
}

static uint64_t base_slot(const struct blob *base) {
    struct log_state state;
    uint64_t slot = log_state_decode(&state, base) ? state.slot : 0;
    log_state_clear(&state);
    return slot;
}

/* Both return whether it is the one that comes next, and then move the request on. */
static bool take_page(struct fetch *request, const struct message *page) {
    if (page->fetched.flags & PAGE_FAILED || !request->slot) {
        request->slot = request->end;
        return true;
    }
    uint64_t last = page->blob ? base_slot(page->blob) : request->slot + page->entries.count - 1;
    for (size_t i = 0; i < page->entries.count; i++)
        if (page->blob || page->entries.items[i].slot != request->slot + i)
            return false;
    if (last < request->slot)
        return false;
    request->slot = last + 1;
    return true;
}

static bool take_chunk(struct chunk *request, const struct message *chunk) {
    if (chunk->chunk.number != request->number)
        return false;
    bool sound = chunk->blob || chunk->chunk.flags & PAGE_CHECKED;
    request->number = sound ? request->number + 1 : request->end;
    return true;
}

static void receive(struct page_reader *reader, const struct message *message) {
    bool is_page = message->type == MESSAGE_ENTRIES;
    if (reader->count == MAX_BURST_PAGES || is_page != (reader->request.type == MESSAGE_FETCH))
        return;
    if (!(is_page ? take_page(&reader->request.fetch, message)
                  : take_chunk(&reader->request.chunk, message))) {
        if (is_page && !message->blob && !message->entries.count) {
            reader->in_burst = false;
            reader->ask_at = clock_us() + BUSY_US;
        }
        return;
    }
    if (!message_copy(&reader->pages[(reader->first + reader->count) % MAX_BURST_PAGES], message)) {
        host_halt(reader->admin->host, "out of memory");
        return;
    }
    reader->count++;
    reader->in_burst = (is_page ? message->fetched.flags : message->chunk.flags) & PAGE_MORE;
    reader->ask_at = reader->in_burst ? clock_us() + reader->retry_us : 0;
}

static void on_answer(void *context, const struct message *message) {
    const struct admin *admin = context;
    for (struct page_reader *reader = admin->readers; reader; reader = reader->next)
        if (message->fields[0] == reader->request.fields[0] && message->from == reader->acceptor)
            receive(reader, message);
}

void page_reader_open(struct page_reader *reader, struct admin *admin, int acceptor,
                      uint64_t flags) {
    *reader = (struct page_reader){.admin = admin, .acceptor = acceptor, .flags = flags};
    LL_PREPEND(admin->readers, reader);
    admin->host->answered = on_answer;
    admin->host->answered_context = admin;
}

static void drop_current(struct page_reader *reader) {
    message_clear(&reader->current);
    reader->current = (struct message){0};
}

static void pop(struct page_reader *reader) {
    drop_current(reader);
    reader->current = reader->pages[reader->first];
    reader->first = (reader->first + 1) % MAX_BURST_PAGES;
    reader->count--;
}

static void seek(struct page_reader *reader, struct message request) {
    while (reader->count)
        pop(reader);
    drop_current(reader);
    /* Both kinds start with their id. A new one keeps out answers that are still under way. */
    request.fields[0] = ++reader->admin->last_fetch_id;
    reader->request = request;
    reader->in_burst = false;
    reader->ask_at = 0;
}

void page_reader_close(struct page_reader *reader) {
    seek(reader, (struct message){0});
    LL_DELETE(reader->admin->readers, reader);
}

void page_reader_seek_log(struct page_reader *reader, uint64_t slot, uint64_t last_slot) {
    seek(reader,
         (struct message){MESSAGE_FETCH,
                          .fetch = {.slot = slot, .end = last_slot + 1, .flags = reader->flags}});
}

void page_reader_seek_snapshot(struct page_reader *reader, const struct snapshot *snapshot) {
    seek(reader, (struct message){MESSAGE_FETCH_CHUNK, .chunk = {.snapshot_id = snapshot->id,
                                                                 .end = snapshot->chunks,
                                                                 .flags = reader->flags}});
}

const struct message *page_reader_next(struct page_reader *reader) {
    struct admin *admin = reader->admin;
    uint64_t moved_at = clock_us();
    while (!reader->count && admin->result == FPAXOS_OK) {
        /* On a thin link one page may take longer than any timeout. */
        struct link_traffic traffic = transport_traffic(admin->host->transport, NO_LINK);
        if (traffic.arriving_bytes && traffic.received_at > moved_at) {
            moved_at = traffic.received_at;
            reader->ask_at = reader->in_burst ? moved_at + reader->retry_us : reader->ask_at;
        }
        if (clock_us() >= moved_at + admin->timeout_us)
            return NULL;
        for (struct page_reader *each = admin->readers; each; each = each->next)
            ask_if_due(each);
        if (!admin_wait(admin))
            return NULL;
    }
    if (admin->result != FPAXOS_OK)
        return NULL;
    pop(reader);
    ask_if_due(reader);
    return &reader->current;
}

const struct fetched *page_reader_glance(struct page_reader *reader) {
    page_reader_seek_log(reader, 0, 0);
    const struct message *page = page_reader_next(reader);
    return page ? &page->fetched : NULL;
}
