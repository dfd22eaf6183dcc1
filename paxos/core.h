/* The whole of a node. Only the files in this folder see it: they tell each role what another did.
 * A part holds pointers to the parts below it, and writes only its own fields. */
#ifndef PAXOS_CORE_H
#define PAXOS_CORE_H

#include "paxos/acceptor/acceptor.h"
#include "paxos/acceptor/log_server.h"
#include "paxos/client/barrier.h"
#include "paxos/client/client.h"
#include "paxos/client/command.h"
#include "paxos/learner/fork_check.h"
#include "paxos/proposer/proposer.h"

struct node {
    struct context context;
    bool started;
    uint64_t foreign_logged_at;
    uint64_t expected_cluster;
    uint64_t reported_fence;

    struct log log;
    struct peers peers;
    struct detector detector;
    struct pings pings;
    struct subscribers subscribers;
    struct journal journal;

    struct learner learner;

    struct fork_check fork_check;
    struct catch_up catch_up;
    struct delivery delivery;
    struct snapshots snapshots;

    struct acceptor acceptor;
    struct log_server log_server;

    struct client client;
    struct barrier barrier;
    struct commands commands;

    struct proposer proposer;
};

/* dispatch.c */
void dispatch_message(struct node *node, link_id link, const struct message *message);

/* apply.c: what the roles must hear, and in which order, when the log moves. */
void apply_chosen(struct node *node);
/* False if the log cannot take it. */
bool apply_entry(struct node *node, struct entry entry, bool stored);
void apply_fetched(struct node *node);
/* Goes on from another state, which it takes over; or from an empty log. */
void apply_state(struct node *node, const struct log_state *state);
void apply_empty_log(struct node *node);
/* For a plain client, which may pass over all that holds none of its values. */
void apply_heartbeat(struct node *node, const struct heartbeat *heartbeat);
void apply_receipt(struct node *node, const struct receipt *receipt);
void node_lose_leader(struct node *node);
void node_note_new_members(struct node *node);

/* restart.c: puts the node where its store left off. */
void restart_from(struct node *node, const struct store_load *load);
/* Whether a node whose store has failed does better to go on without it for now. */
bool restart_would_harm(const struct node *node);

/* view.c */
struct status view_own_status(const struct node *node);

#endif
