#include "unit/sim/host.h"

#include "paxos/core.h"
#include "unit/sim/application.h"
#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/network.h"
#include "unit/sim/promises.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <stdio.h>

enum { TRUE_RATE = 1024, MOST_IDLE_STEPS = 5000 };

/* Runs an effect as the simulator's code, unless the host has crashed in this call. */
#define EFFECT(host, statement)                                                                    \
    do {                                                                                           \
        bool was_in_core = heap_watch.in_core;                                                     \
        heap_watch.in_core = false;                                                                \
        if (!(host)->dying) {                                                                      \
            statement;                                                                             \
        }                                                                                          \
        heap_watch.in_core = was_in_core;                                                          \
    } while (0)

static uint64_t clock_at(const struct host *host, uint64_t time) {
    return host->clock_offset + time * host->clock_rate / TRUE_RATE;
}

static uint64_t clock_of(const struct host *host) {
    return clock_at(host, sim.now);
}

static link_id on_dial(void *context, const struct address *address) {
    return network_dial(context, address);
}

static void on_hang_up(void *context, link_id link) {
    network_hang_up(context, link);
}

static void send_checked(struct host *host, link_id link, const struct message *message,
                         bool urgent) {
    network_send(host, link, message, urgent);
    promises_check_message(host, message);
    injector_note(host, (enum moment)message->type);
    if (message->type == MESSAGE_ACCEPT && batch_open(message->blob).flags & BATCH_MEMBERSHIP)
        injector_note(host, MOMENT_PROPOSED_MEMBERSHIP);
}

static void on_send(void *context, link_id link, const struct message *message, bool urgent) {
    struct host *host = context;
    EFFECT(host, send_checked(host, link, message, urgent));
}

static bool on_congested(void *context, link_id link) {
    return network_congested(context, link);
}

static bool on_has_room(void *context, link_id link) {
    return network_has_room(context, link);
}

static struct link_traffic on_traffic(void *context, link_id link) {
    struct link_traffic traffic = network_traffic(context, link);
    traffic.received_at = traffic.received_at ? clock_at(context, traffic.received_at) : 0;
    traffic.sent_at = traffic.sent_at ? clock_at(context, traffic.sent_at) : 0;
    return traffic;
}

static void on_reconnect(void *context, link_id link, const char *reason) {
    TRACE(context, "dials again: %s", reason);
    network_reconnect(context, link);
}

static void on_store(void *context, struct store_request *request) {
    struct host *host = context;
    EFFECT(host, disk_request(host, request));
    injector_note(host, request->operation == STORE_SAVE_CHUNK ? MOMENT_SAVING : MOMENT_STORING);
}

static uint64_t on_deliver(void *context, uint64_t index, uint64_t count, struct decoder values) {
    struct host *host = context;
    EFFECT(host, count = application_deliver(host, index, count, values));
    return count;
}

static void on_settled(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                       enum outcome outcome) {
    struct host *host = context;
    EFFECT(host, application_settled(host, ticket, count, index, outcome));
    injector_note(host, MOMENT_SETTLED);
}

static void on_readable(void *context, uint64_t ticket) {
    struct host *host = context;
    EFFECT(host, application_readable(host, ticket));
}

static struct blob *on_save(void *context, uint64_t index, uint64_t number, bool *last) {
    struct host *host = context;
    struct blob *chunk = NULL;
    EFFECT(host, chunk = application_save(host, index, number, last));
    return chunk;
}

static enum restore_result on_restore(void *context, uint64_t index, uint64_t number, bool last,
                                      const struct blob *chunk) {
    struct host *host = context;
    enum restore_result result = RESTORE_TAKEN;
    EFFECT(host, result = application_restore(host, index, number, last, chunk));
    injector_note(host, MOMENT_RESTORING);
    return result;
}

static void on_stranded(void *context, uint64_t wanted_index, uint64_t first_kept_index) {
    struct host *host = context;
    EFFECT(host, application_stranded(host, wanted_index, first_kept_index));
}

static void on_leader_changed(void *context, int leader) {
    struct host *host = context;
    TRACE(host, "takes %d for the leader", leader);
    EFFECT(host, application_leader_changed(host));
    injector_note(host, MOMENT_LEADER_CHANGED);
}

