/* What a node shows of itself and of the cluster. */
#include "paxos/core.h"

static uint64_t state_flags(const struct node *node) {
    bool stranded = node->delivery.stranded;
    uint64_t flags = stranded ? STATUS_STRANDED : 0;
    if (snapshots_leave_a_gap(&node->snapshots))
        return flags | STATUS_LACKS_STATE | (stranded ? 0 : STATUS_RESTORING);
    if (node->snapshots.copier.active)
        flags |= STATUS_RESTORING;
    return flags | (node->context.options.saves ? STATUS_HAS_STATE : 0);
}

struct status view_own_status(const struct node *node) {
    const struct node_options *options = &node->context.options;
    const struct journal *journal = &node->journal;
    uint64_t index = node->log.state.index;
    struct status status = {.epoch = log_epoch(&node->log),
                            .newest_epoch = peers_newest_epoch(&node->peers),
                            .leader = node->detector.ballot,
                            .chosen = log_chosen(&node->log),
                            .trim_index = journal->trim_index,
                            .index = index,
                            .delivered = options->delivers ? node->delivery.delivered : index,
                            .accept_requests = node->acceptor.accept_requests,
                            .version = PROTOCOL_VERSION};
    status.flags =
        (options->acceptor ? STATUS_ACCEPTOR : 0) | (options->proposer ? STATUS_PROPOSER : 0);
    /* Safety: a leader seats the incarnation that it sees here, so that must be durable. */
    if (!journal_is_ready(journal))
        return status;
    status.flags |= STATUS_HOLDS_LOG | (acceptor_is_seated(&node->acceptor) ? STATUS_SEATED : 0) |
                    (acceptor_accepts(&node->acceptor) ? STATUS_ACCEPTS : 0) |
                    (journal_is_stalled(journal) ? STATUS_STALLED : 0) | state_flags(node);
    status.promised = node->acceptor.record.promised;
    status.incarnation = node->acceptor.record.incarnation;
    status.durable = journal->durable;
    status.write_us = journal->sync_us;
    return status;
}

static const struct membership *newest_membership(const struct node *node) {
    return node->started ? node->peers.newest.membership : node->context.options.membership;
}

struct member_view node_view_member(const struct node *node, bool proposer, int id) {
    struct member_view view = {
        .address = peers_address(&node->peers, newest_membership(node), proposer, id)};
    if (!node->started)
        return view;
    const struct roster *roster = &node->peers.newest;
    const struct peer *peer = proposer ? roster->proposers[id] : roster->acceptors[id];
    bool self = peer->link == SELF_LINK;
    view.status = self ? view_own_status(node) : peer->status;
    view.heard_at = self ? node->context.now : peer->heard_at;
    view.up = (self || (peer_is_heard(&node->peers, peer, peers_status_span(&node->peers)) &&
                        peer->id == id)) &&
              view.status.flags & (proposer ? STATUS_PROPOSER : STATUS_ACCEPTOR);
    view.unreachable = peer->unreachable;
    view.round_trip_us = peer->round_trip_us;
    /* One that is still in an earlier epoch, or would only found a cluster, has no vote here. */
    if (view.status.epoch < roster->membership->epoch)
        view.status.flags &= ~(uint64_t)(STATUS_SEATED | STATUS_ACCEPTS);
    return view;
}

static void count_quorums(const struct node *node, struct node_view *view) {
    const struct membership *membership = view->membership;
    struct acceptor_set accepting = NO_ACCEPTORS;
    for (int id = 0; id < membership->acceptor_count; id++) {
        struct member_view member = node_view_member(node, false, id);
        if (member.up && member.status.flags & STATUS_SEATED)
            set_add(&view->voting, id);
        if (member.up && member.status.flags & STATUS_ACCEPTS)
            set_add(&accepting, id);
    }
    bool founding = membership_awaits_founding(membership);
    if (!membership->announce || founding) {
        view->can_elect = quorum_reached(membership->quorums, PHASE_1, view->voting);
        view->can_replicate = quorum_reached(membership->quorums, PHASE_2, accepting);
        /* A founding may be under way, and leave out some that are willing. */
        if (founding && view->can_elect && view->can_replicate)
            view->voting = NO_ACCEPTORS;
        return;
    }
    bool known = !set_is_empty(view->announced);
    bool can_announce = membership_can_elect(membership, true, view->voting, accepting);
    view->can_elect =
        can_announce && (!known || !set_is_empty(set_common(view->announced, view->voting)));
    view->can_replicate = can_announce || (known && set_covers(accepting, view->announced));
}

struct node_view node_view(const struct node *node) {
    struct node_view view = {.membership = newest_membership(node),
                             .cluster = node->context.cluster,
                             .leader = node->detector.leader,
                             .leading = node->proposer.followers.has_q2,
                             .store_failed = node->journal.mode == JOURNAL_FAILED,
                             .announced = node->detector.announced,
                             .snapshot_index = node->snapshots.stored.index,
                             .elections = node->proposer.elections,
                             .widenings = node->proposer.phase2.widenings,
                             .batches = node->proposer.phase2.batches,
                             .snapshots_received = node->snapshots.received};
    if (node->started) {
        view.status = view_own_status(node);
        count_quorums(node, &view);
    }
    return view;
}

uint64_t node_fence(const struct node *node) {
    const struct proposer *proposer = &node->proposer;
    const struct delivery *delivery = &node->delivery;
    bool serves = proposer_has_recovered(proposer) && node->detector.ballot == proposer->ballot &&
                  detector_server(&node->detector) && !delivery_is_ahead(delivery);
    /* Safety: the application decides from its state, which must hold all that came before. */
    bool current =
        !node->context.options.delivers || (delivery->delivered >= proposer->inherited_index &&
                                            node->snapshots.restorer.state == RESTORER_IDLE);
    return serves && current ? proposer->ballot : 0;
}

uint64_t node_fingerprint(const struct node *node) {
    const struct membership *newest = newest_membership(node);
    if (!context_is_member(&node->context) || node->context.options.join || newest->revision)
        return 0;
    return membership_fingerprint(newest);
}
