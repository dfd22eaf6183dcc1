/* Puts a node where its store left off. */
#include "paxos/core.h"

static bool restore_record(struct node *node, const struct store_load *load) {
    struct acceptor_record *record = &node->acceptor.record;
    if (load->acceptor && !acceptor_record_decode(record, load->acceptor))
        return false;
    if (!load->acceptor)
        *record = (struct acceptor_record){.never_founds = load->damaged || node->options.join};
    if (!record->incarnation)
        record->incarnation = random_next(&node->random) | 1;
    if (record->cluster)
        node->cluster = record->cluster;
    return true;
}

static bool restore_log(struct node *node, const struct store_load *load) {
    struct log_state state;
    learner_reset(node);
    if (load->checkpoint.state) {
        if (!log_state_decode(&state, load->checkpoint.state))
            return false;
        learner_jump(node, &state);
    }
    for (size_t i = 0; i < load->entries.count && !node->halted; i++) {
        struct entry entry = load->entries.items[i];
        if (!batch_is_sound(entry.batch, false))
            return false;
        if (entry.slot <= load->chosen) {
            if (entry.slot != node->state.slot + 1 || !learner_can_apply(node))
                return false;
            learner_apply(node, entry, true);
        } else if (ballot_epoch(entry.ballot) == node_epoch(node)) {
            struct slot *slot = window_open(&node->window, entry.slot);
            if (!slot)
                return false;
            window_vote(&node->window, slot, entry.ballot, entry.batch);
        }
    }
    return node->state.slot == load->chosen;
}

void restart_from(struct node *node, const struct store_load *load) {
    if (load->damaged)
        node_log(node, LEVEL_ERROR,
                 "acceptor %d lost its state to damage; it abstains and rebuilds from its peers",
                 node->options.id);
    if (!restore_record(node, load) || !restore_log(node, load))
        node_halt(node, "out of memory, or the stored log is not consistent");
    node->catch_up.id = node->catch_up.asked_at = 0; /* it may have asked to skip the log */
    node->snapshots.stored = load->snapshot;
    election_schedule(node, -1);
}

bool restart_would_harm(const struct node *node) {
    /* On a disk that keeps failing, it would never get as far as its own submits. */
    if (node->catch_up.streaming && client_is_waiting(node))
        return true;
    if (!node->leader.has_q2)
        return false;
    /* It would end this node's term, and without a Q1 no other could begin. */
    const struct roster *roster = &node->peers.current;
    struct acceptor_set up = roster_heard(node, roster, STATUS_SEATED, SILENCE_LIMIT);
    if (peers_list_own_acceptor(node))
        set_add(&up, node->options.id);
    return !election_is_possible(roster->membership, node_announces(node), up, up);
}
