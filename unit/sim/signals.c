#include "unit/sim/signals.h"

#include "unit/sim/application.h"
#include "unit/sim/disk.h"
#include "unit/sim/host.h"
#include "unit/sim/needs.h"

bool signals_serves(const struct host *host) {
    struct node_view view = node_view(host->node);
    if (!view.serves || !host->disk)
        return view.serves;
    const struct disk *disk = host->disk;
    const struct membership *membership = cluster_membership(cluster_of(host), view.status.epoch);
    REQUIRE(host->options.id < membership->acceptor_count &&
                membership->incarnations[host->options.id] == disk->record.incarnation,
            "signals: %s says that it serves, and has no seat", host->name);
    REQUIRE(!host->application->stranded && !host->application->restoring &&
                (!host->options.saves || disk->has_lost_snapshot ||
                 disk->written.base.index <= disk->snapshot.index),
            "signals: %s says that it serves, and lacks the state", host->name);
    return true;
}

bool signals_can_spare(const struct host *tool, const struct host *member) {
    int id = member->options.id;
    struct outlook without =
        node_outlook(tool->node, member->disk ? id : -1, member->options.proposer ? id : -1);
    return node_outlook(tool->node, -1, -1).keeps_leader &&
           !node_view(tool->node).leader_is_stuck && without.chooses && without.keeps_state;
}

void signals_check_survives_leader(host_set running) {
    const struct host *leader = hosts_leader();
    if (!leader)
        return;
    bool survives = needs_are_met(running & ~host_bit(leader));
    FOR_EACH_HOST (host) {
        if (!(running & members_of(cluster_newest(sim.cluster)) & host_bit(host)))
            continue;
        REQUIRE(node_outlook_without_leader(host->node).chooses == survives,
                "signals: %s says that the cluster would%s survive its leader", host->name,
                survives ? " not" : "");
        sim.count.signals_checked++;
    }
}
