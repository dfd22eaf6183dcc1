/* What phase 1 found of earlier ballots, and a new leader's work on it. */
#ifndef PAXOS_PROPOSER_RECOVERY_H
#define PAXOS_PROPOSER_RECOVERY_H

#include "paxos/node.h"

struct proposer;

struct recovery {
    uint64_t floor;      /* slots up to here are chosen, and are fetched */
    uint64_t last_slot;  /* those after it, up to here, are proposed again */
    struct entry *votes; /* the highest for each slot, in a ring as large as the window */
    uint64_t moved_at;   /* the log last grew */
};

enum recovery_verdict { RECOVERY_GOING, RECOVERY_DONE, RECOVERY_STUCK };

/* False when memory is short. */
bool recovery_start(struct proposer *proposer);
void recovery_note_vote(struct proposer *proposer, struct entry vote);
void recovery_raise_floor(struct proposer *proposer, uint64_t chosen);
/* NULL if no acceptor voted in that slot. */
struct blob *recovery_batch(const struct proposer *proposer, uint64_t slot);
enum recovery_verdict recovery_step(struct proposer *proposer);
void recovery_drop_votes(struct proposer *proposer);

#endif
