/* Gives stores their seats: all at once in a founding, and later each that is new or was lost. */
#include "paxos/proposer/proposer.h"

bool bootstrap_may_found(const struct proposer *proposer) {
    const struct log *log = proposer->log;
    if (proposer->context->cluster == log_membership(log)->cluster)
        return true;
    const struct slot *slot = window_at(&log->window, log_chosen(log) + 1);
    const struct blob *blob = slot->ballot == proposer->ballot
                                  ? slot->batch
                                  : recovery_batch(proposer, log_chosen(log) + 1);
    return blob && batch_founds(blob, proposer->context->cluster);
}

static void seat_newcomers(struct proposer *proposer) {
    const struct roster *roster = &proposer->peers->current;
    const struct membership *membership = roster->membership;
    struct acceptor_set ready = epochs_ready_in(proposer, roster), newcomers = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, ready)
        if (roster->acceptors[id]->status.incarnation != membership->incarnations[id])
            set_add(&newcomers, id);
    /* The new epoch needs a new phase 1, so this would unseat a leader with only a Q2 left. */
    if (set_is_empty(newcomers) || !epochs_viable(membership, ready))
        return;
    context_log(proposer->context, LEVEL_INFO, "%s acceptors %s",
                log_is_founding(proposer->log) ? "founds the cluster with" : "seats",
                list_ids(newcomers).text);
    epochs_propose(proposer, peers_layout(proposer->peers), roster, ready, membership->revision);
}

void bootstrap_step(struct proposer *proposer) {
    if (!proposer->seats_may_be_due || !epochs_can_propose(proposer))
        return;
    proposer->seats_may_be_due = false;
    seat_newcomers(proposer);
}
