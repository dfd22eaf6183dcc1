/* What a node shows of itself and of the cluster. */
#include "paxos/core.h"

static const struct membership *newest_membership(const struct node *node) {
    return node->started ? node->peers.newest.membership : node->options.membership;
}

struct member_view node_view_member(const struct node *node, bool proposer, int id) {
    struct member_view view = {.address =
                                   peers_address(node, newest_membership(node), proposer, id)};
    if (!node->started)
        return view;
    const struct roster *roster = &node->peers.newest;
    const struct peer *peer = proposer ? roster->proposers[id] : roster->acceptors[id];
    bool self = peer->link == SELF_LINK;
    view.status = self ? survey_own_status(node) : peer->status;
    view.heard_at = self ? node->now : peer->heard_at;
    view.up = (self || (peer_is_heard(node, peer, survey_span(node)) && peer->id == id)) &&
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
    bool can_announce = election_is_possible(membership, true, view->voting, accepting);
    view->can_elect =
        can_announce && (!known || !set_is_empty(set_common(view->announced, view->voting)));
    view->can_replicate = can_announce || (known && set_covers(accepting, view->announced));
}

struct node_view node_view(const struct node *node) {
    struct node_view view = {.membership = newest_membership(node),
                             .cluster = node->cluster,
                             .leader = node->watch.leader,
                             .leading = node->leader.has_q2,
                             .store_failed = node->journal.mode == JOURNAL_FAILED,
                             .announced = node->watch.announced,
                             .snapshot_index = node->snapshots.stored.index,
                             .elections = node->election.count,
                             .widenings = node->phase2.widenings,
                             .batches = node->phase2.batches,
                             .snapshots_received = node->snapshots.received};
    if (node->started) {
        view.status = survey_own_status(node);
        count_quorums(node, &view);
    }
    return view;
}

uint64_t node_fingerprint(const struct node *node) {
    const struct membership *newest = newest_membership(node);
    if (!node_is_member(node) || node->options.join || newest->revision)
        return 0;
    return membership_fingerprint(newest);
}
