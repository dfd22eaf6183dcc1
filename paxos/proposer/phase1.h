/* Phase 1, once for all slots: gathers promises, and with them the votes to propose again. */
#ifndef PAXOS_PROPOSER_PHASE1_H
#define PAXOS_PROPOSER_PHASE1_H

#include "paxos/format/announcements.h"
#include "paxos/proposer/retries.h"

struct proposer;

struct phase1 {
    struct acceptor_set willing; /* they granted the pre-vote */
    struct acceptor_set asked;   /* and have not refused, or lost the request */
    struct acceptor_set promised, seated;
    struct retries retries;
    uint64_t next_slot[MAX_ACCEPTORS];    /* of the page awaited from each */
    uint64_t incarnations[MAX_ACCEPTORS]; /* that promised; 0 from release 1.0.0 */
    uint64_t started_at, moved_at, asked_at, timeout;
    uint64_t longest_wait; /* for any promise */
    struct announcements announcements;
};

void phase1_start(struct proposer *proposer, struct acceptor_set willing);
/* True once phase 1 is complete. */
bool phase1_on_promise(struct proposer *proposer, link_id link, const struct message *message);
/* Whether the acceptor with this status may vote under the ballot that has won phase 1. */
bool phase1_admits(const struct proposer *proposer, int id, const struct status *status);
/* False if it cannot succeed any more. */
bool phase1_step(struct proposer *proposer);

#endif
