#include "paxos/core.h"

/* Safety: while its store would not open, the node may have taken up with another cluster, and its
 * application with that log. */
static void take_stored_cluster(struct context *context, uint64_t stored) {
    if (cluster_precedes(context->cluster, stored))
        context->cluster = stored;
    if (stored == context->cluster || cluster_precedes(stored, context->cluster))
        return;
    struct error why;
    error_set(&why,
              "its store is of cluster %08" PRIx64 ", but while that would not open, the node "
              "followed cluster %08" PRIx64 ": decide which is real, and start the node again",
              stored, context->cluster);
    context_halt(context, why.text);
}

static bool restore_record(struct node *node, const struct store_load *load) {
    if (!acceptor_load_record(&node->acceptor, load))
        return false;
    take_stored_cluster(&node->context, node->acceptor.record.cluster);
    return !node->context.halted;
}

static bool restore_entry(struct node *node, struct entry entry, bool chosen) {
    if (!batch_is_sound(entry.batch, false))
        return false;
    if (!chosen)
        return acceptor_load_vote(&node->acceptor, entry);
    if (entry.slot != log_chosen(&node->log) + 1 || !learner_can_apply(&node->learner))
        return false;
    return apply_entry(node, entry, true);
}

static bool restore_log(struct node *node, const struct store_load *load) {
    apply_empty_log(node);
    if (load->checkpoint.state) {
        struct log_state state;
        if (!log_state_decode(&state, load->checkpoint.state))
            return false;
        if (state.hash.first_slot)
            journal_allow_hash(&node->journal);
        apply_state(node, &state);
    }
    for (size_t i = 0; i < load->entries.count && !node->context.halted; i++) {
        struct entry entry = load->entries.items[i];
        if (!restore_entry(node, entry, entry.slot <= load->chosen))
            return false;
    }
    return log_chosen(&node->log) == load->chosen;
}

void restart_from(struct node *node, const struct store_load *load) {
    struct context *context = &node->context;
    if (load->damaged)
        context_log(context, LEVEL_ERROR,
                    "acceptor %d lost its state to damage; it abstains and rebuilds from its peers",
                    context->options.id);
    if (!restore_record(node, load) || !restore_log(node, load))
        context_halt(context, "out of memory, or the stored log is not consistent");
    catch_up_cancel(&node->catch_up); /* it may have asked to skip the log */
    snapshots_note_stored(&node->snapshots, load->snapshot);
    proposer_schedule(&node->proposer, -1);
    journal_loaded(&node->journal, load);
}

bool restart_would_harm(const struct node *node) {
    /* On a disk that keeps failing, it would never get as far as its own submits. */
    if (node->catch_up.streaming && client_is_waiting(&node->client))
        return true;
    if (!node->proposer.followers.has_q2)
        return false;
    /* It would end this node's leadership, and without a Q1 no other could begin. */
    struct acceptor_set up =
        peers_heard(&node->peers, STATUS_SEATED, peers_silence_limit(&node->peers));
    if (peers_list_own_acceptor(&node->peers))
        set_add(&up, node->context.options.id);
    return !membership_can_elect(log_membership(&node->log), log_announces(&node->log), up, up);
}
