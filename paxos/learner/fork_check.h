/* Compares this member's log with each acceptor's, by their running hashes. The protocol never
 * forks; an edited or rolled-back store, or a bug, may. */
#ifndef PAXOS_LEARNER_FORK_CHECK_H
#define PAXOS_LEARNER_FORK_CHECK_H

#include "paxos/learner/learner.h"

struct witness {
    link_id link;
    uint64_t incarnation;
    enum { WITNESS_UNKNOWN, WITNESS_CONFIRMS, WITNESS_CONTRADICTS } verdict;
    uint64_t verdict_slot;
    uint64_t awaited_slot; /* its hash is for a slot that this log has yet to reach */
    struct log_hash awaited;
};

struct fork_check {
    struct context *context;
    const struct log *log;
    const struct peers *peers;
    struct pings *pings;
    struct learner *learner;

    struct witness witnesses[MAX_ACCEPTORS];
    struct acceptor_set awaited, contradicting;
    uint64_t outvoted_since;
    uint64_t misfit_at; /* a chosen batch did not follow on from this log */
    bool diverged;
};

/* Puts the hash in a status, for the slot that the asker has reached if it can. */
void fork_check_testify(const struct fork_check *check, uint64_t their_chosen,
                        struct status *status);
/* Makes a peer that contradicts this log look diverged. */
void fork_check_on_status(struct fork_check *check, struct peer *peer);
void fork_check_note_misfit(struct fork_check *check, uint64_t slot);
/* Brings `diverged` up to date. */
void fork_check_step(struct fork_check *check);

#endif
