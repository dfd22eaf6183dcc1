#include "unit/sim/application.h"

#include "unit/sim/checker.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <string.h>

struct saved_chunk {
    uint64_t index, hash;
    uint64_t mark; /* differs from save to save */
    uint64_t number, chunks;
};

static struct values {
    struct value **submitted, **log;
    size_t count, capacity, log_capacity;
    uint64_t last_index, clients;
} all;

void applications_begin(void) {
    all = (struct values){0};
}

uint64_t applications_last_index(void) {
    return all.last_index;
}

static uint64_t state_after(uint64_t index) {
    return index ? all.log[index]->hash : 0;
}

static uint64_t mix(uint64_t hash, const uint8_t *bytes) {
    uint32_t number;
    memcpy(&number, bytes, sizeof number);
    return random_next(&(struct random){hash ^ number});
}

void application_attach(struct host *host) {
    const struct application *before = host->application;
    struct application *application = host->application = NEW(struct application);
    application->starts_anywhere = !host->options.catch_up;
    if (!before || !before->index || before->restored_chunks || !one_in(3))
        return;
    application->index = before->index - below(before->index < 3 ? before->index : 3);
    application->hash = state_after(application->index);
    application->starts_anywhere = false;
    TRACE(host, "resumes after index %" PRIu64, application->index);
    node_resume_after(host->node, application->index);
}

bool application_submit(struct host *host) {
    struct application *application = host->application;
    uint32_t number = (uint32_t)all.count;
    size_t size = spread(sizeof number, scenario.largest_value);
    struct value *value = arena_new(sizeof *value + size);
    *value = (struct value){host, application, application->submitted + 1, .size = size};
    memset(value->bytes, (int)(number & 0x7f), size);
    memcpy(value->bytes, &number, sizeof number);
    enum submit_result result = node_submit(host->node, value->bytes, size);
    if (result != SUBMIT_OK) {
        REQUIRE(result == SUBMIT_FULL ? application->settled < application->submitted
                                      : result == SUBMIT_NO_MEMORY && heap_watch.refused,
                "%s refuses a submit for no reason (%d)", host->name, result);
        sim.count.full_queues++;
        return false;
    }
    TRACE(host, "submits ticket %" PRIu64 ", %zu bytes", value->ticket, size);
    all.clients += value->ticket == 1;
    MAKE_ROOM(all.submitted, all.capacity, all.count);
    all.submitted[all.count++] = value;
    MAKE_ROOM(application->submits, application->submit_capacity, value->ticket);
    application->submits[++application->submitted] = value;
    return true;
}

void applications_note_value(const uint8_t *bytes, size_t size) {
    uint64_t index = all.last_index + 1;
    uint32_t number = UINT32_MAX;
    if (size >= sizeof number)
        memcpy(&number, bytes, sizeof number);
    struct value *value = number < all.count ? all.submitted[number] : NULL;
    REQUIRE(value && value->size == size && !memcmp(value->bytes, bytes, size),
            "validity: nobody submitted the value at index %" PRIu64, index);
    REQUIRE(!value->index, "exactly once: ticket %" PRIu64 " of %s is at %" PRIu64 " and %" PRIu64,
            value->ticket, value->host->name, value->index, index);
    struct application *client = value->client;
    for (; client->in_log + 1 < value->ticket; client->in_log++) {
        const struct value *earlier = client->submits[client->in_log + 1];
        REQUIRE(earlier->index || earlier->expired,
                "order: ticket %" PRIu64 " of %s is at index %" PRIu64 ", before ticket %" PRIu64,
                value->ticket, value->host->name, index, earlier->ticket);
    }
    value->index = index;
    value->hash = mix(state_after(all.last_index), bytes);
    MAKE_ROOM(all.log, all.log_capacity, index);
    all.log[++all.last_index] = value;
    sim.count.values++;
}

