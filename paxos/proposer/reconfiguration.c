/* Moves the cluster to an operator's target, once the target's members have caught up. */
#include "paxos/proposer/chain.h"

#include <stdio.h>

/* How long a target outlasts the operator's last request. */
#define STAGING_SPAN(proposer) (2 * peers_silence_limit((proposer)->peers))
/* How long a target's acceptors have to answer before it goes ahead without them. */
#define CONTACT_SPAN(proposer) (3 * peers_silence_limit((proposer)->peers))
/* And before it is refused. After a partition, a connection may be silent until it is replaced. */
#define REFUSAL_SPAN(proposer) (CONTACT_SPAN(proposer) + 4 * SECOND)

void reconfiguration_step(struct proposer *proposer) {
    if (proposer->reconfiguration.target.membership &&
        is_due(proposer->context, proposer->reconfiguration.asked_at + STAGING_SPAN(proposer)))
        reconfiguration_stop(proposer);
}

void reconfiguration_stop(struct proposer *proposer) {
    roster_clear(proposer->peers, &proposer->reconfiguration.target);
}

/* Whether the target's address leads to the present holder of the seat, which does not know itself
 * by it. The name may be stale, and lead to a machine with an empty store tomorrow. */
static bool is_alias(const struct proposer *proposer, const struct roster *target, bool of_proposer,
                     int id) {
    const struct peers *peers = proposer->peers;
    if (id >= membership_count(peers->current.membership, of_proposer))
        return false;
    const struct peer *peer = (of_proposer ? target->proposers : target->acceptors)[id];
    const struct peer *holder =
        (of_proposer ? peers->current.proposers : peers->current.acceptors)[id];
    return peer != holder && peer->status.version && !(peer->status.flags & STATUS_UNLISTED) &&
           peer->status.newest_epoch == peers_newest_epoch(peers) &&
           peer_is_heard(peers, holder, peers_gossip_span(peers)) && peer->id == holder->id &&
           peer->status.incarnation == holder->status.incarnation;
}

static struct acceptor_set aliases_in(const struct proposer *proposer, const struct roster *target,
                                      bool of_proposers) {
    struct acceptor_set set = NO_ACCEPTORS;
    for (int id = 0; id < membership_count(target->membership, of_proposers); id++)
        if (is_alias(proposer, target, of_proposers, id))
            set_add(&set, id);
    return set;
}

/* Pings the target's members, and returns whether one of its proposers could lead. */
static bool contact(struct proposer *proposer, const struct roster *target) {
    bool any = false;
    for (int id = 0; id < target->membership->acceptor_count; id++)
        pings_send(proposer->pings, target->acceptors[id]);
    for (int id = 0; id < target->membership->proposer_count; id++) {
        if (target->proposers[id] != target->acceptors[id])
            pings_send(proposer->pings, target->proposers[id]);
        any |=
            followers_proposer_is_up(proposer, target, id) && !is_alias(proposer, target, true, id);
    }
    return any;
}

/* The target's acceptors that answer, however far behind, and how far the last one is. */
static struct acceptor_set answering(const struct proposer *proposer, const struct roster *target,
                                     uint64_t *values_behind) {
    struct acceptor_set set = NO_ACCEPTORS;
    for (int id = 0; id < target->membership->acceptor_count; id++) {
        const struct peer *peer = target->acceptors[id];
        if (!peer_is_heard(proposer->peers, peer, peers_silence_limit(proposer->peers)) ||
            peer->id != id || !(peer->status.flags & STATUS_HOLDS_LOG))
            continue;
        set_add(&set, id);
        *values_behind =
            max_u64(*values_behind, proposer->log->state.index -
                                        min_u64(peer->status.index, proposer->log->state.index));
    }
    return set;
}

