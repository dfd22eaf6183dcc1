/* The members that this node dials, and what each last said. */
#ifndef PAXOS_PEERS_H
#define PAXOS_PEERS_H

#include "paxos/node.h"

struct peer {
    link_id link;
    struct address address;
    int references;
    bool unreachable;
    int id; /* what it calls itself */
    struct status status;
    uint64_t heard_at; /* when that status came */
    uint64_t asked_at; /* when the latest question that it answered was sent */
    uint64_t round_trip_us, best_round_trip_us;
    uint64_t chosen, chosen_at; /* its chosen prefix, from any message, and when that came */
    uint64_t slots_behind;      /* this node, when its status came */
    uint64_t suspected_at;      /* it was slow to promise or vote */
    uint64_t shunned_at;        /* it failed to serve the log */
    struct peer *next;
};

/* A membership with a peer for each seat. A replica's two seats share one. */
struct roster {
    struct membership *membership; /* NULL when the roster is empty */
    struct peer *acceptors[MAX_ACCEPTORS], *proposers[MAX_PROPOSERS];
};

struct peers {
    struct peer self; /* heads the list */
    struct roster current;
    struct roster newest; /* the highest epoch heard of, which catching up may not have reached */
};

/* False, with the node halted, when memory is short. */
bool roster_set(struct node *node, struct roster *roster, struct membership *membership);
void roster_clear(struct node *node, struct roster *roster);
/* The acceptors that answered lately under their own id, in this epoch, with all these flags. */
struct acceptor_set roster_heard(const struct node *node, const struct roster *roster,
                                 uint64_t flags, uint64_t span);

/* Follows the log's membership. */
void peers_enter_epoch(struct node *node);
void peers_on_members(struct node *node, link_id link, const struct message *message);
void peers_free(struct node *node);

/* A copy of the current membership, with the addresses that are really dialled. */
struct membership *peers_layout(const struct node *node);
const struct address *peers_address(const struct node *node, const struct membership *membership,
                                    bool proposer, int id);

struct peer *peers_find(struct node *node, link_id link);
/* The proposer that owns the ballot, or NULL if its epoch is not known. */
struct peer *peers_owner(const struct node *node, uint64_t ballot);
bool peer_is_heard(const struct node *node, const struct peer *peer, uint64_t span);
/* Whether the current membership has this node's address in its seat. */
bool peers_list_own_acceptor(const struct node *node);
bool peers_list_own_proposer(const struct node *node);

/* Lets the picker choose among `usable`. Empty if they hold no quorum. */
struct acceptor_set peers_pick(struct node *node, const struct picker *picker, enum phase phase,
                               struct acceptor_set usable, struct acceptor_set asked, int group);
/* The longest that a live acceptor takes to receive, write and answer. */
uint64_t peers_slowest_us(const struct node *node);
void peers_suspect(struct node *node, struct acceptor_set set);
struct acceptor_set peers_unsuspected(const struct node *node, struct acceptor_set set);
void peers_send_each(struct node *node, struct acceptor_set set, struct message *message);

#endif
