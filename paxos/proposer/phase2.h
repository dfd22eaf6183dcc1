/* Phase 2: a pipeline of proposals, each sent to a picked Q2 and to others if that stays silent. */
#ifndef PAXOS_PROPOSER_PHASE2_H
#define PAXOS_PROPOSER_PHASE2_H

#include "paxos/proposer/retries.h"

struct proposer;

struct proposal {
    struct blob *batch;
    struct acceptor_set asked;
    uint64_t proposed_at;
};

struct phase2 {
    struct proposal *ring; /* of options.pipeline_slots */
    uint64_t first_slot, next_slot;
    size_t bytes;
    bool names_incarnations;
    uint64_t waiting_since; /* for the first slot */
    unsigned timeouts;
    struct retries retries;
    uint64_t latency_us, longest_timeout;
    uint64_t relay_us; /* to relays that no commit waits for; the learners must wait for them */
    uint64_t told_promptly, told_all, told_all_at; /* how far commits have gone out */
    uint64_t batches, widenings;                   /* over all ballots */
};

bool phase2_start(struct proposer *proposer, uint64_t first_slot);
void phase2_stop(struct proposer *proposer);
bool phase2_has_room(const struct proposer *proposer);
/* A Q2 that includes those counted on already; everyone if no Q2 looks healthy. */
struct acceptor_set phase2_pick(struct proposer *proposer, struct acceptor_set counted_on);
/* In the next slot. */
void phase2_propose(struct proposer *proposer, struct blob *batch);
/* Stops counting on these acceptors' answers, and asks whoever is needed instead. */
void phase2_ask_again(struct proposer *proposer, struct acceptor_set lost);
/* The acceptors that can vote have changed, and these are new among them. */
void phase2_note_joined(struct proposer *proposer, struct acceptor_set joined);
void phase2_note_chosen(struct proposer *proposer);
/* Tells everyone how far the log is chosen, if this node leads. */
void phase2_commit_now(struct proposer *proposer);
void phase2_step(struct proposer *proposer);
uint64_t phase2_timeout(const struct proposer *proposer);

#endif
