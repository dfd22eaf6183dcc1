#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

bool followers_are_q2(const struct proposer *proposer, struct acceptor_set set) {
    /* Safety: under announcements a candidate hears from the announced Q2, and from no other. */
    struct acceptor_set announced = proposer->announcer.current;
    if (log_announces(proposer->log))
        return !set_is_empty(announced) && set_covers(set, announced);
    return quorum_reached(log_membership(proposer->log)->quorums, PHASE_2, set);
}

bool followers_proposer_is_up(const struct proposer *proposer, const struct roster *roster,
                              int id) {
    const struct peer *peer = roster->proposers[id];
    return peer_is_heard(proposer->peers, peer, SILENCE_LIMIT) && peer->id == id &&
           peer->status.flags & STATUS_PROPOSER && peer->status.epoch == log_epoch(proposer->log);
}

static void sort_acceptors(struct proposer *proposer) {
    struct followers *followers = &proposer->followers;
    struct acceptor_set current = NO_ACCEPTORS;
    bool outbid = false;
    followers->live = peers_heard(proposer->peers, 0, SILENCE_LIMIT);
    followers->accepting = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, followers->live) {
        const struct peer *peer = proposer->peers->current.acceptors[id];
        if (!phase1_admits(proposer, id, &peer->status))
            outbid = true;
        else if ((peer->status.flags & (STATUS_ACCEPTS | STATUS_STALLED)) == STATUS_ACCEPTS)
            set_add(&followers->accepting, id);
        if (peer->slots_behind <= proposer->log->window.capacity / 4)
            set_add(&current, id);
    }
    followers->usable =
        peers_unsuspected(proposer->peers, set_common(followers->accepting, current));
    if (!outbid)
        followers->outbid_since = 0;
    else if (!followers->outbid_since)
        followers->outbid_since = proposer->context->now;
}

bool followers_review(struct proposer *proposer) {
    struct followers *followers = &proposer->followers;
    const struct roster *roster = &proposer->peers->current;
    followers->news = false;
    sort_acceptors(proposer);
    /* A slow disk is no reason for an election: another leader would wait for it too. */
    struct acceptor_set loyal = peers_heard(proposer->peers, STATUS_ACCEPTS, SILENCE_LIMIT);
    FOR_EACH_ACCEPTOR (id, loyal)
        if (!phase1_admits(proposer, id, &roster->acceptors[id]->status))
            set_remove(&loyal, id);
    bool had_q2 = followers->has_q2;
    followers->has_q2 = followers_are_q2(proposer, loyal) ||
                        (log_announces(proposer->log) &&
                         membership_can_elect(roster->membership, true, loyal, loyal));
    if (had_q2 && !followers->has_q2 && !followers->outbid_since)
        context_log(proposer->context, LEVEL_INFO, "cannot replicate: acceptors %s are no Q2",
                    list_ids(loyal).text);
    return followers->has_q2 != had_q2;
}