void application_settled(struct host *host, uint64_t ticket, uint64_t count, uint64_t index,
                         enum outcome outcome) {
    struct application *application = host->application;
    TRACE(host, "settled: tickets %" PRIu64 "+%" PRIu64 " %s %" PRIu64, ticket, count,
          outcome == OUTCOME_CHOSEN ? "at index" : "EXPIRED", index);
    REQUIRE(ticket == application->settled + 1 && count <= application->submitted + 1 - ticket,
            "order: %s settles ticket %" PRIu64 " out of turn", host->name, ticket);
    application->settled += count;
    for (uint64_t i = 0; i < count; i++) {
        struct value *value = application->submits[ticket + i];
        value->expired = outcome == OUTCOME_EXPIRED;
        REQUIRE(value->expired || (value->index && (!index || value->index == index + i)),
                "acknowledgement: %s is told that ticket %" PRIu64 " is chosen at %" PRIu64
                ", but the log has it at %" PRIu64,
                host->name, value->ticket, index ? index + i : 0, value->index);
    }
    if (outcome == OUTCOME_EXPIRED) {
        REQUIRE(all.clients > host->options.limits.sessions,
                "expiry: %s expires, though the table has room for every client", host->name);
        sim.count.expiries++;
    } else if (!index) {
        sim.count.settled_unseen++;
    }
    if (application->follow_ups && !sim.calm) {
        application->follow_ups--;
        application_submit(host);
    }
}

void application_deliver(struct host *host, uint64_t index, uint64_t count, struct decoder values) {
    struct application *application = host->application;
    TRACE(host, "delivers %" PRIu64 "+%" PRIu64, index, count);
    REQUIRE(index && index + count - 1 <= all.last_index,
            "delivery: %s delivers index %" PRIu64 ", which is not chosen", host->name, index);
    if (application->starts_anywhere) {
        application->index = index - 1;
        application->hash = state_after(index - 1);
    }
    REQUIRE(host->options.delivers && !application->restored_chunks,
            "delivery: %s delivers when it should not", host->name);
    REQUIRE(index == application->index + 1, "delivery: %s gets index %" PRIu64 " after %" PRIu64,
            host->name, index, application->index);
    application->starts_anywhere = application->stranded = false;
    if (!host->options.delivers_while_saving)
        application->saved_chunks = 0;
    for (uint64_t i = 0; i < count; i++) {
        size_t size;
        const uint8_t *bytes = get_sized(&values, &size);
        const struct value *value = all.log[++application->index];
        REQUIRE(bytes && size == value->size && !memcmp(bytes, value->bytes, size),
                "agreement: %s delivers another value at index %" PRIu64, host->name, index + i);
        REQUIRE(value->client != application || value->ticket <= application->settled,
                "delivery: %s gets its ticket %" PRIu64 " before it is settled", host->name,
                value->ticket);
        application->hash = mix(application->hash, bytes);
    }
}

void application_read(struct host *host) {
    struct application *application = host->application;
    uint64_t ticket = node_read(host->node);
    TRACE(host, "reads, ticket %" PRIu64 "; %" PRIu64 " values are chosen", ticket, all.last_index);
    REQUIRE(ticket == ++application->reads, "%s numbers a read out of turn", host->name);
    MAKE_ROOM(application->read_floors, application->read_capacity, ticket);
    application->read_floors[ticket] = all.last_index;
}

void application_readable(struct host *host, uint64_t ticket) {
    struct application *application = host->application;
    TRACE(host, "readable up to ticket %" PRIu64, ticket);
    REQUIRE(ticket > application->readable && ticket <= application->reads,
            "%s answers read %" PRIu64 " out of turn", host->name, ticket);
    REQUIRE(!application->restored_chunks, "linearizability: %s reads a half-restored state",
            host->name);
    REQUIRE(application->starts_anywhere || application->index >= application->read_floors[ticket],
            "linearizability: %s reads at index %" PRIu64 ", but %" PRIu64 " was chosen before",
            host->name, application->index, application->read_floors[ticket]);
    sim.count.reads += ticket - application->readable;
    application->readable = ticket;
}

