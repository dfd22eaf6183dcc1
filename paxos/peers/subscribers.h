/* The learners and clients that have asked this node to keep them informed. */
#ifndef PAXOS_PEERS_SUBSCRIBERS_H
#define PAXOS_PEERS_SUBSCRIBERS_H

#include "paxos/context/context.h"
#include "paxos/log/sessions.h"

struct subscriber {
    link_id link;
    int id;
    uint64_t flags, session, renewed_at;
    uint64_t awaited_slot; /* the leader owes it a prompt commit up to here */
    uint64_t told_slot;
    bool has_state;
};

struct subscribers {
    struct context *context;

    struct subscriber *items;
    size_t count, capacity;
    struct acceptor_set waiting; /* acceptors whose own node waits for what is chosen */
    uint64_t sweep_at;
    /* The links of clients that want only to know who leads. Apart, since they may be thousands. */
    struct sessions listeners;
};

void subscribers_on_ping(struct subscribers *all, link_id link, const struct message *ping);
void subscribers_drop(struct subscribers *all, link_id link);
void subscribers_step(struct subscribers *all);
void subscribers_free(struct subscribers *all);

/* Those with a member's id that are no acceptors of this epoch. NO_LINK past the last. */
int subscribers_count_former(const struct subscribers *all);
link_id subscribers_former(const struct subscribers *all, int position);
bool subscribers_have_state(const struct subscribers *all);

/* From an acceptor: a proposal, to its share of the learners; a vote, to those that are far. */
void subscribers_relay(struct subscribers *all, const struct accept *accept, struct message *value);
void subscribers_send_vote(struct subscribers *all, struct message *vote);
/* From the leader. */
void subscribers_send_heartbeat(struct subscribers *all, struct message *heartbeat);
void subscribers_tell_listeners(struct subscribers *all, struct message *news);
void subscribers_send_outlines(struct subscribers *all, struct position position,
                               const struct blob *batch);
void subscribers_commit_to_waiting(struct subscribers *all, struct position commit);
void subscribers_commit_to_rest(struct subscribers *all, struct position commit);

#endif