/* A seat whose node goes by another id would stay empty, as when an operator renumbers a file. */
static bool refuse_misnumbered(struct proposer *proposer, link_id link, uint64_t id,
                               struct peer *const *seats, int count) {
    for (int seat = 0; seat < count; seat++) {
        if (!peer_is_heard(proposer->peers, seats[seat], peers_silence_limit(proposer->peers)) ||
            seats[seat]->id == seat)
            continue;
        char reason[256];
        snprintf(reason, sizeof reason,
                 "the target gives id %d to the running member %d, but a member keeps its id; "
                 "start a new member %d on another port, with `join yes`, and name that instead",
                 seat, seats[seat]->id, seat);
        operator_refuse(proposer, link, id, reason);
        return true;
    }
    return false;
}

/* Safety: the old members may be switched off afterwards, so a Q2 of the new ones must have the
 * application's state, if any member has. */
static bool would_strand_state(const struct proposer *proposer, const struct roster *target,
                               struct acceptor_set ready) {
    const struct peers *peers = proposer->peers;
    struct acceptor_set holders =
        set_minus(ready, roster_heard(peers, target, STATUS_LACKS_STATE,
                                      peers_silence_limit(proposer->peers)));
    return !set_equals(holders, ready) &&
           !quorum_reached(target->membership->quorums, PHASE_2, holders) &&
           !set_is_empty(
               peers_heard(peers, STATUS_HAS_STATE, peers_silence_limit(proposer->peers)));
}

/* A command that is run again, once a fault is mended, gets its own time to reach the members. */
static bool has_had_its_time(struct proposer *proposer, uint64_t id) {
    struct reconfiguration *reconfiguration = &proposer->reconfiguration;
    if (reconfiguration->command_id != id) {
        reconfiguration->command_id = id;
        reconfiguration->command_since = proposer->context->now;
    }
    return !is_recent(proposer->context, reconfiguration->command_since, REFUSAL_SPAN(proposer));
}

static void refuse_unviable(struct proposer *proposer, link_id link, uint64_t id,
                            struct acceptor_set up) {
    const struct roster *target = &proposer->reconfiguration.target;
    struct acceptor_set aliases =
        set_union(aliases_in(proposer, target, false), aliases_in(proposer, target, true));
    char reason[sizeof(struct id_list) + 256];
    if (set_is_empty(aliases))
        snprintf(reason, sizeof reason,
                 "the target has no live %s (its acceptors that answer: %s); start the new "
                 "members first, with `join yes` and the same cluster-name",
                 epochs_viable(target->membership, up) ? "proposer" : "quorum", list_ids(up).text);
    else
        snprintf(reason, sizeof reason,
                 "the target's new addresses for members %s lead to the present ones, and it "
                 "cannot work without those; wait until the names lead to the new machines, or "
                 "rename one member at a time, and restart it with the new file",
                 list_ids(aliases).text);
    operator_refuse(proposer, link, id, reason);
    reconfiguration_stop(proposer);
}

static void move_towards_target(struct proposer *proposer, link_id link, uint64_t id) {
    const struct roster *target = &proposer->reconfiguration.target;
    const struct membership *membership = target->membership;
    if (refuse_misnumbered(proposer, link, id, target->acceptors, membership->acceptor_count) ||
        refuse_misnumbered(proposer, link, id, target->proposers, membership->proposer_count)) {
        reconfiguration_stop(proposer);
        return;
    }
    struct progress progress = {.id = id, .needed = (uint64_t)membership->acceptor_count};
    bool has_proposer = contact(proposer, target);
    struct acceptor_set up = answering(proposer, target, &progress.values_behind);
    struct acceptor_set ready = epochs_ready_in(proposer, target);
    /* One that a crash could put back before this epoch would not know where to fetch the log. */
    FOR_EACH_ACCEPTOR (member, ready)
        if (target->acceptors[member]->status.durable < proposer->recovery.floor)
            set_remove(&ready, member);
    bool all_up = set_equals(up, set_of_first(membership->acceptor_count));
    bool waited =
        !is_recent(proposer->context, proposer->reconfiguration.staged_at, CONTACT_SPAN(proposer));
    progress.ready = (uint64_t)set_size(ready);
    progress.stage = all_up || waited ? STAGE_CATCHING_UP : STAGE_CONTACTING;
    proposer->reconfiguration.asked_at = proposer->context->now;
    /* Safety: there is no way back from an epoch that cannot elect a leader. */
    bool viable = epochs_viable(membership, set_minus(up, aliases_in(proposer, target, false)));
    if (has_had_its_time(proposer, id) && waited &&
        (!viable || (set_equals(ready, up) && !has_proposer))) {
        refuse_unviable(proposer, link, id, up);
        return;
    }
    if (viable && (all_up || waited) && set_equals(ready, up) && has_proposer &&
        epochs_can_propose(proposer) && !would_strand_state(proposer, target, ready)) {
        context_log(proposer->context, LEVEL_INFO,
                    "moves the cluster to a membership of %d acceptors",
                    membership->acceptor_count);
        progress.stage = STAGE_SWITCHING;
        epochs_propose(proposer, membership_copy(membership), target, ready,
                       log_membership(proposer->log)->revision + 1);
    }
    operator_report(proposer, link, progress, NULL);
}

