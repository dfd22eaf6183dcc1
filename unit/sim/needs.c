#include "unit/sim/needs.h"

#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/network.h"
#include "unit/sim/survival.h"

/* What some hosts have to offer to one epoch. */
struct offer {
    struct acceptor_set present; /* at the seat's address */
    struct acceptor_set seated;  /* and with the store that holds the seat */
    const struct announcements *lists[MAX_HOSTS];
    struct acceptor_set may_answer; /* the seated ones, and any others that run */
    bool has_proposer;
};

static const struct host *host_at(const struct address *address, int id, host_set hosts) {
    const struct host *host = network_find(address);
    return host && hosts & host_bit(host) && host->options.id == id ? host : NULL;
}

host_set members_of(const struct membership *membership) {
    host_set members = 0;
    for (int i = 0; i < membership->acceptor_count + membership->proposer_count; i++) {
        int proposer = i - membership->acceptor_count;
        const struct host *host = network_find(proposer < 0 ? &membership->acceptors[i]
                                                            : &membership->proposers[proposer]);
        members |= host ? host_bit(host) : 0;
    }
    return members;
}

bool members_are_in_place(const struct membership *membership) {
    for (int i = 0; i < membership->acceptor_count + membership->proposer_count; i++)
        if (!network_find(&membership->acceptors[i]))
            return false;
    return true;
}

static bool holds_seat(const struct membership *membership, const struct host *host) {
    const struct disk *disk = host->disk;
    if (!survival_keeps(host, sim.cluster))
        return false;
    if (!membership->epoch)
        return !host->options.join && !disk->damaged && !disk->record.never_founds;
    if (membership->vacant)
        return disk->record.restored;
    return membership->incarnations[host->options.id] == disk->record.incarnation;
}

static void take_offer(struct offer *offer, const struct membership *membership, host_set hosts,
                       host_set emptied) {
    offer->present = offer->seated = offer->may_answer = NO_ACCEPTORS;
    offer->has_proposer = false;
    for (int id = 0; id < membership->acceptor_count; id++) {
        const struct host *host = host_at(&membership->acceptors[id], id, UINT64_MAX);
        if (!host)
            continue;
        bool offered = hosts & host_bit(host);
        bool seated = !(emptied & host_bit(host)) && holds_seat(membership, host);
        offer->lists[id] = &host->disk->record.announcements;
        if (offered)
            set_add(&offer->present, id);
        if (seated && offered)
            set_add(&offer->seated, id);
        if (seated && (offered || host->node))
            set_add(&offer->may_answer, id);
    }
    for (int id = 0; id < membership->proposer_count; id++) {
        const struct host *host = host_at(&membership->proposers[id], id, hosts);
        offer->has_proposer |=
            host && host->options.proposer && (membership->epoch || !host->options.join);
    }
}

static bool is_retired(const struct offer *offer, struct acceptor_set registry,
                       const struct announce *announce) {
    FOR_EACH_ACCEPTOR (id, registry) {
        const struct announcements *list = offer->lists[id];
        if (list->retired_ballot > announce->ballot ||
            (list->retired_ballot == announce->ballot && list->retired_number > announce->number))
            return true;
    }
    return false;
}

/* A candidate must hear from each Q2 that a member of the registry holds and none has retired. */
static bool meets_announcements(const struct offer *offer, const struct membership *membership) {
    if (set_size(offer->seated) == membership->acceptor_count)
        return true;
    struct acceptor_set registry = set_common(offer->seated, membership->registry);
    FOR_EACH_ACCEPTOR (id, set_common(offer->may_answer, membership->registry)) {
        for (size_t i = 0; i < offer->lists[id]->count; i++) {
            const struct announce *announce = &offer->lists[id]->items[i];
            if (ballot_epoch(announce->ballot) == membership->epoch &&
                set_is_empty(set_common(announce->q2, offer->seated)) &&
                !is_retired(offer, registry, announce))
                return false;
        }
    }
    return true;
}

static bool epoch_can_work(const struct membership *membership, host_set hosts, host_set emptied) {
    struct offer offer;
    take_offer(&offer, membership, hosts, emptied);
    /* Also for a founding, which could otherwise seat too few for the next epoch to start. */
    int recording = set_size(set_common(offer.seated, membership->registry));
    if (!offer.has_proposer ||
        (membership->announce && 2 * recording <= set_size(membership->registry)))
        return false;
    bool q1 = quorum_reached(membership->quorums, PHASE_1, offer.seated);
    bool q2 = quorum_reached(membership->quorums, PHASE_2, offer.seated);
    if (!membership->epoch || membership->vacant)
        return q1 && q2;
    if (membership->announce)
        return (q1 || q2) && meets_announcements(&offer, membership);
    /* A lost store votes where all must, but not in an epoch that it may know to be over. */
    return q1 && (q2 || (membership->epoch == sim.cluster->epoch && needs_every_vote(membership) &&
                         set_size(offer.present) == membership->acceptor_count));
}

/* Until the newest epoch has chosen a slot, its start may be known only to the one before. */
bool needs_are_met_without_disks(host_set hosts, host_set emptied) {
    for (uint64_t epoch = sim.cluster->working_epoch; epoch <= sim.cluster->epoch; epoch++)
        if (!epoch_can_work(sim.cluster->memberships[epoch], hosts, emptied))
            return false;
    return true;
}

bool needs_are_met(host_set hosts) {
    return needs_are_met_without_disks(hosts, 0);
}
