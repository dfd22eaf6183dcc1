/* What an application submits, and what it is told of the outcome. */
#include "unit/sim/application.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

static uint64_t clients;

void submits_begin(void) {
    clients = 0;
}

static bool note_submit(struct host *host, struct value *value, enum submit_result result) {
    struct application *application = host->application;
    if (result != SUBMIT_OK) {
        REQUIRE(result == SUBMIT_FULL ? application->settled < application->submitted
                                      : result == SUBMIT_NO_MEMORY && heap_watch.refused,
                "%s refuses a submit for no reason (%d)", host->name, result);
        sim.count.full_queues++;
        return false;
    }
    TRACE(host, "submits ticket %" PRIu64 ", %zu bytes%s", value->ticket, value->size,
          value->fence ? ", fenced" : "");
    clients += value->ticket == 1;
    MAKE_ROOM(application->submits, application->submit_capacity, value->ticket);
    application->submits[++application->submitted] = value;
    return true;
}

bool application_submit(struct host *host, size_t size) {
    struct value *value = value_new(host, host->application->submitted + 1, size);
    return note_submit(host, value, node_submit(host->node, value_bytes(value), size));
}

void application_submit_fenced(struct host *host) {
    const struct application *application = host->application;
    if (!application->fence)
        return;
    struct value *value = value_new(host, application->submitted + 1, scenario_draw_size());
    value->fence = application->fence;
    value->fence_index = application->fence_index;
    enum submit_result result =
        node_submit_fenced(host->node, value->fence, value_bytes(value), value->size);
    REQUIRE((result == SUBMIT_FENCED) == (value->fence != node_fence(host->node)),
            "fencing: %s does not go by its own fence", host->name);
    if (result != SUBMIT_FENCED)
        note_submit(host, value, result);
}

void application_leader_changed(struct host *host) {
    struct application *application = host->application;
    uint64_t fence = node_fence(host->node);
    if (!scenario.fences || !fence || fence == application->fence)
        return;
    REQUIRE(fence > application->fence, "fencing: the fence of %s goes back", host->name);
    application->fence = fence;
    application->fence_index = application_reach(host);
    if (!sim.calm && one_in(2))
        application_submit_fenced(host);
}

static void check_outcome(const struct host *host, struct value *value, uint64_t index,
                          enum outcome outcome) {
    uint64_t true_index = cluster_index_of(cluster_of(host), value);
    value->dropped = outcome != OUTCOME_CHOSEN;
    value->fenced_off = outcome == OUTCOME_FENCED;
    REQUIRE(value->dropped || (true_index && (!index || true_index == index)),
            "acknowledgement: %s is told that ticket %" PRIu64 " is chosen at %" PRIu64
            ", but the log has it at %" PRIu64,
            host->name, value->ticket, index, true_index);
    REQUIRE(!value->fenced_off || (value->fence && !true_index),
            "fencing: %s is told that ticket %" PRIu64 " is fenced off, and it is not", host->name,
            value->ticket);
}

void application_settled(struct host *host, uint64_t ticket, uint64_t count, uint64_t index,
                         enum outcome outcome) {
    static const char *const names[] = {
        [OUTCOME_CHOSEN] = "at index", [OUTCOME_EXPIRED] = "EXPIRED", [OUTCOME_FENCED] = "FENCED"};
    struct application *application = host->application;
    TRACE(host, "settled: tickets %" PRIu64 "+%" PRIu64 " %s %" PRIu64, ticket, count,
          names[outcome], index);
    REQUIRE(ticket == application->settled + 1 && count <= application->submitted + 1 - ticket,
            "order: %s settles ticket %" PRIu64 " out of turn", host->name, ticket);
    if (outcome == OUTCOME_CHOSEN)
        application_check_cluster(host);
    application->settled += count;
    for (uint64_t i = 0; i < count; i++)
        check_outcome(host, application->submits[ticket + i], index ? index + i : 0, outcome);
    REQUIRE(outcome != OUTCOME_EXPIRED || clients > host->options.limits.sessions,
            "expiry: %s expires, though the table has room for every client", host->name);
    sim.count.expiries += outcome == OUTCOME_EXPIRED;
    sim.count.fenced_off += outcome == OUTCOME_FENCED;
    sim.count.settled_unseen += outcome == OUTCOME_CHOSEN && !index;
    if (application->follow_ups && !sim.calm) {
        application->follow_ups--;
        application_submit(host, scenario_draw_size());
    }
}
