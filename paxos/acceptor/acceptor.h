/* The acceptor: promises, votes, and keeps its part of the announcement registry. */
#ifndef PAXOS_ACCEPTOR_ACCEPTOR_H
#define PAXOS_ACCEPTOR_ACCEPTOR_H

#include "paxos/journal/journal.h"
#include "paxos/peers/subscribers.h"

enum standing { STANDING_UNKNOWN, STANDING_VOTES, STANDING_ABSTAINS, STANDING_OUTSIDE };

struct acceptor {
    struct context *context;
    struct log *log; /* holds its votes */
    const struct peers *peers;
    struct detector *detector;
    struct subscribers *subscribers;
    struct journal *journal;

    struct acceptor_record record;
    uint64_t accept_requests;
    enum standing reported;
    uint64_t reported_generation; /* of the store */
};

/* Whether its promises count in the current epoch. */
bool acceptor_is_seated(const struct acceptor *acceptor);
/* Whether its votes do. */
bool acceptor_accepts(const struct acceptor *acceptor);

/* Each returns false for a refusal, which the caller answers with the node's status. */
bool acceptor_on_prepare(struct acceptor *acceptor, link_id link, const struct prepare *prepare);
bool acceptor_on_accept(struct acceptor *acceptor, link_id link, const struct accept *accept,
                        struct blob *batch);
bool acceptor_on_announce(struct acceptor *acceptor, link_id link, const struct announce *announce);
void acceptor_count_accept(struct acceptor *acceptor);
void acceptor_retire(struct acceptor *acceptor, const struct heartbeat *heartbeat);
/* Sends a reply whose write has become durable. */
void acceptor_release(struct acceptor *acceptor, link_id link, struct message *reply);

/* Both return false if what the store holds makes no sense. */
bool acceptor_load_record(struct acceptor *acceptor, const struct store_load *load);
bool acceptor_load_vote(struct acceptor *acceptor, struct entry vote);
/* Logs a change in whether it votes. */
void acceptor_step(struct acceptor *acceptor);
/* Before each write: the store remembers which cluster it belongs to. */
void acceptor_note_cluster(struct acceptor *acceptor);

#endif
