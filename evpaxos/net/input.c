/* The memory that input holds, and the pauses that bound it. */
#include "evpaxos/net/link.h"

#include <stdlib.h>
#include <string.h>

enum { BODY_PROGRESS_BYTES = 64 << 10 };

/* The limit on input is shared out in sixteenths, so that raw submitters, whom the host can keep
 * paused, never hold the memory that peers need to end that pause. */
enum { RAW_STASHES = 2, PEER_STASHES = 4, RAW_BODIES = 6, LARGE_BODIES = 11, SMALL_BODIES = 12 };

static size_t share(const struct link *link, size_t sixteenths) {
    return link->transport->limits.total_input_bytes / 16 * sixteenths;
}

void input_wait_in(struct link *link, struct link_list *line) {
    if (link->pause_list == line)
        return;
    if (link->pause_list)
        LINKS_REMOVE(link->pause_list, link, pausing);
    link->pause_list = line;
    if (line)
        LINKS_APPEND(line, link, pausing);
}

void input_pause(struct link *link, struct link_list *line) {
    link->connection.input.paused = true;
    input_wait_in(link, line);
    event_del(link->connection.readable);
}

static void wake(struct link_list *paused) {
    for (struct link *link = paused->first; link; link = link->pausing.next)
        link_read_held_input(link);
}

void transport_resume(struct transport *transport) {
    wake(&transport->paused_by_host);
}

static void note_progress(struct link *link) {
    link->connection.body_ticks = 0;
    link->transport->body_tick = link->transport->ticks;
}

static bool has_room_for_body(const struct link *link, size_t size) {
    size_t held = link->transport->body_bytes;
    size_t sixteenths = size > READ_BYTES ? LARGE_BODIES : SMALL_BODIES;
    /* A link must not wait for memory that only it can free. */
    return held == link->connection.input.body_bytes ||
           held + size <= share(link, link->state == LINK_RAW ? RAW_BODIES : sixteenths);
}

struct body *input_begin_body(struct link *link, size_t place, struct decoder start, size_t size) {
    struct transport *transport = link->transport;
    struct input *input = &link->connection.input;
    if (!has_room_for_body(link, size)) {
        input_pause(link, &transport->paused_for_memory);
        return NULL;
    }
    bool raw = link->state == LINK_RAW;
    size_t head_size = raw ? 0 : wire_blob_offset(start, size);
    struct body *body = malloc(sizeof *body);
    struct blob *blob = body ? blob_new(size - head_size) : NULL;
    if (!blob) {
        free(body);
        link_drop(link, "closed: out of memory");
        return NULL;
    }
    *body = (struct body){size, link->connection.sender, blob, .head_size = head_size};
    memcpy(body->head, start.at, head_size);
    input->bodies[place] = body;
    input->body_bytes += size;
    transport->body_bytes += size;
    transport->arriving_bytes += raw ? 0 : size;
    if (input->body_bytes == size)
        note_progress(link);
    link_start_ticking(link);
    return body;
}

void input_grow_body(struct link *link, size_t size) {
    struct input *input = &link->connection.input;
    struct body *body = input->bodies[input->place];
    if (body->filled / BODY_PROGRESS_BYTES != (body->filled + size) / BODY_PROGRESS_BYTES)
        note_progress(link);
    body->filled += size;
    input->missing -= size;
}

void input_drop_body(struct link *link, size_t place) {
    struct input *input = &link->connection.input;
    struct body *body = input->bodies[place];
    if (!body)
        return;
    input->bodies[place] = NULL;
    input->body_bytes -= body->size;
    link->transport->body_bytes -= body->size;
    link->transport->arriving_bytes -= link->state == LINK_RAW ? 0 : body->size;
    blob_release(body->blob);
    free(body);
    wake(&link->transport->paused_for_memory);
}

size_t input_read_size(const struct link *link) {
    size_t limit = share(link, link->state == LINK_OPEN ? PEER_STASHES : RAW_STASHES);
    return link->transport->stash_bytes + READ_BYTES <= limit ? READ_BYTES : MAX_HEAD_BYTES;
}

void input_stash(struct link *link, const uint8_t *bytes, size_t size) {
    link->connection.input.stash = blob_copy(bytes, size);
    if (link->connection.input.stash)
        link->transport->stash_bytes += size;
    else
        link_drop(link, "closed: out of memory");
}

void input_drop_stash(struct link *link) {
    struct input *input = &link->connection.input;
    link->transport->stash_bytes -= blob_size(input->stash);
    blob_release(input->stash);
    input->stash = NULL;
    input->stash_at = 0;
}

void link_clear_input(struct link *link) {
    link->connection.input.paused = false;
    link->connection.input.missing = 0;
    input_wait_in(link, NULL);
    for (size_t place = 0; place <= LANES; place++)
        input_drop_body(link, place);
    input_drop_stash(link);
}
