#include "paxos/core.h"

static struct acceptor_set smallest_quorum(struct node *node, enum phase phase,
                                           struct acceptor_set among) {
    /* All of an announced set must vote, so a picker's spare members are left out. */
    struct acceptor_set picked =
        peers_pick(node, &node->options.picker, phase, among, NO_ACCEPTORS, 0);
    return peers_pick(node, picker_builtin("fastest"), phase, picked, NO_ACCEPTORS, 0);
}

static bool serves(const struct node *node, struct acceptor_set set, enum phase phase,
                   struct acceptor_set among) {
    return set_covers(among, set) && quorum_reached(node->state.membership->quorums, phase, set);
}

/* A healthy Q2, else any live one, else a live Q1; and at each level, no needless change. */
static struct acceptor_set best_set(struct node *node) {
    const struct announcer *announcer = &node->announcer;
    const struct {
        enum phase phase;
        struct acceptor_set among;
    } levels[] = {{PHASE_2, node->leader.usable},
                  {PHASE_2, node->leader.accepting},
                  {PHASE_1, node->leader.accepting}};
    for (size_t i = 0; i < sizeof levels / sizeof *levels; i++) {
        if (serves(node, announcer->current, levels[i].phase, levels[i].among))
            return announcer->current;
        if (serves(node, announcer->next, levels[i].phase, levels[i].among))
            return announcer->next;
        struct acceptor_set set = smallest_quorum(node, levels[i].phase, levels[i].among);
        if (!set_is_empty(set))
            return set;
    }
    return announcer->current;
}

static void retire_earlier(struct node *node) {
    struct announcer *announcer = &node->announcer;
    if (announcer->retired_number == announcer->current_number ||
        !set_covers(node->leader.accepting, announcer->current))
        return;
    FOR_EACH_ACCEPTOR (id, announcer->current)
        if (node->peers.current.acceptors[id]->status.durable < announcer->earlier_slot)
            return;
    announcer->retired_number = announcer->current_number;
    announcer->retired_slot = announcer->earlier_slot;
    node->leader.heartbeat_at = 0;
}

void announcer_review(struct node *node) {
    struct announcer *announcer = &node->announcer;
    if (!node_announces(node))
        return;
    retire_earlier(node);
    struct acceptor_set best = best_set(node);
    /* One that is under way may be recorded already, and only a later one can retire it. */
    struct acceptor_set latest =
        set_is_empty(announcer->next) ? announcer->current : announcer->next;
    if (!set_equals(best, latest) &&
        quorum_is_majority(node->leader.accepting, node->state.membership->registry)) {
        announcer->next = best;
        announcer->next_number++;
        announcer->recorded_by = NO_ACCEPTORS;
        announcer->asked_at = 0;
        node_log(node, LEVEL_DEBUG, "is announcing acceptors %s", node_list_ids(best).text);
    }
}

void announcer_on_announced(struct node *node, link_id link, const struct message *message) {
    (void)link;
    struct announcer *announcer = &node->announcer;
    const struct membership *membership = node->state.membership;
    if (set_is_empty(announcer->next) || message->announce.ballot != node->leader.ballot ||
        message->announce.number != announcer->next_number)
        return;
    set_add(&announcer->recorded_by, message->from);
    if (!quorum_is_majority(announcer->recorded_by, membership->registry))
        return;
    announcer->current = announcer->next;
    announcer->current_number = announcer->next_number;
    announcer->next = NO_ACCEPTORS;
    announcer->earlier_slot = max_u64(node->phase2.next_slot - 1, node->leader.recovery.last_slot);
    node_log(node, LEVEL_INFO,
             quorum_reached(membership->quorums, PHASE_2, announcer->current)
                 ? "announced acceptors %s as its Q2"
                 : "no Q2 is alive: announced acceptors %s in its place",
             node_list_ids(announcer->current).text);
    node->leader.news = true;
    node->leader.heartbeat_at = 0;
    phase2_ask_again(node, node_everyone(node));
}

void announcer_step(struct node *node) {
    struct announcer *announcer = &node->announcer;
    if (set_is_empty(announcer->next) ||
        (announcer->asked_at && !node_due(node, announcer->asked_at + 2 * phase2_timeout(node))))
        return;
    announcer->asked_at = node->now;
    struct message message = {
        MESSAGE_ANNOUNCE,
        .announce = {node->leader.ballot, announcer->next_number, announcer->next}};
    peers_send_each(node, set_minus(node->state.membership->registry, announcer->recorded_by),
                    &message);
    node_due(node, node->now + 2 * phase2_timeout(node));
}
