/* Puts a node where its store left off. */
#include "paxos/core.h"

static bool restore_record(struct node *node, const struct store_load *load) {
    struct acceptor_record *record = &node->acceptor.record;
    if (load->acceptor && !acceptor_record_decode(record, load->acceptor))
        return false;
    if (!load->acceptor)
        *record = (struct acceptor_record){.token = random_next(&node->random) | 1,
                                           .never_founds = load->damaged || node->options.join};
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
    node->snapshots.stored = load->snapshot;
    election_schedule(node, -1);
}
