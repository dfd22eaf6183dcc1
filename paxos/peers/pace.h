/* What follows from how fast each acceptor answers: whom to ask, and how much to send at once. */
#ifndef PAXOS_PEERS_PACE_H
#define PAXOS_PEERS_PACE_H

#include "paxos/peers/peers.h"

/* From this round trip on, the hop saved by direct votes is worth their messages. */
#define FAR_AWAY (2 * MILLISECOND)

/* The peer has answered a question that was sent then. */
void peers_measure(struct peers *peers, struct peer *peer, uint64_t asked_at);
/* To the newest membership's members. NULL when memory is short. */
struct blob *peers_encode_round_trips(const struct peers *peers);
/* Lets the picker choose among `usable`. Empty if they hold no quorum. */
struct acceptor_set peers_pick(struct peers *peers, const struct picker *picker, enum phase phase,
                               struct acceptor_set usable, struct acceptor_set asked, int group);
/* The longest that a healthy acceptor takes to receive, write and answer. */
uint64_t peers_slowest_us(const struct peers *peers);
/* The same, of just the fastest acceptors that another leader could work with. */
uint64_t peers_fastest_quorums_us(const struct peers *peers);
void peers_suspect(struct peers *peers, struct acceptor_set set);
struct acceptor_set peers_unsuspected(const struct peers *peers, struct acceptor_set set);

/* How large a batch may grow, with this much under way. Over long links that is cut into several,
 * so that each hop can pass one on while the next is still arriving. */
static inline uint64_t peers_batch_limit(const struct peers *peers, uint64_t bytes_under_way) {
    uint64_t most = peers->context->options.limits.batch_bytes;
    return peers->far ? min_u64(most, max_u64(bytes_under_way / 8, 256)) : most;
}

/* The most by which a round trip to one of them exceeds its best. */
uint64_t peers_longest_queue_us(const struct peers *peers, struct acceptor_set set);

#endif