static void on_progress(void *context, const struct progress *progress, const char *reason) {
    struct host *host = context;
    EFFECT(host, application_progress(host, progress, reason));
}

/* It could not open its store at first, and has heard of another cluster meanwhile. */
static bool has_left_its_store(const struct host *host) {
    const struct cluster *stored = cluster_with_id(host->disk ? host->disk->record.cluster : 0);
    return !cluster_leads_to(stored, cluster_of(host)) &&
           !cluster_leads_to(cluster_of(host), stored);
}

static void on_halted(void *context, const char *reason) {
    struct host *host = context;
    TRACE(host, "halts: %s", reason);
    REQUIRE(heap_watch.refused || application_is_from_elsewhere(host) || has_left_its_store(host),
            "%s halted: %s", host->name, reason);
    sim.count.halts++;
    application_forget(host);
    host->dying = true;
}

static void on_log(void *context, enum log_level level, const char *text) {
    (void)level;
    TRACE(context, "says: %s", text);
}

static void on_learned(void *context, const struct entry *entry) {
    struct host *host = context;
    EFFECT(host, checker_check_learned(host, entry));
    bool membership = batch_open(entry->batch).flags & BATCH_MEMBERSHIP;
    injector_note(host, membership ? MOMENT_LEARNED_MEMBERSHIP : MOMENT_LEARNED);
}

struct host *host_new(const struct node_options *options, uint16_t port) {
    struct host *host = NEW(struct host);
    host->number = sim.host_count;
    sim.hosts[sim.host_count++] = host;
    host->port = port;
    host->options = *options;
    int role = options->acceptor   ? (options->proposer ? 'r' : 'a')
               : options->proposer ? 'p'
               : options->delivers ? 'l'
                                   : 'c';
    if (options->id == NO_ID)
        snprintf(host->name, sizeof host->name, "%c:%d", role, port);
    else
        snprintf(host->name, sizeof host->name, "%c%d:%d", role, options->id, port);
    host->distance_us = scenario.latency_us / 2 *
                        (one_in(scenario.options.prefer.automatic ? 2 : 8) ? between(2, 4) : 1);
    host->clock_offset = one_in(2) ? 1 : random_next(&sim.random) >> 20 | 1;
    host->clock_rate = scenario.drift ? between(TRUE_RATE * 3 / 4, TRUE_RATE * 5 / 4) : TRUE_RATE;
    if (options->acceptor) {
        host->disk = NEW(struct disk);
        host->disk->sync_us = scenario.sync_us * (one_in(8) ? between(2, 5) : 1);
        if (host->disk->sync_us > SLOWEST_SYNC_US)
            host->disk->sync_us = SLOWEST_SYNC_US;
    }
    injector_welcome(host);
    return host;
}

void host_free(struct host *host) {
    host_crash(host);
    if (host->disk)
        disk_wipe(host->disk);
}

static uint64_t when_clock_shows(const struct host *host, uint64_t time) {
    uint64_t ahead = time - clock_of(host);
    if (ahead > 3600 * (uint64_t)SECOND)
        return NEVER;
    return ((time - host->clock_offset) * TRUE_RATE + host->clock_rate - 1) / host->clock_rate;
}

void host_start(struct host *host) {
    if (host->node)
        return;
    const struct node_effects effects = {
        .context = host,
        .dial = on_dial,
        .hang_up = on_hang_up,
        .send = on_send,
        .congested = on_congested,
        .has_room = on_has_room,
        .traffic = on_traffic,
        .reconnect = on_reconnect,
        .store = on_store,
        .deliver = on_deliver,
        .settled = on_settled,
        .readable = on_readable,
        .save = on_save,
        .restore = on_restore,
        .stranded = on_stranded,
        .leader_changed = on_leader_changed,
        .progress = on_progress,
        .halted = on_halted,
        .log = on_log,
        .learned = on_learned,
    };
    TRACE(host, "starts at :%d%s%s%s", host->port, host->options.join ? ", to join" : "",
          host->options.restores ? ", restores" : "",
          host->options.catch_up ? "" : ", from now on");
    host->options.seed = random_next(&sim.random);
    host->node = node_new(&host->options, &effects, host_enter(host));
    heap_watch.in_core = false;
    if (!host->node) {
        REQUIRE(heap_watch.refused, "%s cannot start", host->name);
        injector_restart_later(host);
        return;
    }
    host->alarm_at = NEVER;
    host->paused_until = host->cluster_id = 0;
    network_attach(host);
    if (host->disk)
        disk_attach(host);
    application_attach(host);
    host_leave(host);
}

