#include "paxos/core.h"

#include <stdio.h>
#include <string.h>

#define STAGING_SPAN SECOND
/* How long a target's acceptors have to answer before it goes ahead without them, or is refused. */
#define CONTACT_SPAN (2 * SECOND)

bool steward_may_found(const struct node *node) {
    if (!node->cluster)
        return true;
    const struct slot *slot = window_at(&node->window, 1);
    const struct blob *blob = slot->ballot == node->leader.ballot
                                  ? slot->batch
                                  : recovery_batch(node, &node->leader.recovery, 1);
    return blob && batch_founds(blob, node->cluster);
}

/* The acceptors that could vote in the next epoch with next to no delay. */
static struct acceptor_set ready_in(const struct node *node, const struct roster *roster) {
    uint64_t flags = node_is_founding(node) ? STATUS_SEATED : STATUS_HOLDS_LOG;
    struct acceptor_set ready = roster_heard(node, roster, flags, SILENCE_LIMIT);
    FOR_EACH_ACCEPTOR (id, ready) {
        const struct peer *peer = roster->acceptors[id];
        if (peer->status.flags & (STATUS_RESTORING | STATUS_STALLED) ||
            (peer->status.chosen < node->leader.chosen_at_heartbeat[1] &&
             peer->slots_behind > 2 * node->options.pipeline_slots))
            set_remove(&ready, id);
    }
    return ready;
}

static bool is_viable(const struct membership *membership, struct acceptor_set set) {
    return election_is_possible(membership, membership->announce, set, set);
}

/* Takes over `next`. An acceptor that is not ready keeps its seat if it keeps its address. */
static void open_epoch(struct node *node, struct membership *next, const struct roster *roster,
                       struct acceptor_set ready, uint64_t revision) {
    const struct membership *now = node->state.membership;
    if (!next)
        return;
    next->cluster = now->epoch ? node->cluster : membership_draw_cluster(&node->random);
    next->epoch = now->epoch + 1;
    next->revision = revision;
    for (int id = 0; id < next->acceptor_count; id++) {
        bool stays =
            id < now->acceptor_count && roster->acceptors[id] == node->peers.current.acceptors[id];
        next->incarnations[id] = set_has(ready, id) ? roster->acceptors[id]->status.incarnation
                                 : stays            ? now->incarnations[id]
                                                    : 0;
    }
    leader_extend(node, batch_of_membership(leader_next_header(node, 0), next));
    membership_release(next);
}

static bool can_open_epoch(const struct node *node) {
    return leader_can_extend(node) && node->leader.has_q2 && node_epoch(node) < MAX_EPOCH;
}

static void seat_newcomers(struct node *node) {
    const struct roster *roster = &node->peers.current;
    const struct membership *membership = roster->membership;
    struct acceptor_set ready = ready_in(node, roster), newcomers = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, ready)
        if (roster->acceptors[id]->status.incarnation != membership->incarnations[id])
            set_add(&newcomers, id);
    /* The new epoch needs a new phase 1, so this would end a term that has only a Q2 left. */
    if (set_is_empty(newcomers) || !is_viable(membership, ready))
        return;
    node_log(node, LEVEL_INFO, "%s acceptors %s",
             node_is_founding(node) ? "founds the cluster with" : "seats",
             node_list_ids(newcomers).text);
    open_epoch(node, peers_layout(node), roster, ready, membership->revision);
}

void steward_step(struct node *node) {
    struct steward *steward = &node->steward;
    if (steward->target.membership && node_due(node, steward->asked_at + STAGING_SPAN))
        roster_clear(node, &steward->target);
    if (steward->news && can_open_epoch(node)) {
        steward->news = false;
        seat_newcomers(node);
    }
}

void steward_stop(struct node *node) {
    roster_clear(node, &node->steward.target);
}

static void report(struct node *node, link_id link, struct progress progress, const char *reason) {
    struct message message = {MESSAGE_PROGRESS, .progress = progress,
                              .blob = reason ? blob_copy(reason, strlen(reason)) : NULL};
    node_send(node, link, &message);
    blob_release(message.blob);
}

static void refuse(struct node *node, link_id link, uint64_t id, const char *reason) {
    report(node, link, (struct progress){.id = id, .stage = STAGE_REFUSED}, reason);
}

