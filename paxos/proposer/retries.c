#include "paxos/proposer/proposer.h"

bool retries_in_transit(struct proposer *proposer, int id) {
    const struct peer *peer = proposer->peers->current.acceptors[id];
    uint64_t span = peer_allowance(peer, peers_silence_limit(proposer->peers));
    return context_is_sending(proposer->context, peer->link, span) ||
           (proposer->state != PROPOSER_SERVING &&
            context_is_receiving(proposer->context, peer->link, span));
}

struct acceptor_set retries_find_lost(struct proposer *proposer, struct retries *retries,
                                      struct acceptor_set silent) {
    struct acceptor_set lost = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, silent) {
        struct peer *peer = proposer->peers->current.acceptors[id];
        bool answered = set_has(retries->probed, id) && peer->asked_at >= retries->probed_at[id];
        if (retries_in_transit(proposer, id)) {
            set_remove(&retries->probed, id);
        } else if (peer_is_old(peer) || (answered && !(peer->status.flags & STATUS_REPLYING))) {
            set_remove(&retries->probed, id);
            set_add(&lost, id);
        } else {
            if (answered || !set_has(retries->probed, id))
                retries->probed_at[id] = proposer->context->now;
            set_add(&retries->probed, id);
            pings_send(proposer->pings, peer);
        }
    }
    return lost;
}