static void end_process(struct host *host, bool silent) {
    if (!host->node)
        return;
    TRACE(host, "stops");
    host->dying = true;
    if (host->disk)
        disk_detach(host);
    network_detach(host, silent);
    node_free(host->node);
    host->node = NULL;
    host->dying = false;
}

void host_crash(struct host *host) {
    end_process(host, one_in(4));
}

void host_stop(struct host *host) {
    end_process(host, false);
}

struct host *hosts_leader(void) {
    struct host *leader = NULL;
    uint64_t highest = 0;
    FOR_EACH_HOST (host) {
        if (!host->node || !host->options.proposer)
            continue;
        struct node_view view = node_view(host->node);
        if (view.leading && view.status.leader >= highest) {
            leader = host;
            highest = view.status.leader;
        }
    }
    return leader;
}

uint64_t hosts_slowest_sync_us(void) {
    uint64_t slowest = 0;
    FOR_EACH_HOST (host)
        if (host->disk && host->disk->sync_us > slowest)
            slowest = host->disk->sync_us;
    return slowest;
}

/* Every check asks, so this looks into the node: a view would cost too much. */
uint64_t host_cluster_id(const struct host *host) {
    if (host->node)
        return host->node->context.cluster;
    return host->disk ? host->disk->record.cluster : 0;
}

bool host_defers(const struct host *host, event_handler *handler, void *subject) {
    if (sim.now >= host->paused_until)
        return false;
    schedule(host->paused_until, handler, subject);
    return true;
}

uint64_t host_enter(struct host *host) {
    host->idle_steps = 0;
    heap_watch.in_core = true;
    return clock_of(host);
}

static event_handler ring;

/* An alarm that is set for an earlier time stays: it finds nothing due, and is set again. */
static void step_at(struct host *host, uint64_t at) {
    host->step_at = at;
    if (at >= host->alarm_at)
        return;
    host->alarm_at = at;
    schedule(at, ring, host);
}

static void die_if_dying(struct host *host) {
    if (!host->dying)
        return;
    host_crash(host);
    injector_restart_later(host);
}

static void note_cluster(struct host *host) {
    uint64_t id = host_cluster_id(host);
    if (id != host->cluster_id)
        checker_note_adoption(host, host->cluster_id, id);
    host->cluster_id = id;
}

static void step(struct host *host) {
    uint64_t now = clock_of(host);
    sim.count.steps++;
    heap_watch.in_core = true;
    uint64_t next = node_step(host->node, now);
    heap_watch.in_core = false;
    note_cluster(host);
    if (host->application->busy_us && host->paused_until < sim.now + host->application->busy_us)
        host->paused_until = sim.now + host->application->busy_us;
    host->application->busy_us = 0;
    host->application->took_less = false;
    if (next > now)
        host->idle_steps = 0;
    REQUIRE(host->idle_steps++ < MOST_IDLE_STEPS, "%s spins: it always has more to do", host->name);
    step_at(host, next > now ? when_clock_shows(host, next) : sim.now + 1);
    die_if_dying(host);
}

static void ring(void *subject) {
    struct host *host = subject;
    if (!host->node || host->alarm_at != sim.now)
        return;
    host->alarm_at = NEVER;
    /* After a pause, the loop takes all that has come before it steps. */
    uint64_t due = host->step_at > host->paused_until ? host->step_at : host->paused_until + 1;
    if (due > sim.now)
        step_at(host, due);
    else
        step(host);
}

void host_leave(struct host *host) {
    heap_watch.in_core = false;
    note_cluster(host);
    if (host->dying) {
        die_if_dying(host);
    } else if (host->paused_until == sim.now) {
        step_at(host, sim.now + 1);
    } else if (one_in(scenario.late_step_odds)) {
        uint64_t soon = sim.now + below(scenario.latency_us / 2);
        step_at(host, host->step_at > sim.now && host->step_at < soon ? host->step_at : soon);
    } else {
        step(host);
    }
}
