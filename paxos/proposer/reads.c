#include "paxos/proposer/proposer.h"

#include <stdlib.h>
#include <utlist.h>

enum { MAX_WAITING_READS = 4096 };

void reads_on_read(struct proposer *proposer, link_id link, const struct message *message) {
    struct reads *reads = &proposer->reads;
    /* Safety: once it has proposed the next epoch, that could start without its knowing. */
    if (proposer->state != PROPOSER_SERVING || reads->count == MAX_WAITING_READS)
        return;
    if (message->read.commits)
        proposal_queue_keep_busy(proposer);
    struct waiting_read *read = malloc(sizeof *read);
    if (!read)
        return;
    /* Safety: learners may know a slot to be chosen before the leader does, so the answer names
     * the last one proposed. Only a heartbeat sent from now on shows that it still leads. */
    *read = (struct waiting_read){.link = link,
                                  .read = {message->read.id, proposer->phase2.next_slot - 1, 0},
                                  .heartbeat = proposer->heartbeats.number + 1};
    DL_APPEND(reads->waiting, read);
    reads->count++;
}

void reads_on_status(struct proposer *proposer, const struct peer *peer) {
    const struct status *status = &peer->status;
    /* Safety: a later leader's Q1 includes a member of this Q2, which remembers its promise. */
    if (peer->id < log_membership(proposer->log)->acceptor_count &&
        status->flags & STATUS_ACCEPTS && status->epoch == log_epoch(proposer->log) &&
        status->heartbeat_ballot == proposer->ballot && phase1_admits(proposer, peer->id, status)) {
        uint64_t *confirmed = &proposer->reads.confirmed[peer->id];
        *confirmed = max_u64(*confirmed, status->heartbeat_number);
    }
}

static bool is_confirmed(const struct proposer *proposer, uint64_t heartbeat) {
    struct acceptor_set loyal = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, log_acceptors(proposer->log))
        if (proposer->reads.confirmed[id] >= heartbeat)
            set_add(&loyal, id);
    return followers_are_q2(proposer, loyal);
}

static void drop_first(struct reads *reads) {
    struct waiting_read *read = reads->waiting;
    DL_DELETE(reads->waiting, read);
    reads->count--;
    free(read);
}

void reads_step(struct proposer *proposer) {
    struct reads *reads = &proposer->reads;
    for (; reads->waiting && is_confirmed(proposer, reads->waiting->heartbeat); drop_first(reads))
        context_send(proposer->context, reads->waiting->link,
                     &(struct message){MESSAGE_READ_POINT, .read = reads->waiting->read});
    /* If this goes unanswered, the next regular heartbeat asks everyone. */
    if (reads->waiting && reads->waiting->heartbeat > proposer->heartbeats.number)
        heartbeats_confirm(proposer, phase2_pick(proposer, NO_ACCEPTORS));
}

void reads_stop(struct proposer *proposer) {
    while (proposer->reads.waiting)
        drop_first(&proposer->reads);
    proposer->reads = (struct reads){0};
}
