#include "paxos/proposer/chain.h"

bool chain_is_empty(const struct proposer *proposer) {
    return proposer->phase2.next_slot == proposer->recovery.last_slot + 1;
}

bool chain_is_established(const struct proposer *proposer) {
    return proposer_has_recovered(proposer) &&
           log_chosen(proposer->log) > proposer->recovery.last_slot;
}

bool chain_can_extend(const struct proposer *proposer) {
    return proposer->state == PROPOSER_SERVING && phase2_has_room(proposer);
}

struct batch chain_next_header(const struct proposer *proposer, uint64_t count) {
    return (struct batch){.flags = chain_is_empty(proposer) ? BATCH_STARTS_CHAIN : 0,
                          .creator = proposer->ballot,
                          .first_index = proposer->next_index,
                          .count = count};
}

bool chain_extend(struct proposer *proposer, struct blob *blob) {
    if (!blob) {
        context_halt(proposer->context, "out of memory");
        return false;
    }
    /* A new value goes only where phase 1 found that nothing can have been chosen. */
    INVARIANT(chain_can_extend(proposer) &&
              proposer->phase2.next_slot > proposer->recovery.last_slot);
    proposer->next_index += batch_open(blob).count;
    phase2_propose(proposer, blob);
    blob_release(blob);
    return true;
}
