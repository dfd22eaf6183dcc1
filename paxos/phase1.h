/* Phase 1, once for all slots: gathers promises, and the votes that must be proposed again. */
#ifndef PAXOS_PHASE1_H
#define PAXOS_PHASE1_H

#include "paxos/format/announcements.h"
#include "paxos/node.h"

/* What a completed phase 1 leaves for the leader. */
struct recovery {
    uint64_t floor;      /* slots up to here are chosen, and are fetched */
    uint64_t last_slot;  /* those after it, up to here, are proposed again */
    struct entry *votes; /* the highest for each slot, in a ring as large as the window */
};

struct phase1 {
    uint64_t ballot;             /* 0 unless it is running */
    struct acceptor_set willing; /* they granted the poll */
    struct acceptor_set asked, promised, seated;
    uint64_t next_slot[MAX_ACCEPTORS]; /* of the page awaited from each */
    uint64_t started_at, moved_at, asked_at, timeout;
    struct announcements announcements;
    struct recovery recovery;
};

void phase1_start(struct node *node, uint64_t ballot, struct acceptor_set willing);
void phase1_stop(struct node *node);
void phase1_on_promise(struct node *node, link_id link, const struct message *message);
void phase1_step(struct node *node);

/* NULL if no acceptor voted in that slot. */
struct blob *recovery_batch(const struct node *node, const struct recovery *recovery,
                            uint64_t slot);
void recovery_clear(const struct node *node, struct recovery *recovery);

#endif
