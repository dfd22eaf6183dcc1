#include "unit/sim/requests.h"

#include "unit/sim/application.h"
#include "unit/sim/cluster.h"
#include "unit/sim/faults.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/needs.h"
#include "unit/sim/scenario.h"
#include "unit/sim/signals.h"
#include "unit/sim/trace.h"

struct move {
    struct host *host;
    struct membership *config;
    uint16_t port;
};

void requests_submit(struct host *host) {
    for (uint64_t count = spread(1, 8); count && application_submit(host, scenario_draw_size());)
        count--;
    if (one_in(4))
        host->application->follow_ups = spread(1, 8);
}

void requests_trim(struct host *host) {
    struct cluster *own = cluster_of(host);
    uint64_t last = (own->origin ? own : sim.cluster)->last_index;
    uint64_t index = one_in(2) ? last : between(0, last);
    TRACE(host, "asks to trim up to index %" PRIu64, index);
    if (index > own->trim_index)
        own->trim_index = index;
    node_trim(host->node, index);
}

void requests_snapshot(struct host *host) {
    if (host->options.saves)
        node_snapshot(host->node);
}

void requests_survey(struct host *host) {
    signals_serves(host);
    node_ping_members(host->node);
}

void requests_transfer(struct host *host) {
    int proposers = cluster_newest(sim.cluster)->proposer_count;
    bool gives_way = host->options.proposer && one_in(2);
    application_transfer(host, gives_way ? -1 : (int)below((uint64_t)proposers));
}

void requests_reconfigure(struct host *host) {
    if (host->application->commanding) {
        if (one_in(3))
            application_cancel(host);
        return;
    }
    if (!cluster_works(sim.cluster) && !one_in(16))
        return;
    uint64_t epoch = one_in(4) ? below(sim.cluster->epoch) : sim.cluster->epoch;
    heap_watch.in_core = false;
    const struct membership *target = scenario_draw_target(sim.cluster->memberships[epoch]);
    heap_watch.in_core = true;
    if (!target)
        return;
    injector_note_change();
    application_reconfigure(host, target);
}

static void finish_move(void *subject) {
    const struct move *move = subject;
    struct host *host = move->host;
    if (sim.calm || !(membership_same_layout(cluster_newest(sim.cluster), move->config) ||
                      needs_are_met(~host_bit(host))))
        return;
    faults_crash(host);
    TRACE(host, "moves to :%d", move->port);
    sim.count.moves++;
    injector_expect_healing(false);
    host->port = move->port;
    scenario_give_config(host, move->config);
    host->options.join = true;
}

void requests_move_member(struct host *asker) {
    if (!cluster_works(sim.cluster))
        return;
    struct move *move = NEW(struct move);
    move->host = any_host();
    heap_watch.in_core = false;
    move->config = scenario_draw_move(cluster_newest(sim.cluster), move->host, &move->port);
    heap_watch.in_core = true;
    if (!move->config)
        return;
    application_reconfigure(asker, move->config);
    schedule(injector_fault_ends(), finish_move, move);
}
