/* The members that this node dials, and what each last said. */
#ifndef PAXOS_PEERS_PEERS_H
#define PAXOS_PEERS_PEERS_H

#include "paxos/log/log.h"

struct peer {
    link_id link;
    struct address address;
    int references;
    bool unreachable;
    int id; /* what it calls itself */
    struct status status;
    uint64_t heard_at;         /* when that status came */
    uint64_t asked_at;         /* when the latest question that it answered was sent */
    uint64_t unanswered_since; /* the first ping after that status; 0 if none was sent */
    uint64_t dialled_at;
    uint64_t round_trip_us, best_round_trip_us;
    uint64_t path_us;         /* the best of late: what the way takes without queues */
    struct blob *round_trips; /* its own, if it was asked for them */
    uint64_t up_since;
    unsigned absences;          /* of late */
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

/* Seats, by id, whose holders are at the config file's address instead of the stored one. */
struct moves {
    struct acceptor_set acceptors, proposers;
};

struct peers {
    struct context *context;
    const struct log *log;

    struct peer self; /* heads the list */
    struct roster current;
    struct roster newest; /* the highest epoch heard of, which catching up may not have reached */
    bool far;             /* some member is, so that bytes may take long to cross a link */
    struct roster probed; /* for node_probe */
    unsigned silence_doublings;
    bool has_old_members; /* some that answer run release 1.0.0 */

    /* For relocation.c. */
    struct moves moves;
    struct roster as_stored, as_filed;
    bool may_relocate;
    uint64_t reviewed_at, moved_at;
};

/* False, with the node halted, when memory is short. */
bool roster_set(struct peers *peers, struct roster *roster, struct membership *membership);
bool roster_set_unmoved(struct peers *peers, struct roster *roster, struct membership *membership);
void roster_clear(struct peers *peers, struct roster *roster);
/* The acceptors that answered lately under their own id, in this epoch, with all these flags. */
struct acceptor_set roster_heard(const struct peers *peers, const struct roster *roster,
                                 uint64_t flags, uint64_t span);
/* The same, of the current roster. */
struct acceptor_set peers_heard(const struct peers *peers, uint64_t flags, uint64_t span);

/* Both return whether the newest membership now has other members or quorums. */
bool peers_enter_epoch(struct peers *peers);
bool peers_on_members(struct peers *peers, const struct message *message);
void peers_free(struct peers *peers);

/* The membership itself, or the config file where that overrides its addresses. */
const struct membership *peers_address_book(const struct peers *peers,
                                            const struct membership *membership);
/* A copy of the current membership, with the addresses of its address book. */
struct membership *peers_layout(const struct peers *peers);
/* The one that is dialled. */
const struct address *peers_address(const struct peers *peers, const struct membership *membership,
                                    bool proposer, int id);

struct peer *peers_find(struct peers *peers, link_id link);
/* The proposer that owns the ballot, or NULL if its epoch is not known. */
struct peer *peers_owner(const struct peers *peers, uint64_t ballot);
/* Whether the current membership has this node's address in its seat. */
bool peers_list_own_acceptor(const struct peers *peers);
bool peers_list_own_proposer(const struct peers *peers);
/* Whether this node has a member's role, but the newest membership does not name it. */
bool peers_omit_self(const struct peers *peers);
/* Whether the peer has a seat, and its last status came from a node that holds none of its seats.
 */
bool peers_is_impostor(const struct peers *peers, const struct peer *peer);
/* Whether every member has been heard to run release 1.1.0 or later. */
bool peers_are_upgraded(const struct peers *peers);
/* The acceptors that have answered since the last time that all were pinged. */
struct acceptor_set peers_within_reach(const struct peers *peers);
void peers_send_each(struct peers *peers, struct acceptor_set set, struct message *message);

/* Clients that go by the stored addresses cannot reach such a one, so it leads only if it must. */
static inline bool peers_proposer_has_moved(const struct peers *peers, int id) {
    return id < MAX_PROPOSERS && set_has(peers->moves.proposers, id);
}
static inline uint64_t peers_newest_epoch(const struct peers *peers) {
    return peers->newest.membership->epoch;
}
/* After this much silence a member counts as gone. */
static inline uint64_t peers_silence_limit(const struct peers *peers) {
    return peers->context->options.leader_timeout_us << peers->silence_doublings;
}
static inline bool peer_is_old(const struct peer *peer) {
    return peer->heard_at && !peer->status.version;
}
/* A wait for this peer, with time for its answers to travel. */
static inline uint64_t peer_allowance(const struct peer *peer, uint64_t span) {
    return span + 2 * peer->round_trip_us;
}
static inline bool peer_is_heard(const struct peers *peers, const struct peer *peer,
                                 uint64_t span) {
    return !peer->unreachable &&
           is_recent(peers->context, peer->heard_at, peer_allowance(peer, span));
}
/* Longer in a large cluster, where all may be pinging all. */
static inline uint64_t peers_ping_interval(const struct peers *peers) {
    return (300 + 4 * (uint64_t)log_membership(peers->log)->acceptor_count) * MILLISECOND;
}
/* How long a status stays fresh between two rounds of pings. */
static inline uint64_t peers_status_span(const struct peers *peers) {
    return peers_ping_interval(peers) + peers_silence_limit(peers);
}
/* Every member pings every other this often, whatever else it does. */
static inline uint64_t peers_gossip_interval(const struct peers *peers) {
    return max_u64(9, (uint64_t)log_membership(peers->log)->acceptor_count) * 100 * MILLISECOND;
}
static inline uint64_t peers_gossip_span(const struct peers *peers) {
    return peers_gossip_interval(peers) + peers_silence_limit(peers);
}
/* The usual and the shortest. 0 if not known. */
uint64_t peers_round_trip(const struct peers *peers, link_id link);
uint64_t peers_best_round_trip(const struct peers *peers, link_id link);

void peers_note_chosen(const struct peers *peers, struct peer *peer, uint64_t chosen);
/* Until its next status, it counts as diverged. */
void peers_distrust(struct peer *peer);
void peers_note_link_down(struct peer *peer);
void peers_shun(struct peers *peers, link_id link);

#endif
