/* This node's own session: keeps submitted values, and sends them until the log settles them. */
#ifndef PAXOS_CLIENT_H
#define PAXOS_CLIENT_H

#include "paxos/node.h"

/* A run that is sent, dropped as a repeat, and chosen as a whole. */
struct kept_batch {
    uint64_t sequence, count;
    struct blob *values;
    struct kept_batch *prev, *next;
};

struct client {
    uint64_t session;
    uint64_t submitted, last_sent; /* sequence numbers, which are also the tickets */
    struct encoder gathering;      /* the values after the last kept */
    uint64_t gathered;
    size_t size_hint;
    struct kept_batch *batches, *unsent;
    size_t bytes, sent_bytes, sent_batches;
    uint64_t known_slot; /* the log up to here has been searched for this session's runs */
    uint64_t ballot;     /* of the leader that has the sent batches */
    uint64_t moved_at;
    unsigned retries;
};

void client_note_chosen(struct node *node, const struct blob *blob);
/* The learner has skipped slots, so only the session table can settle what they held. */
void client_note_jump(struct node *node);
/* Whether some value's fate depends on slots that this node has not seen. */
bool client_is_waiting(const struct node *node);
void client_step(struct node *node);
void client_free(struct node *node);

/* How long to wait for the leader before asking again, after this many tries. */
uint64_t client_timeout(const struct node *node, unsigned retries);

#endif
