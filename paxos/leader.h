/* The leader's term: recovery, heartbeats, and its view of the acceptors. */
#ifndef PAXOS_LEADER_H
#define PAXOS_LEADER_H

#include "paxos/peers.h"
#include "paxos/phase1.h"

struct leader {
    uint64_t ballot; /* 0 unless it leads */
    struct recovery recovery;
    uint64_t moved_at; /* the log last grew */
    bool open;         /* it has applied all that came before its term */
    bool changing;     /* its last proposal is a membership, after which its ballot is void */
    uint64_t next_index;

    struct acceptor_set live;      /* in this epoch, and answering */
    struct acceptor_set accepting; /* of those, able to vote for this ballot */
    struct acceptor_set usable;    /* of those, neither suspected nor far behind */
    bool news, has_q2;
    uint64_t outbid_since;

    uint64_t heartbeat_at, round;
    uint64_t chosen_at_heartbeat[2]; /* at the last one, and at the one before */
};

/* Takes over the recovery. */
void leader_start(struct node *node, uint64_t ballot, struct recovery recovery);
void leader_stop(struct node *node);
void leader_step(struct node *node);
void leader_on_status(struct node *node, const struct peer *peer);
void leader_note_chosen(struct node *node, const struct blob *batch);
/* Tells whoever is on this link who leads. */
void leader_greet(struct node *node, link_id link);
/* Starts a new round of heartbeats to these acceptors. */
void leader_confirm(struct node *node, struct acceptor_set set);

/* Whether it may add a batch to its chain now. */
bool leader_can_extend(const struct node *node);
/* The header for that batch. */
struct batch leader_next_header(const struct node *node, uint64_t count);
/* Proposes it, and takes over the reference. */
void leader_extend(struct node *node, struct blob *blob);
/* Whether a slot of its own is chosen, so that a Q2 of this epoch holds the log before it. */
bool leader_is_established(const struct node *node);
bool leader_is_q2(const struct node *node, struct acceptor_set set);

#endif