static bool proposer_is_up(const struct node *node, const struct roster *roster, int id) {
    const struct peer *peer = roster->proposers[id];
    return peer_is_heard(node, peer, SILENCE_LIMIT) && peer->id == id &&
           peer->status.flags & STATUS_PROPOSER && peer->status.epoch == node_epoch(node);
}

/* Pings the target's members, and returns whether one of its proposers could lead. */
static bool contact(struct node *node, const struct roster *target) {
    bool proposer = false;
    for (int id = 0; id < target->membership->acceptor_count; id++)
        survey_ping(node, target->acceptors[id]);
    for (int id = 0; id < target->membership->proposer_count; id++) {
        if (target->proposers[id] != target->acceptors[id])
            survey_ping(node, target->proposers[id]);
        proposer |= proposer_is_up(node, target, id);
    }
    return proposer;
}

/* The target's acceptors that answer, however far behind, and how far the last one is. */
static struct acceptor_set answering(const struct node *node, const struct roster *target,
                                     uint64_t *values_behind) {
    struct acceptor_set set = NO_ACCEPTORS;
    for (int id = 0; id < target->membership->acceptor_count; id++) {
        const struct peer *peer = target->acceptors[id];
        if (!peer_is_heard(node, peer, SILENCE_LIMIT) || peer->id != id ||
            !(peer->status.flags & STATUS_HOLDS_LOG))
            continue;
        set_add(&set, id);
        *values_behind = max_u64(
            *values_behind, node->state.index - min_u64(peer->status.index, node->state.index));
    }
    return set;
}

/* A seat whose node goes by another id would stay empty, as when an operator renumbers a file. */
static bool refuse_misnumbered(struct node *node, link_id link, uint64_t id,
                               struct peer *const *seats, int count) {
    for (int seat = 0; seat < count; seat++) {
        if (!peer_is_heard(node, seats[seat], SILENCE_LIMIT) || seats[seat]->id == seat)
            continue;
        char reason[256];
        snprintf(reason, sizeof reason,
                 "the target gives id %d to the running member %d, but a member keeps its id; "
                 "start a new member %d on another port, with `join yes`, and name that instead",
                 seat, seats[seat]->id, seat);
        refuse(node, link, id, reason);
        return true;
    }
    return false;
}

static void move_towards_target(struct node *node, link_id link, uint64_t id) {
    struct steward *steward = &node->steward;
    const struct roster *target = &steward->target;
    const struct membership *membership = target->membership;
    if (refuse_misnumbered(node, link, id, target->acceptors, membership->acceptor_count) ||
        refuse_misnumbered(node, link, id, target->proposers, membership->proposer_count)) {
        steward_stop(node);
        return;
    }
    struct progress progress = {.id = id, .needed = (uint64_t)membership->acceptor_count};
    bool has_proposer = contact(node, target);
    struct acceptor_set up = answering(node, target, &progress.values_behind);
    struct acceptor_set ready = ready_in(node, target);
    /* One that a crash could put back before this epoch would not know where to fetch the log. */
    FOR_EACH_ACCEPTOR (member, ready)
        if (target->acceptors[member]->status.durable < node->leader.recovery.floor)
            set_remove(&ready, member);
    bool all_up = set_equals(up, set_of_first(membership->acceptor_count));
    bool waited = !node_within(node, steward->staged_at, CONTACT_SPAN);
    progress.ready = (uint64_t)set_size(ready);
    progress.stage = all_up || waited ? STAGE_CATCHING_UP : STAGE_CONTACTING;
    steward->asked_at = node->now;
    if (waited && (!is_viable(membership, up) || (set_equals(ready, up) && !has_proposer))) {
        char reason[sizeof(struct id_list) + 256];
        snprintf(reason, sizeof reason,
                 "the target has no live %s (its acceptors that answer: %s); start the new "
                 "members first, with `join yes` and the same cluster-name",
                 is_viable(membership, up) ? "proposer" : "quorum", node_list_ids(up).text);
        refuse(node, link, id, reason);
        steward_stop(node);
        return;
    }
    if ((all_up || waited) && set_equals(ready, up) && has_proposer && can_open_epoch(node)) {
        node_log(node, LEVEL_INFO, "moves the cluster to a membership of %d acceptors",
                 membership->acceptor_count);
        progress.stage = STAGE_SWITCHING;
        open_epoch(node, membership_copy(membership), target, ready,
                   node->state.membership->revision + 1);
    }
    report(node, link, progress, NULL);
}

