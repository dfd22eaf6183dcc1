#include "paxos/proposer/chain.h"

struct acceptor_set epochs_ready_in(const struct proposer *proposer, const struct roster *roster) {
    uint64_t flags = log_is_founding(proposer->log) ? STATUS_SEATED : STATUS_HOLDS_LOG;
    struct acceptor_set ready =
        roster_heard(proposer->peers, roster, flags, peers_silence_limit(proposer->peers));
    FOR_EACH_ACCEPTOR (id, ready) {
        const struct peer *peer = roster->acceptors[id];
        if (peer->status.flags & (STATUS_RESTORING | STATUS_STALLED) ||
            !followers_keeps_up(proposer, peer))
            set_remove(&ready, id);
    }
    return ready;
}

bool epochs_viable(const struct membership *membership, struct acceptor_set set) {
    return membership_can_elect(membership, membership->announce, set, set);
}

void epochs_propose(struct proposer *proposer, struct membership *next, const struct roster *roster,
                    struct acceptor_set ready, uint64_t revision) {
    const struct membership *now = log_membership(proposer->log);
    if (!next)
        return;
    INVARIANT(epochs_viable(next, ready));
    /* Safety: the same stores, or copies of them, may found twice. The two must refuse each other.
     */
    next->cluster = log_is_founding(proposer->log)
                        ? cluster_draw(now->cluster, &proposer->context->random)
                        : proposer->context->cluster;
    next->epoch = now->epoch + 1;
    next->revision = revision;
    for (int id = 0; id < next->acceptor_count; id++) {
        bool stays = id < now->acceptor_count &&
                     roster->acceptors[id] == proposer->peers->current.acceptors[id];
        next->incarnations[id] = set_has(ready, id) ? roster->acceptors[id]->status.incarnation
                                 : stays            ? now->incarnations[id]
                                                    : 0;
    }
    proposer_close_epoch(proposer, batch_of_membership(chain_next_header(proposer, 0), next));
    membership_release(next);
}

bool epochs_can_propose(const struct proposer *proposer) {
    return chain_can_extend(proposer) && proposer->followers.has_q2 &&
           log_epoch(proposer->log) < MAX_EPOCH;
}
