/* What a node shows of itself and of the cluster. */
#include "paxos/core.h"

static uint64_t state_flags(const struct node *node) {
    /* An application that is ahead of the log neither fetches a snapshot nor saves one. */
    bool seeks_none = node->delivery.stranded || delivery_is_ahead(&node->delivery);
    uint64_t flags = 0;
    if (snapshots_leave_a_gap(&node->snapshots))
        return STATUS_LACKS_STATE | (seeks_none ? 0 : STATUS_RESTORING);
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
                            .leader = detector_loyalty(&node->detector),
                            .chosen = log_chosen(&node->log),
                            .trim_index = journal->trim_index,
                            .index = index,
                            .delivered = options->delivers ? node->delivery.delivered : index,
                            .accept_requests = node->acceptor.accept_requests,
                            .version = PROTOCOL_VERSION,
                            .hears = peers_within_reach(&node->peers)};
    status.flags = (options->acceptor ? STATUS_ACCEPTOR : 0) |
                   (options->proposer ? STATUS_PROPOSER : 0) |
                   (peers_omit_self(&node->peers) ? STATUS_UNLISTED : 0) |
                   (node->fork_check.diverged ? STATUS_DIVERGED : 0) |
                   (node->delivery.stranded ? STATUS_STRANDED : 0);
    /* A leader counts only on those that answer its heartbeats. */
    if (proposer_leads(&node->proposer) && status.epoch == status.newest_epoch)
        status.hears = set_common(status.hears, node->proposer.followers.live);
    /* Safety: a leader seats the incarnation that it sees here, so that must be durable. */
    if (!journal_is_ready(journal))
        return status;
    status.incarnation = node->acceptor.record.incarnation;
    if (node->fork_check.diverged)
        return status;
    status.flags |= STATUS_HOLDS_LOG | (journal_is_replying(journal) ? STATUS_REPLYING : 0) |
                    (acceptor_is_seated(&node->acceptor) ? STATUS_SEATED : 0) |
                    (acceptor_accepts(&node->acceptor) ? STATUS_ACCEPTS : 0) |
                    (journal_is_stalled(journal) ? STATUS_STALLED : 0) | state_flags(node);
    status.promised = node->acceptor.record.promised;
    status.durable = journal->durable;
    status.write_us = journal_write_us(journal);
    return status;
}

static const struct membership *newest_membership(const struct node *node) {
    return node->started ? node->peers.newest.membership : node->context.options.membership;
}

static struct member_view view_seat(const struct node *node, const struct roster *roster,
                                    bool proposer, int id) {
    const struct peers *peers = &node->peers;
    const struct peer *peer = proposer ? roster->proposers[id] : roster->acceptors[id];
    bool self = peer->link == SELF_LINK;
    uint64_t span = peers_status_span(peers);
    /* In a large cluster, an idle member asks the others less often than that. */
    if (context_is_member(&node->context))
        span = max_u64(span, peers_gossip_interval(peers) + HEARTBEAT_INTERVAL);
    struct member_view view = {.address = peers_address(peers, roster->membership, proposer, id),
                               .unreachable = peer->unreachable,
                               .answers_as = self ? node->context.options.id : peer->id,
                               .heard_at = self ? node->context.now : peer->heard_at,
                               .round_trip_us = peer->round_trip_us,
                               .status = self ? view_own_status(node) : peer->status};
    view.up = (self || peer_is_heard(peers, peer, span)) && view.answers_as == id &&
              view.status.flags & (proposer ? STATUS_PROPOSER : STATUS_ACCEPTOR);
    return view;
}

struct member_view node_view_probed(const struct node *node, bool proposer, int id) {
    return view_seat(node, &node->peers.probed, proposer, id);
}

struct member_view node_view_member(const struct node *node, bool proposer, int id) {
    const struct roster *roster = &node->peers.newest;
    if (!node->started)
        return (struct member_view){.address =
                                        membership_address(newest_membership(node), proposer, id),
                                    .answers_as = NO_ID};
    struct member_view view = view_seat(node, roster, proposer, id);
    const struct membership *file = node->context.options.membership;
    view.may_have_moved = id < membership_count(file, proposer) &&
                          !address_equals(view.address, membership_address(file, proposer, id));
    /* One that is still in an earlier epoch, or would only found a cluster, has no vote here. */
    if (view.status.epoch < roster->membership->epoch)
        view.status.flags &= ~(uint64_t)(STATUS_SEATED | STATUS_ACCEPTS);
    return view;
}

bool node_view_round_trips(const struct node *node, bool proposer, int id,
                           struct round_trips *trips) {
    const struct roster *roster = &node->peers.newest;
    if (!node->started)
        return false;
    const struct peer *peer = proposer ? roster->proposers[id] : roster->acceptors[id];
    return round_trips_decode(trips, peer->round_trips, roster->membership);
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

static bool is_up_to_date(const struct node *node) {
    const struct log *log = &node->log;
    const struct delivery *delivery = &node->delivery;
    if (log_epoch(log) != peers_newest_epoch(&node->peers) ||
        node->learner.commit.slot > log_chosen(log) + log->window.capacity / 4)
        return false;
    return !node->context.options.delivers ||
           (!delivery_is_ahead(delivery) && node->snapshots.restorer.state == RESTORER_IDLE &&
            (delivery->delivered >= log->state.index ||
             window_find_index(&log->window, delivery->delivered + 1)));
}

static bool serves(const struct node *node, uint64_t flags) {
    uint64_t faults = STATUS_STALLED | STATUS_RESTORING | STATUS_LACKS_STATE | STATUS_STRANDED;
    bool votes = !node->context.options.acceptor || flags & STATUS_SEATED;
    bool listed = node->context.options.acceptor
                      ? peers_list_own_acceptor(&node->peers)
                      : !node->context.options.proposer || peers_list_own_proposer(&node->peers);
    return detector_server(&node->detector) && detector_loyalty(&node->detector) && votes &&
           listed && !(flags & faults) && is_up_to_date(node);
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
        view.leader_is_stuck = node->detector.flags & HEARTBEAT_STUCK;
        if (view.leader >= 0 && node->detector.placement <= PLACEMENT_MOVING)
            view.placement = (enum placement_reason)node->detector.placement;
        view.serves = serves(node, view.status.flags);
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
