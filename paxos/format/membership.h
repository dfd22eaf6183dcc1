/* Who the members are and which quorums they form. Each change through the log opens an epoch. */
#ifndef PAXOS_FORMAT_MEMBERSHIP_H
#define PAXOS_FORMAT_MEMBERSHIP_H

#include "paxos/format/cluster_id.h"
#include "paxos/quorum/quorum.h"

enum { MAX_PROPOSERS = 128, MAX_HOST = 253 };

struct address {
    char host[MAX_HOST + 1]; /* lower case; IPv6 without brackets */
    uint16_t port;
};

/* Immutable once shared, and used by one thread. */
struct membership {
    int references;
    uint64_t cluster;  /* drawn when the cluster is founded; 0 before */
    uint64_t epoch;    /* 0 in a config file; epoch 0 chooses nothing but epoch 1 */
    uint64_t revision; /* how many times an operator reconfigured */
    int acceptor_count, proposer_count;
    struct address *acceptors, *proposers;
    /* The store that holds each acceptor's seat. A store with another incarnation does not vote. */
    uint64_t incarnations[MAX_ACCEPTORS];
    bool vacant;                   /* decoded with no incarnation at all, as a restored backup is */
    struct quorum_system *quorums; /* owned */
    bool announce;
    struct acceptor_set registry; /* keeps the announcements; empty unless `announce` */
};

/* Zeroed, for the caller to fill in. NULL when memory is short. */
struct membership *membership_new(int acceptor_count, int proposer_count);
struct membership *membership_copy(const struct membership *membership);
struct membership *membership_retain(struct membership *membership);
void membership_release(struct membership *membership);

struct blob *membership_encode(const struct membership *membership);
/* NULL for malformed bytes, or when memory is short. */
struct membership *membership_decode(const uint8_t *bytes, size_t size);

/* Covers all that decides what a quorum is, and no address. Never 0. */
uint64_t membership_fingerprint(const struct membership *membership);
/* Same addresses and same quorums. */
bool membership_same_layout(const struct membership *a, const struct membership *b);
bool address_equals(const struct address *a, const struct address *b);

/* Whether these acceptors can elect a leader and then replicate. */
bool membership_can_elect(const struct membership *membership, bool announce,
                          struct acceptor_set seated, struct acceptor_set accepting);
/* Whether a Q2 takes every acceptor, so that one may vote though it has lost its state. */
bool membership_needs_every_vote(const struct membership *membership);

static inline int membership_count(const struct membership *membership, bool proposers) {
    return proposers ? membership->proposer_count : membership->acceptor_count;
}
static inline const struct address *membership_address(const struct membership *membership,
                                                       bool proposer, int id) {
    return proposer ? &membership->proposers[id] : &membership->acceptors[id];
}
/* No store holds a seat in it yet. */
static inline bool membership_awaits_founding(const struct membership *membership) {
    return !membership->epoch || membership->vacant;
}

#endif
