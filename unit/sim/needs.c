#include "unit/sim/needs.h"

#include "unit/sim/checker.h"
#include "unit/sim/disk.h"
#include "unit/sim/network.h"

/* What some hosts have to offer to one epoch. */
struct offer {
    struct acceptor_set present; /* at the seat's address */
    struct acceptor_set seated;  /* and with the store that holds the seat */
    const struct disk *disks[MAX_HOSTS];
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

static bool holds_seat(const struct membership *membership, const struct host *host) {
    const struct disk *disk = host->disk;
    if (disk->rotten)
        return false;
    if (membership->epoch)
        return membership->incarnations[host->options.id] == disk->record.incarnation;
    return !host->options.join && !disk->damaged && !disk->record.never_founds;
}

static void take_offer(struct offer *offer, const struct membership *membership, host_set hosts) {
    offer->present = offer->seated = NO_ACCEPTORS;
    offer->has_proposer = false;
    for (int id = 0; id < membership->acceptor_count; id++) {
        const struct host *host = host_at(&membership->acceptors[id], id, hosts);
        if (!host)
            continue;
        offer->disks[id] = host->disk;
        set_add(&offer->present, id);
        if (holds_seat(membership, host))
            set_add(&offer->seated, id);
    }
    for (int id = 0; id < membership->proposer_count; id++) {
        const struct host *host = host_at(&membership->proposers[id], id, hosts);
        offer->has_proposer |= host && host->options.proposer;
    }
}

static bool meets_announcements(const struct offer *offer, const struct membership *membership) {
    struct acceptor_set registry = set_common(offer->seated, membership->registry);
    struct announcements list = {.retired_ballot = ballot_make(membership->epoch, 0, 0)};
    FOR_EACH_ACCEPTOR (id, registry) {
        const struct announcements *held = &offer->disks[id]->record.announcements;
        if (ballot_epoch(held->retired_ballot) == membership->epoch)
            announcements_retire(&list, held->retired_ballot, held->retired_number, 0);
        for (size_t i = 0; i < held->count; i++)
            if (ballot_epoch(held->items[i].ballot) == membership->epoch)
                announcements_add(&list, held->items[i]);
    }
    return announcements_met(&list, offer->seated, set_of_first(membership->acceptor_count));
}

static bool epoch_can_work(const struct membership *membership, host_set hosts) {
    struct offer offer;
    take_offer(&offer, membership, hosts);
    /* Also for a founding, which could otherwise seat too few for the next epoch to start. */
    int recording = set_size(set_common(offer.seated, membership->registry));
    if (!offer.has_proposer ||
        (membership->announce && 2 * recording <= set_size(membership->registry)))
        return false;
    bool q1 = quorum_reached(membership->quorums, PHASE_1, offer.seated);
    bool q2 = quorum_reached(membership->quorums, PHASE_2, offer.seated);
    if (membership->epoch && membership->announce)
        return (q1 || q2) && meets_announcements(&offer, membership);
    /* A lost store votes where all must, but not in an epoch that it may know to be over. */
    return q1 && (q2 || (membership->epoch && membership->epoch == checker_epoch() &&
                         needs_every_vote(membership) &&
                         set_size(offer.present) == membership->acceptor_count));
}

/* Until the newest epoch has chosen a slot, its start may be known only to the one before. */
bool needs_are_met(host_set hosts) {
    for (uint64_t epoch = checker_working_epoch(); epoch <= checker_epoch(); epoch++)
        if (!epoch_can_work(checker_membership(epoch), hosts))
            return false;
    return true;
}
