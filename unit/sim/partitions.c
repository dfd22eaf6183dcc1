#include "unit/sim/partitions.h"

#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/memory.h"
#include "unit/sim/network.h"
#include "unit/sim/requests.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

#include <utlist.h>

/* Nothing from `from` reaches `to`; and the reverse too, unless it is one-way. */
struct cut {
    host_set from, to;
    bool one_way;
    struct cut *next;
};

static struct cut *cuts;

void partitions_begin(void) {
    cuts = NULL;
}

static void apply_cuts(void) {
    FOR_EACH_HOST (host) {
        host->deaf_to = 0;
        for (const struct cut *cut = cuts; cut; cut = cut->next) {
            if (cut->to & host_bit(host))
                host->deaf_to |= cut->from;
            if (!cut->one_way && cut->from & host_bit(host))
                host->deaf_to |= cut->to;
        }
    }
}

static void end_cut(void *subject) {
    struct cut *cut = subject;
    if (sim.calm)
        return;
    TRACE(NULL, "the cut from hosts x%" PRIx64 " to x%" PRIx64 " ends", cut->from, cut->to);
    cut->from = cut->to = 0;
    apply_cuts();
}

static void add_cut(const struct host *host, struct cut wanted, uint64_t until) {
    struct cut *cut = NEW(struct cut);
    *cut = wanted;
    LL_PREPEND(cuts, cut);
    TRACE(host, "FAULT: a %s cut from hosts x%" PRIx64 " to x%" PRIx64,
          cut->one_way ? "one-way" : "two-way", cut->from, cut->to);
    sim.count.partitions++;
    apply_cuts();
    schedule(until, end_cut, cut);
}

void partitions_split(struct host *host) {
    host_set side = host_bit(host) | (one_in(2) ? random_next(&sim.random) : 0);
    host_set others = ~side & (one_in(3) ? random_next(&sim.random) : UINT64_MAX);
    bool outward = one_in(2);
    struct cut cut = {outward ? side : others, outward ? others : side, .one_way = one_in(3)};
    add_cut(host, cut, injector_fault_ends());
}

void partitions_cut_one_link(struct host *host) {
    struct cut cut = {host_bit(host), host_bit(any_host()) & ~host_bit(host), .one_way = false};
    add_cut(host, cut, injector_fault_ends() + spread(100 * MS, 4 * SECOND));
}

static void submit(void *subject) {
    struct host *host = subject;
    if (sim.calm || !host_is_awake(host))
        return;
    host_enter(host);
    requests_submit(host);
    host_leave(host);
}

struct isolation partitions_isolate(const struct host *leader, uint64_t until) {
    uint64_t odds = between(2, 6);
    host_set side = host_bit(leader);
    if (!leader->disk && !one_in(4)) {
        side |= host_bit(sim.hosts[below(2)]);
        odds *= 4;
    }
    FOR_EACH_HOST (host)
        side |= one_in(host->disk ? odds : 8) ? host_bit(host) : 0;
    add_cut(leader, (struct cut){side, ~side, .one_way = false}, until);
    /* The others then stand at once, long before the leader has any doubt. */
    bool resets = !one_in(4);
    host_set idle = one_in(scenario.needs_every_vote ? 6 : 2) ? side : 0;
    FOR_EACH_HOST (host) {
        if (resets && host->node && !(side & host_bit(host)))
            network_reset(host, leader);
        if (!(idle & host_bit(host)) && (host == leader || one_in(2)))
            schedule(sim.now, submit, host);
    }
    return (struct isolation){side, idle};
}

void partitions_depose(struct host *unused) {
    (void)unused;
    const struct host *leader = hosts_leader();
    if (leader)
        partitions_isolate(leader, injector_fault_ends() + spread(100 * MS, 4 * SECOND));
}

void partitions_end_all(void) {
    cuts = NULL;
    apply_cuts();
}

void partitions_change_sides(const struct host *host) {
    for (struct cut *cut = cuts; cut; cut = cut->next) {
        if ((cut->from | cut->to) & host_bit(host)) {
            cut->from ^= host_bit(host);
            cut->to ^= host_bit(host);
        }
    }
    apply_cuts();
}