/* Safety: the old members may be switched off on "done", so a Q2 of the new ones must hold the log,
 * and the application's state if anyone may still have that. */
static bool is_done(const struct proposer *proposer) {
    const struct peers *peers = proposer->peers;
    uint64_t span = peers_silence_limit(peers);
    struct acceptor_set holders = set_minus(peers_heard(peers, STATUS_HOLDS_LOG, span),
                                            peers_heard(peers, STATUS_LACKS_STATE, span));
    /* A stale name may have led to the very machine that is to be switched off. */
    holders = set_minus(holders, peers_heard(peers, STATUS_UNLISTED, span));
    bool may_be_had = subscribers_have_state(proposer->subscribers) ||
                      !set_is_empty(peers_heard(peers, STATUS_RESTORING, span)) ||
                      !set_is_empty(peers_heard(peers, STATUS_HAS_STATE, span));
    return chain_is_established(proposer) &&
           (quorum_reached(log_membership(proposer->log)->quorums, PHASE_2, holders) ||
            followers_are_q2(proposer, holders) || !may_be_had);
}

static void reconfigure(struct proposer *proposer, link_id link, const struct command *command,
                        struct membership *wanted, const struct membership *layout) {
    uint64_t id = command->id, count = (uint64_t)wanted->acceptor_count;
    if (membership_same_layout(wanted, layout)) {
        enum stage stage = is_done(proposer) ? STAGE_DONE : STAGE_SWITCHING;
        operator_report(proposer, link, (struct progress){id, stage, count, count, 0}, NULL);
        return;
    }
    /* Or two commands could undo each other for ever, and a late repeat could undo a newer one. */
    if (command->revision < layout->revision) {
        operator_refuse(
            proposer, link, id,
            "another reconfiguration has taken effect since this one began; look at the "
            "cluster's status, and repeat this one if it is still wanted");
        return;
    }
    if (!proposer->reconfiguration.target.membership) {
        if (!roster_set(proposer->peers, &proposer->reconfiguration.target, wanted))
            return;
        proposer->reconfiguration.staged_at = proposer->context->now;
    }
    if (membership_same_layout(wanted, proposer->reconfiguration.target.membership))
        move_towards_target(proposer, link, id);
    else /* it waits to see whether another operator's goes through */
        operator_report(proposer, link, (struct progress){id, STAGE_CONTACTING, 0, count, 0}, NULL);
}

void reconfiguration_on_command(struct proposer *proposer, link_id link,
                                const struct message *message) {
    if (!operator_is_served(proposer) || !message->blob)
        return;
    struct membership *wanted = membership_decode(message->blob->bytes, message->blob->size);
    struct membership *layout = peers_layout(proposer->peers);
    if (!wanted || !wanted->proposer_count) {
        operator_refuse(proposer, link, message->command.id,
                        "the target is malformed, or has no proposer");
    } else if (layout) {
        wanted->cluster = 0; /* so that its addresses are taken as they are */
        reconfigure(proposer, link, &message->command, wanted, layout);
    }
    membership_release(wanted);
    membership_release(layout);
}