struct blob *application_save(struct host *host, uint64_t index, uint64_t number, bool *last) {
    struct application *application = host->application;
    TRACE(host, "saves chunk %" PRIu64 " at index %" PRIu64, number, index);
    if (!number)
        application->save_index = application->index;
    REQUIRE(index == application->save_index && !application->restored_chunks &&
                (!number || number == application->saved_chunks),
            "snapshot: %s saves chunk %" PRIu64 " of index %" PRIu64 " while at %" PRIu64,
            host->name, number, index, application->index);
    if (!sim.calm && one_in(30))
        return NULL;
    if (!number) {
        application->save_mark = random_next(&sim.random);
        application->save_chunks = spread(1, 5);
    }
    application->saved_chunks = number + 1;
    *last = number + 1 == application->save_chunks;
    struct saved_chunk chunk = {index, state_after(index), application->save_mark, number,
                                application->save_chunks};
    return blob_copy(&chunk, sizeof chunk);
}

void application_restore(struct host *host, uint64_t index, uint64_t number, bool last,
                         const struct blob *chunk) {
    struct application *application = host->application;
    TRACE(host, "restores chunk %" PRIu64 " at index %" PRIu64, number, index);
    application->starts_anywhere = application->stranded = false;
    application->saved_chunks = 0;
    if (!chunk) {
        REQUIRE(!index, "snapshot: %s restores nothing at index %" PRIu64, host->name, index);
        application->index = application->hash = application->restored_chunks = 0;
        sim.count.broken_restores++;
        return;
    }
    struct saved_chunk saved;
    REQUIRE(host->options.restores && chunk->size == sizeof saved,
            "snapshot: %s restores what was never saved", host->name);
    memcpy(&saved, chunk->bytes, sizeof saved);
    if (!number) {
        application->restore_mark = saved.mark;
        application->restored_chunks = 0;
    }
    REQUIRE(saved.mark == application->restore_mark && saved.number == number &&
                number == application->restored_chunks++ && last == (number + 1 == saved.chunks),
            "snapshot: %s restores chunk %" PRIu64 " out of turn", host->name, number);
    REQUIRE(saved.index == index && index <= all.last_index && saved.hash == state_after(index),
            "snapshot: what %s restores is not the state at index %" PRIu64, host->name, index);
    if (!last)
        return;
    application->index = index;
    application->hash = saved.hash;
    application->restored_chunks = 0;
    sim.count.restores++;
}

void application_stranded(struct host *host, uint64_t wanted_index, uint64_t first_kept_index) {
    struct application *application = host->application;
    TRACE(host, "is stranded: wants %" PRIu64 ", first kept %" PRIu64, wanted_index,
          first_kept_index);
    REQUIRE((application->starts_anywhere || wanted_index == application->index + 1) &&
                wanted_index < first_kept_index && first_kept_index <= all.last_index + 1,
            "%s is stranded at %" PRIu64 " for no reason", host->name, wanted_index);
    application->stranded = true;
    sim.count.strandings++;
}

static void note_command(struct host *host, bool started, const struct membership *target) {
    struct application *application = host->application;
    REQUIRE(started || application->commanding || heap_watch.refused, "%s refuses a command",
            host->name);
    if (!started)
        return;
    application->commanding = true;
    application->target = target;
}

void application_reconfigure(struct host *host, const struct membership *target) {
    TRACE(host, "asks to reconfigure");
    trace_membership("target", target);
    bool competes = false;
    FOR_EACH_HOST (other)
        competes |= other->node && other->application->commanding && other->application->target;
    sim.count.competing_changes += competes;
    note_command(host, node_reconfigure(host->node, target), target);
}

void application_transfer(struct host *host, int proposer) {
    TRACE(host, "asks for a transfer to %d", proposer);
    note_command(host, node_transfer(host->node, proposer), NULL);
}

void application_cancel(struct host *host) {
    node_cancel_command(host->node);
    host->application->commanding = false;
}

void application_progress(struct host *host, const struct progress *progress, const char *reason) {
    struct application *application = host->application;
    TRACE(host, "command at stage %" PRIu64 " %s", progress->stage, reason ? reason : "");
    REQUIRE(application->commanding, "%s hears of a command that is over", host->name);
    if (progress->stage < STAGE_DONE)
        return;
    application->commanding = false;
    if (progress->stage == STAGE_REFUSED)
        sim.count.refused_commands++;
    else if (!application->target)
        sim.count.transfers++;
    else
        REQUIRE(checker_has_run_under(application->target),
                "reconfiguration: %s is told that it is done, but the target has chosen nothing",
                host->name);
}
