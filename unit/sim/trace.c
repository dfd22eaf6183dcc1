#include "unit/sim/trace.h"

#include "unit/sim/scenario.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Each body's fields. A mark before a name gives its form: @ a ballot, # hexadecimal, & a set. */
static const char *const field_names[MESSAGE_TYPES] = {
    [MESSAGE_PING] = "#stamp #flags #session newest_epoch chosen wants_trips values has_state",
    [MESSAGE_STATUS] =
        ("#stamp #flags epoch newest_epoch @promised @leader chosen durable #incarnation "
         "trim_index write_us index delivered accepts @heartbeat round version hash_slot hash_from "
         "#hash &hears session_next session_chosen"),
    [MESSAGE_HEARTBEAT] = ("@ballot #stamp #flags round commit timeout trim_index &announced "
                           "retired_number retired_slot #clock index @chain placement"),
    [MESSAGE_PREPARE] = "@ballot first_slot",
    [MESSAGE_PROMISE] = "@ballot first_slot next_slot chosen seated #incarnation",
    [MESSAGE_ACCEPT] = "@ballot slot commit &relay_to share shares &announced #incarnation",
    [MESSAGE_VOTE] = "@ballot slot &announced",
    [MESSAGE_VALUE] = "@ballot slot",
    [MESSAGE_COMMIT] = "@ballot slot",
    [MESSAGE_ANNOUNCE] = "@ballot number &q2",
    [MESSAGE_ANNOUNCED] = "@ballot number &q2",
    [MESSAGE_SUBMIT] = "#session sequence count oldest since @fence wants_receipt",
    [MESSAGE_FETCH] = "#id slot index #session burst #flags as_of",
    [MESSAGE_ENTRIES] = ("#id chosen base_index #snapshot snapshot_index chunks bytes #flags "
                         "hash_from #hash index_then"),
    [MESSAGE_FETCH_CHUNK] = "#id #snapshot number #flags burst",
    [MESSAGE_CHUNK] = "#id #snapshot number #flags burst",
    [MESSAGE_READ] = "#id slot",
    [MESSAGE_READ_POINT] = "#id slot",
    [MESSAGE_TRIM] = "index",
    [MESSAGE_RECONFIGURE] = "#id proposer revision",
    [MESSAGE_TRANSFER] = "#id proposer",
    [MESSAGE_PROGRESS] = "#id stage ready needed behind",
    [MESSAGE_TAKE_OVER] = "@ballot unused pinned hold_us",
    [MESSAGE_RECEIPT] = "@ballot slot first_index #session sequence index",
};

void text_add(struct text *text, const char *format, ...) {
    size_t room = sizeof text->chars - text->size;
    va_list args;
    va_start(args, format);
    size_t size = (size_t)vsnprintf(text->chars + text->size, room, format, args);
    va_end(args);
    text->size += size < room ? size : room - 1;
}

void trace_line(const struct host *host, const char *format, ...) {
    va_list args;
    va_start(args, format);
    printf("%10.6f %-7s ", (double)sim.now / SECOND, host ? host->name : "");
    vprintf(format, args);
    va_end(args);
    putchar('\n');
}

static void add_set(struct text *text, struct acceptor_set set) {
    text_add(text, "{");
    FOR_EACH_ACCEPTOR (id, set)
        text_add(text, id == set_next(set, 0) ? "%d" : ",%d", id);
    text_add(text, "}");
}

/* Leaves out the fields that are 0. */
static void add_fields(struct text *text, const struct message *message) {
    const char *name = field_names[message->type];
    for (size_t i = 0; name && *name && i < message_kind(message->type)->fields; i++) {
        int form = strchr("@#&", *name) ? *name++ : 0, length = (int)strcspn(name, " ");
        uint64_t field = message->fields[i];
        if (field) {
            text_add(text, " %.*s=", length, name);
            if (form == '@')
                text_add(text, BALLOT, BALLOT_PARTS(field));
            else if (form == '&')
                add_set(text, (struct acceptor_set){field, 0});
            else
                text_add(text, form ? "x%" PRIx64 : "%" PRIu64, form ? field & 0xffff : field);
        }
        i += form == '&';
        name += length + (name[length] == ' ');
    }
}

static void add_batch(struct text *text, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    if (!batch.creator)
        text_add(text, "(no-op)");
    else
        text_add(text, "(%s%" PRIu64 "+%" PRIu64 " by " BALLOT "%s)",
                 batch.flags & BATCH_MEMBERSHIP ? "membership " : "", batch.first_index,
                 batch.count, BALLOT_PARTS(batch.creator),
                 batch.flags & BATCH_STARTS_CHAIN ? " opens" : "");
}

static void add_entries(struct text *text, const struct entry_list *entries) {
    for (size_t i = 0; i < entries->count; i++) {
        const struct entry *entry = &entries->items[i];
        text_add(text, " %" PRIu64 "@" BALLOT, entry->slot, BALLOT_PARTS(entry->ballot));
        add_batch(text, entry->batch);
    }
}

static void digest_number(uint64_t number) {
    sim.count.digest = random_next(&(struct random){sim.count.digest ^ number});
}

