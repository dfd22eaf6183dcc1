#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

#include <stdlib.h>

static struct entry *vote_at(const struct proposer *proposer, uint64_t slot) {
    return &proposer->recovery.votes[slot & (proposer->log->window.capacity - 1)];
}

bool recovery_start(struct proposer *proposer) {
    struct entry *votes = calloc(proposer->log->window.capacity, sizeof *votes);
    proposer->recovery = (struct recovery){.floor = log_chosen(proposer->log), .votes = votes};
    return votes != NULL;
}

void recovery_note_vote(struct proposer *proposer, struct entry vote) {
    struct entry *kept = vote_at(proposer, vote.slot);
    /* Every vote is within half a window of its acceptor's prefix, and so of the floor. Where two
     * meet in the ring, the lower slot is therefore below the floor. */
    if (vote.slot < kept->slot)
        return;
    /* Safety: if a value was chosen, the vote with the highest ballot holds it (Theorem 2). */
    if (vote.slot == kept->slot && vote.ballot <= kept->ballot)
        return;
    blob_retain(vote.batch);
    blob_release(kept->batch);
    *kept = vote;
    proposer->recovery.last_slot = max_u64(proposer->recovery.last_slot, vote.slot);
}

/* Safety: an acceptor reports no votes within its chosen prefix, so nothing is proposed there. */
void recovery_raise_floor(struct proposer *proposer, uint64_t chosen) {
    proposer->recovery.floor = max_u64(proposer->recovery.floor, chosen);
}

struct blob *recovery_batch(const struct proposer *proposer, uint64_t slot) {
    const struct entry *vote = proposer->recovery.votes ? vote_at(proposer, slot) : NULL;
    return vote && vote->slot == slot ? vote->batch : NULL;
}

void recovery_drop_votes(struct proposer *proposer) {
    struct recovery *recovery = &proposer->recovery;
    for (uint64_t i = 0; recovery->votes && i < proposer->log->window.capacity; i++)
        blob_release(recovery->votes[i].batch);
    free(recovery->votes);
    recovery->votes = NULL;
}

/* Safety: a slot in which no member of the Q1 voted has chosen nothing, and only there is the
 * proposer free (section 2). */
static void propose_again(struct proposer *proposer) {
    const struct phase2 *phase2 = &proposer->phase2;
    while (phase2->next_slot <= proposer->recovery.last_slot && phase2_has_room(proposer)) {
        struct blob *batch = blob_retain(recovery_batch(proposer, phase2->next_slot));
        if (!batch)
            batch = batch_no_op(0);
        if (!batch) {
            context_halt(proposer->context, "out of memory");
            return;
        }
        phase2_propose(proposer, batch);
        blob_release(batch);
    }
}

enum recovery_verdict recovery_step(struct proposer *proposer) {
    const struct recovery *recovery = &proposer->recovery;
    if (log_chosen(proposer->log) < recovery->floor) {
        /* Whoever had those slots is gone. Another phase 1 will find them as votes. */
        uint64_t limit =
            2 * peers_silence_limit(proposer->peers) + 4 * peers_slowest_us(proposer->peers);
        bool stuck = is_due(proposer->context, recovery->moved_at + limit) &&
                     !context_is_receiving(proposer->context, NO_LINK, limit);
        return stuck ? RECOVERY_STUCK : RECOVERY_GOING;
    }
    propose_again(proposer);
    bool done = log_chosen(proposer->log) >= recovery->last_slot && phase2_has_room(proposer);
    return done ? RECOVERY_DONE : RECOVERY_GOING;
}