static void reconfigure(struct node *node, link_id link, const struct command *command,
                        struct membership *wanted, const struct membership *layout) {
    struct steward *steward = &node->steward;
    uint64_t id = command->id, count = (uint64_t)wanted->acceptor_count;
    if (membership_same_layout(wanted, layout)) {
        enum stage stage = leader_is_established(node) ? STAGE_DONE : STAGE_SWITCHING;
        report(node, link, (struct progress){id, stage, count, count, 0}, NULL);
        return;
    }
    /* Or two commands could undo each other for ever, and a late repeat could undo a newer one. */
    if (command->revision < layout->revision) {
        refuse(node, link, id,
               "another reconfiguration has taken effect since this one began; look at the "
               "cluster's status, and repeat this one if it is still wanted");
        return;
    }
    if (!steward->target.membership) {
        if (!roster_set(node, &steward->target, wanted))
            return;
        steward->staged_at = node->now;
    }
    if (membership_same_layout(wanted, steward->target.membership))
        move_towards_target(node, link, id);
    else /* it waits to see whether another operator's goes through */
        report(node, link, (struct progress){id, STAGE_CONTACTING, 0, count, 0}, NULL);
}

static bool takes_commands(const struct node *node) {
    return node->leader.open && node->leader.has_q2 && !node->leader.changing &&
           !node_is_founding(node);
}

void steward_on_reconfigure(struct node *node, link_id link, const struct message *message) {
    if (!takes_commands(node) || !message->blob)
        return;
    struct membership *wanted = membership_decode(message->blob->bytes, message->blob->size);
    struct membership *layout = peers_layout(node);
    if (!wanted || !wanted->proposer_count) {
        refuse(node, link, message->command.id, "the target is malformed, or has no proposer");
    } else if (layout) {
        wanted->cluster = 0; /* so that its addresses are taken as they are */
        reconfigure(node, link, &message->command, wanted, layout);
    }
    membership_release(wanted);
    membership_release(layout);
}

static int best_successor(const struct node *node) {
    const struct roster *roster = &node->peers.current;
    int best = -1;
    for (int id = 0; id < roster->membership->proposer_count; id++)
        if (id != node->options.id && proposer_is_up(node, roster, id) &&
            (best < 0 ||
             (roster->proposers[best]->status.chosen < node->leader.chosen_at_heartbeat[1] &&
              roster->proposers[id]->slots_behind < roster->proposers[best]->slots_behind)))
            best = id;
    return best;
}

void steward_on_transfer(struct node *node, link_id link, const struct message *message) {
    const struct roster *roster = &node->peers.current;
    const struct command *command = &message->command;
    if (!takes_commands(node))
        return;
    if (command->proposer == (uint64_t)node->options.id) {
        report(node, link, (struct progress){.id = command->id, .stage = STAGE_DONE}, NULL);
        return;
    }
    if (command->proposer != NO_ID &&
        command->proposer >= (uint64_t)roster->membership->proposer_count) {
        refuse(node, link, command->id, "the cluster has no proposer with that id");
        return;
    }
    int successor = command->proposer == NO_ID ? best_successor(node) : (int)command->proposer;
    struct acceptor_set seated = roster_heard(node, roster, STATUS_SEATED, SILENCE_LIMIT);
    const char *obstacle = NULL;
    if (successor < 0 || !proposer_is_up(node, roster, successor))
        obstacle = "the proposer that would take over is not up";
    else if (!election_is_possible(roster->membership, node_announces(node), seated,
                                   node->leader.accepting))
        obstacle = "too few acceptors are up to elect another leader";
    struct steward *steward = &node->steward;
    if (!node_within(node, steward->transfer_at, SILENCE_LIMIT))
        steward->transfer_since = node->now;
    steward->transfer_at = node->now;
    /* A node that has just restarted may be up though this one has yet to hear from it. */
    if (obstacle && (roster->membership->proposer_count == 1 ||
                     !node_within(node, steward->transfer_since, SILENCE_LIMIT))) {
        refuse(node, link, command->id, obstacle);
    } else if (!obstacle) {
        node_send(node, roster->proposers[successor]->link,
                  &(struct message){MESSAGE_TAKE_OVER, .position = {node->leader.ballot, 0}});
        report(node, link, (struct progress){.id = command->id, .stage = STAGE_SWITCHING}, NULL);
    }
}
