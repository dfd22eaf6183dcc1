#include "unit/sim/application.h"

#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"

/* A host gives its callbacks this long before it serves its loop again. */
enum { STEP_BUDGET_US = 10 * MS };

uint64_t application_mix(uint64_t hash, const struct value *value) {
    return random_next(&(struct random){hash ^ value->number});
}

uint64_t application_reach(const struct host *host) {
    return host->options.delivers ? host->application->index : node_view(host->node).status.index;
}

/* Starting */

void application_forget(struct host *host) {
    if (host->application)
        host->application->cluster = NULL;
}

static void resume(struct host *host, const struct application *before) {
    struct application *application = host->application;
    application->index = before->index - below(before->index < 3 ? before->index : 3);
    application->resumed_after = application->index;
    application->cluster = before->cluster;
    application->hash = cluster_state_after(before->cluster, application->index);
    application->starts_anywhere = false;
    application->expects_cluster = !one_in(3);
    TRACE(host, "resumes after index %" PRIu64 "%s", application->index,
          application->expects_cluster ? ", and expects its cluster" : "");
    node_resume_after(host->node, application->index);
    if (application->expects_cluster)
        node_expect_cluster(host->node, before->cluster->id);
}

void application_attach(struct host *host) {
    const struct application *before = host->application;
    struct application *application = host->application = NEW(struct application);
    application->host = host;
    application->starts_anywhere = !host->options.catch_up && host->options.id == NO_ID;
    application->start.at = sim.now;
    application->start.ballot = sim.cluster->highest_ballot;
    application->start.values = values_made();
    if (before && before->cluster && before->index && !before->restoring &&
        before->index <= before->cluster->last_index && one_in(3))
        resume(host, before);
    application->trim_limit = UINT64_MAX;
    if (host->disk && host->options.delivers && one_in(8)) {
        application->trim_limit = application->index;
        node_limit_trim(host->node, application->trim_limit);
    }
}

bool application_is_from_elsewhere(const struct host *host) {
    const struct cluster *own = host->application->cluster, *cluster = cluster_of(host);
    return own && !cluster_leads_to(own, cluster) && !cluster_leads_to(cluster, own);
}

void application_check_cluster(struct host *host) {
    struct application *application = host->application;
    const struct cluster *cluster = cluster_of(host);
    if (application_is_from_elsewhere(host)) {
        REQUIRE(!application->expects_cluster &&
                    (host->options.id == NO_ID || application->index <= cluster->last_index),
                "resuming: %s is served, though its state is from another cluster", host->name);
        application->cluster = NULL;
    }
    if (!application->cluster || cluster_leads_to(application->cluster, cluster))
        application->cluster = cluster;
}

/* Pauses */

static bool may_go_on(struct application *application, event_handler *handler) {
    struct host *host = application->host;
    return host->node && host->application == application &&
           !host_defers(host, handler, application);
}

static void resume_delivery(void *subject) {
    struct application *application = subject;
    if (!may_go_on(application, resume_delivery))
        return;
    TRACE(application->host, "resumes delivery");
    application->delivery_paused = false;
    host_enter(application->host);
    node_pause_delivery(application->host->node, false);
    host_leave(application->host);
}

static void resume_snapshot(void *subject) {
    struct application *application = subject;
    if (!may_go_on(application, resume_snapshot))
        return;
    TRACE(application->host, "resumes snapshots");
    application->snapshot_paused = false;
    host_enter(application->host);
    node_pause_snapshot(application->host->node, false);
    host_leave(application->host);
}

void application_pause_delivery(struct host *host) {
    if (host->application->delivery_paused || !host->options.delivers)
        return;
    TRACE(host, "pauses delivery");
    sim.count.application_pauses++;
    host->application->delivery_paused = true;
    node_pause_delivery(host->node, true);
    schedule(injector_fault_ends(), resume_delivery, host->application);
}

void application_pause_snapshot(struct host *host) {
    if (host->application->snapshot_paused || !host->options.restores)
        return;
    TRACE(host, "pauses snapshots");
    sim.count.application_pauses++;
    host->application->snapshot_paused = true;
    node_pause_snapshot(host->node, true);
    schedule(injector_fault_ends(), resume_snapshot, host->application);
}

/* Delivery */

static bool is_trimmed_anywhere(uint64_t index) {
    FOR_EACH_HOST (host)
        if (host->disk && (host->disk->written.base.index >= index || host->disk->has_lost))
            return true;
    return false;
}

/* A leader works out where its log ended at the learner's start, from both their clocks. */
static void check_skipped(const struct host *host, uint64_t first_index) {
    const struct application *application = host->application;
    const struct cluster *cluster = cluster_of(host);
    if (scenario.drift || scenario.refounds || cluster->highest_ballot != application->start.ballot)
        return;
    sim.count.checked_skips++;
    for (uint64_t index = first_index - 1; index && !is_trimmed_anywhere(index); index--)
        REQUIRE(cluster->values[index].value->number < application->start.values,
                "delivery: %s skips index %" PRIu64 ", which was submitted after it started",
                host->name, index);
}

