#include "unit/sim/siege.h"

#include "unit/sim/application.h"
#include "unit/sim/disk.h"
#include "unit/sim/faults.h"
#include "unit/sim/host.h"
#include "unit/sim/needs.h"
#include "unit/sim/partitions.h"
#include "unit/sim/requests.h"
#include "unit/sim/scenario.h"
#include "unit/sim/trace.h"

enum { MOST_SIEGES = 3 };

static struct siege {
    int count;
    uint64_t until, pause_us, losses_left;
    struct isolation isolation;
    host_set replaced;
    bool awaits_candidate;
} siege;

void siege_begin_run(void) {
    siege = (struct siege){0};
}

bool siege_is_on(void) {
    return sim.now < siege.until;
}

void siege_request(struct host *host) {
    if (siege.isolation.idle & host_bit(host) || one_in(4))
        application_read(host);
    else
        requests_submit(host);
}

static struct host *any_with_disk(host_set hosts) {
    struct host *found = NULL;
    uint64_t seen = 0;
    FOR_EACH_HOST (host)
        if (host->disk && hosts & host_bit(host) && one_in(++seen))
            found = host;
    return found;
}

/* First those that may hold votes which the others know nothing of. */
static void replace_a_disk(void *unused) {
    if (sim.calm || !siege.losses_left--)
        return;
    host_set left = members_of(cluster_newest(sim.cluster)) & ~siege.replaced;
    struct host *host = any_with_disk(left & siege.isolation.side & ~siege.isolation.idle);
    if (!host)
        host = any_with_disk(left & ~siege.isolation.side);
    if (!host)
        return;
    siege.replaced |= host_bit(host);
    if (faults_replace_disk(host))
        partitions_change_sides(host);
    schedule(sim.now + siege.pause_us, replace_a_disk, unused);
}

static void close_in(const struct host *leader) {
    siege.awaits_candidate = false;
    siege.losses_left = scenario.needs_every_vote ? between(2, 3) : below(3);
    siege.until = sim.now + (siege.losses_left + 1) * siege.pause_us;
    sim.count.sieges++;
    siege.isolation = partitions_isolate(leader, siege.until);
    schedule(sim.now + siege.pause_us / 2, replace_a_disk, NULL);
}

void siege_note_candidate(const struct host *host) {
    if (siege.awaits_candidate && siege_is_on() && !sim.calm)
        close_in(host);
}

static void strike(void *unused) {
    (void)unused;
    struct host *leader = hosts_leader();
    if (sim.calm || !leader)
        return;
    if (one_in(4)) {
        siege.awaits_candidate = true;
        host_stop(leader);
        host_start(leader);
    } else {
        close_in(leader);
    }
}

/* It begins with a truce, in which the cluster gets over the faults so far. */
void siege_lay(struct host *unused) {
    (void)unused;
    if (siege.count == MOST_SIEGES || !cluster_works(sim.cluster))
        return;
    TRACE(NULL, "FAULT: a siege is laid");
    siege.count++;
    siege.isolation.idle = siege.replaced = 0;
    siege.awaits_candidate = false;
    siege.pause_us = between(300 * MS, SECOND) + 8 * (scenario.sync_us + scenario.latency_us);
    siege.until = sim.now + 2 * siege.pause_us;
    partitions_end_all();
    FOR_EACH_HOST (host) {
        if (host->disk)
            host->disk->hung_until = host->disk->failing_until = 0;
        host_start(host);
    }
    schedule(sim.now + siege.pause_us, strike, NULL);
}
