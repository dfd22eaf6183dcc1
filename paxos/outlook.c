/* What the cluster could still do, with all its members or without one, by their statuses. */
#include "paxos/core.h"

struct census {
    struct acceptor_set seated, accepting;
    bool has_state, lacks_state;
};

static struct census take_census(const struct node *node, const struct membership *membership,
                                 int without) {
    struct census census = {0};
    for (int id = 0; id < membership->acceptor_count; id++) {
        struct member_view member = node_view_member(node, false, id);
        uint64_t flags = member.up && id != without ? member.status.flags : 0;
        if ((flags & (STATUS_SEATED | STATUS_STALLED)) == STATUS_SEATED)
            set_add(&census.seated, id);
        if ((flags & (STATUS_ACCEPTS | STATUS_STALLED)) == STATUS_ACCEPTS)
            set_add(&census.accepting, id);
        census.has_state |= flags & STATUS_HAS_STATE;
        census.lacks_state |= flags & STATUS_LACKS_STATE;
    }
    return census;
}

static struct census within_reach(struct census census, const struct status *proposer) {
    if (proposer->version) {
        census.seated = set_common(census.seated, proposer->hears);
        census.accepting = set_common(census.accepting, proposer->hears);
    }
    return census;
}

static bool could_win(const struct node *node, const struct membership *membership,
                      struct census census) {
    const struct detector *detector = &node->detector;
    if (!membership->announce || membership_awaits_founding(membership))
        return membership_can_elect(membership, false, census.seated, census.accepting);
    /* An earlier announcement may be any set, even a Q1 that stood in. */
    bool meets = quorum_reached(membership->quorums, PHASE_1, census.seated);
    if (detector->flags & HEARTBEAT_RETIRING)
        meets = set_size(census.seated) == membership->acceptor_count;
    else if (!set_is_empty(detector->announced))
        meets = !set_is_empty(set_common(detector->announced, census.seated));
    return meets && membership_can_elect(membership, true, census.seated, census.accepting);
}

static bool could_go_on(const struct node *node, const struct membership *membership,
                        struct census census) {
    if (!membership->announce)
        return quorum_reached(membership->quorums, PHASE_2, census.accepting);
    /* A set that stands in is about to be replaced. And while a leader replaces one, another may
     * unseat it, so that takes what an election does. */
    struct acceptor_set announced = node->detector.announced;
    return (quorum_reached(membership->quorums, PHASE_2, announced) &&
            set_covers(census.accepting, announced)) ||
           could_win(node, membership, census);
}

struct outlook node_outlook(const struct node *node, int lost_acceptor, int lost_proposer) {
    struct outlook outlook = {0};
    if (!node->started)
        return outlook;
    const struct membership *membership = node->peers.newest.membership;
    struct census census = take_census(node, membership, lost_acceptor);
    for (int id = 0; id < membership->proposer_count; id++) {
        struct member_view member = node_view_member(node, true, id);
        if (id == lost_proposer || !member.up || member.status.flags & STATUS_DIVERGED ||
            member.status.epoch != membership->epoch)
            continue;
        struct census reach = within_reach(census, &member.status);
        outlook.can_elect |= could_win(node, membership, reach);
        outlook.keeps_leader |= id == node->detector.leader && node->detector.serving &&
                                ballot_epoch(node->detector.ballot) == membership->epoch &&
                                could_go_on(node, membership, reach);
    }
    outlook.keeps_state =
        census.has_state || !census.lacks_state || !take_census(node, membership, -1).has_state;
    outlook.chooses = outlook.keeps_leader || outlook.can_elect;
    return outlook;
}

struct outlook node_outlook_without_leader(const struct node *node) {
    const struct roster *roster = &node->peers.newest;
    int leader = node->detector.leader;
    if (leader < 0 || leader >= roster->membership->proposer_count)
        return node_outlook(node, -1, -1);
    bool replica = leader < roster->membership->acceptor_count &&
                   roster->acceptors[leader] == roster->proposers[leader];
    return node_outlook(node, replica ? leader : -1, leader);
}