static void take_value(struct host *host, struct decoder *values) {
    struct application *application = host->application;
    size_t size;
    const uint8_t *bytes = get_sized(values, &size);
    const struct value *value = cluster_of(host)->values[++application->index].value;
    REQUIRE(value_in(bytes, size) == value || sim.forked,
            "agreement: %s delivers another value at index %" PRIu64, host->name,
            application->index);
    REQUIRE(value->client != application || value->ticket <= application->settled,
            "delivery: %s gets its ticket %" PRIu64 " before it is settled", host->name,
            value->ticket);
    application->hash = application_mix(application->hash, value);
    application->busy_us += scenario.callback_us;
}

static void start_at(struct host *host, uint64_t index) {
    struct application *application = host->application;
    check_skipped(host, index);
    application->index = index - 1;
    application->hash = cluster_state_after(cluster_of(host), index - 1);
    application->starts_anywhere = false;
}

uint64_t application_deliver(struct host *host, uint64_t index, uint64_t count,
                             struct decoder values) {
    struct application *application = host->application;
    TRACE(host, "delivers %" PRIu64 "+%" PRIu64, index, count);
    REQUIRE(index && index + count - 1 <= cluster_of(host)->last_index,
            "delivery: %s delivers index %" PRIu64 ", which is not chosen", host->name, index);
    application_check_cluster(host);
    if (application->starts_anywhere)
        start_at(host, index);
    REQUIRE(host->options.delivers && !application->restoring && !application->delivery_paused &&
                !application->took_less,
            "delivery: %s delivers when it should not", host->name);
    REQUIRE(index == application->index + 1, "delivery: %s gets index %" PRIu64 " after %" PRIu64,
            host->name, index, application->index);
    application->stranded = false;
    if (!host->options.delivers_while_saving)
        application->saved_chunks = 0;
    bool hesitates = !sim.calm && one_in(scenario.hesitation_odds);
    uint64_t taken = 0;
    for (uint64_t wanted = hesitates ? between(0, count) : count;
         taken < wanted && application->busy_us < STEP_BUDGET_US; taken++)
        take_value(host, &values);
    application->took_less = taken < count;
    sim.count.short_deliveries += taken < count;
    if (hesitates && one_in(4))
        application_pause_delivery(host);
    if (application->trim_limit < application->index && one_in(4)) {
        application->trim_limit = application->index;
        node_limit_trim(host->node, application->trim_limit);
    }
    return taken;
}

void application_stranded(struct host *host, uint64_t wanted_index, uint64_t first_kept_index) {
    struct application *application = host->application;
    TRACE(host, "is stranded: wants %" PRIu64 ", first kept %" PRIu64, wanted_index,
          first_kept_index);
    REQUIRE((application->starts_anywhere || wanted_index == application->index + 1) &&
                wanted_index < first_kept_index &&
                first_kept_index <= cluster_of(host)->last_index + 1,
            "%s is stranded at %" PRIu64 " for no reason", host->name, wanted_index);
    application->stranded = true;
    sim.count.strandings++;
}

/* Reads */

void application_read(struct host *host) {
    struct application *application = host->application;
    uint64_t ticket = node_read(host->node);
    TRACE(host, "reads, ticket %" PRIu64, ticket);
    REQUIRE(ticket == ++application->reads, "%s numbers a read out of turn", host->name);
    MAKE_ROOM(application->read_serials, application->read_capacity, ticket);
    application->read_serials[ticket] = clusters_values_chosen();
}

void application_readable(struct host *host, uint64_t ticket) {
    struct application *application = host->application;
    TRACE(host, "readable up to ticket %" PRIu64, ticket);
    REQUIRE(ticket > application->readable && ticket <= application->reads,
            "%s answers read %" PRIu64 " out of turn", host->name, ticket);
    REQUIRE(!application->restoring, "linearizability: %s reads a half-restored state", host->name);
    application_check_cluster(host);
    const struct cluster *cluster = cluster_of(host);
    uint64_t index = application_reach(host);
    REQUIRE((application->starts_anywhere && host->options.delivers) ||
                index >= cluster->last_index ||
                cluster->values[index + 1].serial >= application->read_serials[ticket],
            "linearizability: %s reads at index %" PRIu64 ", but the next was chosen before",
            host->name, index);
    sim.count.reads += ticket - application->readable;
    application->readable = ticket;
}

/* Commands */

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
    application->refused = progress->stage == STAGE_REFUSED;
    if (application->refused)
        sim.count.refused_commands++;
    else if (!application->target)
        sim.count.transfers++;
    else
        survival_check_change(host, application->target);
}
