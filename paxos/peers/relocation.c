#include "paxos/peers/relocation.h"

#define REVIEW_INTERVAL (100 * MILLISECOND)

struct role {
    bool proposer;
    uint64_t flag;
};

static const struct role acceptors = {false, STATUS_ACCEPTOR}, proposers = {true, STATUS_PROPOSER};

static const struct peer *seat_of(const struct roster *roster, struct role role, int id) {
    return role.proposer ? roster->proposers[id] : roster->acceptors[id];
}

/* The seats that have one address in the file, and another in the cluster's membership. */
static struct acceptor_set differing(const struct peers *peers, struct role role) {
    const struct membership *file = peers->context->options.membership;
    const struct membership *book = peers_address_book(peers, peers->newest.membership);
    struct acceptor_set set = NO_ACCEPTORS;
    for (int id = 0;
         id < membership_count(file, role.proposer) && id < membership_count(book, role.proposer);
         id++)
        if (!address_equals(membership_address(file, role.proposer, id),
                            membership_address(book, role.proposer, id)))
            set_add(&set, id);
    return set;
}

static bool plays(const struct peers *peers, const struct peer *peer, struct role role, int id) {
    const struct node_options *options = &peers->context->options;
    if (peer->link == SELF_LINK)
        return options->id == id && (role.proposer ? options->proposer : options->acceptor);
    return peer->id == id && peer->status.flags & role.flag;
}

static struct acceptor_set silent_among(const struct peers *peers, struct role role,
                                        struct acceptor_set seats, struct acceptor_set moved) {
    struct acceptor_set silent = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, seats) {
        const struct peer *peer = seat_of(&peers->as_stored, role, id);
        bool known = peer->heard_at || peer->link == SELF_LINK;
        bool overdue =
            peer->unanswered_since && !is_recent(peers->context, peer->unanswered_since,
                                                 peer_allowance(peer, peers_silence_limit(peers)));
        if (peer->unreachable || overdue ||
            (known ? !plays(peers, peer, role, id) : set_has(moved, id)))
            set_add(&silent, id);
    }
    return silent;
}

static struct acceptor_set answering_as_filed(const struct peers *peers, struct role role,
                                              struct acceptor_set seats) {
    struct acceptor_set found = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, seats)
        if (plays(peers, seat_of(&peers->as_filed, role, id), role, id))
            set_add(&found, id);
    return found;
}

/* Safety: the file may be stale, or name a member to come. Only the seat's incarnation proves that
 * a process is the member. */
static bool is_proven(const struct peers *peers, int id, uint64_t own_incarnation) {
    const struct peer *peer = peers->as_filed.acceptors[id];
    uint64_t incarnation = peer->link == SELF_LINK ? own_incarnation : peer->status.incarnation;
    return incarnation && incarnation == peers->newest.membership->incarnations[id];
}

static struct moves find_moves(const struct peers *peers, struct moves silent,
                               uint64_t own_incarnation) {
    struct moves found = {answering_as_filed(peers, acceptors, silent.acceptors),
                          answering_as_filed(peers, proposers, silent.proposers)};
    const struct membership *file = peers->context->options.membership,
                            *newest = peers->newest.membership;
    struct acceptor_set proven = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, found.acceptors)
        if (is_proven(peers, id, own_incarnation))
            set_add(&proven, id);
    /* Once one member has shown that the file is right, those with nothing to show follow it too:
     * a lone proposer, or an empty store, which abstains until it is seated as usual. Safety: where
     * such a store would vote, the one that it replaces must be gone, not just out of reach. */
    if (!set_is_empty(proven) && file->proposer_count == newest->proposer_count &&
        membership_fingerprint(file) == membership_fingerprint(newest))
        return (struct moves){membership_needs_every_vote(newest) ? proven : found.acceptors,
                              found.proposers};
    /* Without any proposer nobody could reconfigure, and the file is right about the acceptors. */
    if (set_is_empty(differing(peers, acceptors)) &&
        set_size(silent.proposers) == newest->proposer_count)
        return found;
    struct moves moves = {set_union(proven, set_common(found.acceptors, peers->moves.acceptors)),
                          set_common(found.proposers, peers->moves.proposers)};
    FOR_EACH_ACCEPTOR (id, set_common(proven, found.proposers))
        if (peers->as_filed.acceptors[id] == peers->as_filed.proposers[id])
            set_add(&moves.proposers, id);
    return moves;
}

static bool is_none(struct moves moves) {
    return set_is_empty(set_union(moves.acceptors, moves.proposers));
}

static bool move(struct peers *peers, struct moves moves) {
    if (set_equals(moves.acceptors, peers->moves.acceptors) &&
        set_equals(moves.proposers, peers->moves.proposers))
        return false;
    if (!is_none(moves))
        context_log(peers->context, context_is_member(peers->context) ? LEVEL_INFO : LEVEL_DEBUG,
                    "finds members at the config file's addresses, not the cluster's own "
                    "(acceptors %s; proposers %s). `paxosctl reconfigure` stores the new ones",
                    list_ids(moves.acceptors).text, list_ids(moves.proposers).text);
    peers->moves = moves;
    peers->moved_at = peers->context->now;
    return roster_set(peers, &peers->newest, peers->newest.membership) &&
           roster_set(peers, &peers->current, peers->current.membership);
}

bool relocation_step(struct peers *peers, uint64_t own_incarnation) {
    struct context *context = peers->context;
    if (!peers->may_relocate || !is_due(context, peers->reviewed_at + REVIEW_INTERVAL))
        return false;
    peers->reviewed_at = context->now;
    wake_by(context, context->now + REVIEW_INTERVAL);
    struct moves seats = {differing(peers, acceptors), differing(peers, proposers)};
    peers->may_relocate = !is_none(seats);
    if (!peers->may_relocate) {
        roster_clear(peers, &peers->as_stored);
        roster_clear(peers, &peers->as_filed);
        return move(peers, (struct moves){0});
    }
    if (peers->as_stored.membership != peers->newest.membership &&
        !roster_set_unmoved(peers, &peers->as_stored, peers->newest.membership))
        return false;
    struct moves silent = {silent_among(peers, acceptors, seats.acceptors, peers->moves.acceptors),
                           silent_among(peers, proposers, seats.proposers, peers->moves.proposers)};
    if (is_none(silent)) {
        roster_clear(peers, &peers->as_filed);
        return move(peers, silent);
    }
    if (!peers->as_filed.membership)
        return roster_set(peers, &peers->as_filed, context->options.membership);
    return move(peers, find_moves(peers, silent, own_incarnation));
}