static void digest_blob(const struct blob *blob) {
    digest_number(blob ? blob->size : UINT64_MAX);
    for (size_t i = 0; i < blob_size(blob); i++)
        digest_number(blob->bytes[i]);
}

static void digest_entries(const struct entry_list *entries) {
    for (size_t i = 0; i < entries->count; i++) {
        digest_number(entries->items[i].slot);
        digest_number(entries->items[i].ballot);
        digest_blob(entries->items[i].batch);
    }
}

static void digest_event(const struct host *host, uint64_t kind) {
    digest_number(sim.now);
    digest_number(kind << 8 | (uint64_t)host->number);
}

static void digest_message(const struct host *host, const struct host *other,
                           const struct message *message) {
    digest_event(host, message->type);
    digest_number(other ? other->port : 0);
    digest_number(message->cluster);
    for (size_t i = 0; i < message_kind(message->type)->fields; i++)
        digest_number(message->fields[i]);
    digest_blob(message->blob);
    digest_entries(&message->entries);
}

static void digest_request(const struct host *host, const struct store_request *request) {
    const struct store_write *write = &request->write;
    digest_event(host, MESSAGE_TYPES + request->operation);
    if (request->operation != STORE_WRITE)
        return;
    const uint64_t numbers[] = {write->chosen, write->sync, write->trim.limit, write->trim.index,
                                write->trim.bytes};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        digest_number(numbers[i]);
    digest_blob(write->base.state);
    digest_blob(write->checkpoint.state);
    digest_blob(write->acceptor);
    digest_entries(&write->entries);
}

void trace_message(const struct host *host, const char *verb, const struct host *other,
                   const struct message *message) {
    if (sim.digesting)
        digest_message(host, other, message);
    if (!sim.tracing)
        return;
    struct text text = {0};
    add_fields(&text, message);
    if (message->blob && (message->type == MESSAGE_ACCEPT || message->type == MESSAGE_VALUE)) {
        text_add(&text, " ");
        add_batch(&text, message->blob);
    } else if (message->blob) {
        text_add(&text, " (%zu bytes)", message->blob->size);
    }
    add_entries(&text, &message->entries);
    if (scenario.bandwidth &&
        message->entries.bytes + blob_size(message->blob) > scenario.bandwidth / 100)
        text_add(&text, " SIZE=%zu", message->entries.bytes + blob_size(message->blob));
    trace_line(host, "%s %s %s%s", verb, other ? other->name : "nobody",
               message_kind(message->type)->name, text.chars);
}

static void add_write(struct text *text, const struct store_write *write) {
    text_add(text, "write%s chosen=%" PRIu64, write->sync ? " sync" : "", write->chosen);
    if (write->base.state)
        text_add(text, " base=%" PRIu64, write->base.slot);
    if (write->checkpoint.state)
        text_add(text, " checkpoint=%" PRIu64, write->checkpoint.slot);
    add_entries(text, &write->entries);
}

void trace_request(const struct host *host, const char *verb, const struct store_request *request) {
    if (sim.digesting)
        digest_request(host, request);
    if (!sim.tracing)
        return;
    struct text text = {0};
    if (request->operation == STORE_WRITE) {
        add_write(&text, &request->write);
    } else if (request->operation == STORE_LOAD) {
        text_add(&text, "load chosen=%" PRIu64 " checkpoint=%" PRIu64 " snapshot=%" PRIu64,
                 request->load.chosen, request->load.checkpoint.slot, request->load.snapshot.index);
        add_entries(&text, &request->load.entries);
    } else if (request->operation == STORE_READ) {
        text_add(&text, "read slot=%" PRIu64 " index=%" PRIu64 " base=%" PRIu64, request->read.slot,
                 request->read.index, request->read.base.slot);
        add_entries(&text, &request->read.entries);
    } else {
        text_add(&text, "%s chunk %" PRIu64,
                 request->operation == STORE_SAVE_CHUNK ? "save" : "fetch", request->chunk.number);
    }
    trace_line(host, "disk %s %s", verb, text.chars);
}

void trace_membership(const char *what, const struct membership *membership) {
    if (!sim.tracing)
        return;
    struct text text = {0};
    for (int id = 0; id < membership->acceptor_count; id++) {
        text_add(&text, " :%d", membership->acceptors[id].port);
        if (membership->incarnations[id])
            text_add(&text, "=x%" PRIx64, membership->incarnations[id] & 0xffff);
    }
    text_add(&text, ", proposers");
    for (int id = 0; id < membership->proposer_count; id++)
        text_add(&text, " :%d", membership->proposers[id].port);
    if (membership->announce) {
        text_add(&text, ", registry ");
        add_set(&text, membership->registry);
    }
    trace_line(NULL, "%s: epoch %" PRIu64 ", acceptors%s", what, membership->epoch, text.chars);
}

void trace_hosts(void) {
    FOR_EACH_HOST (host) {
        if (!host->node) {
            trace_line(host, "is down");
            continue;
        }
        struct node_view view = node_view(host->node);
        struct text text = {0};
        add_fields(&text, &(struct message){.type = MESSAGE_STATUS, .status = view.status});
        trace_line(host, "%s%s", view.leading ? "leads," : "follows,", text.chars);
    }
}
