/* This node's own session: keeps submitted values, and sends them until the log settles them. */
#ifndef PAXOS_CLIENT_CLIENT_H
#define PAXOS_CLIENT_CLIENT_H

#include "paxos/learner/delivery.h"

/* A client batch: it is sent, dropped as a repeat, and chosen as a whole. */
struct kept_batch {
    uint64_t sequence, count;
    uint64_t fence; /* the only ballot that may propose it, or 0 */
    struct blob *values;
    struct kept_batch *prev, *next;
};

struct client {
    struct context *context;
    const struct log *log;
    const struct peers *peers;
    struct pings *pings;
    const struct detector *detector;
    const struct delivery *delivery;

    uint64_t submitted, last_sent; /* sequence numbers, which are also the tickets */
    struct encoder gathering;      /* the values after the last batch */
    uint64_t gathered, gathered_fence;
    size_t size_hint;
    struct kept_batch *batches, *unsent;
    size_t bytes, sent_bytes, sent_batches;
    uint64_t known_slot;   /* the log up to here has been searched for this session's batches */
    uint64_t ballot;       /* of the leader that has the sent batches */
    uint64_t fenced_below; /* no lower ballot's batch can take effect after known_slot */
    uint64_t moved_at;
    unsigned retries;
    bool link_lost;
    bool in_doubt; /* values may have been chosen without a receipt, so it must search the log */
    uint64_t unreceipted; /* the last batch that was sent without asking for a receipt */
    uint64_t probed_at, probed_sequence; /* it asked the leader whether it has all up to there */
    uint64_t leader_has;                 /* all sequence numbers up to this one */
};

enum submit_result client_submit(struct client *client, uint64_t fence, const void *value,
                                 size_t size);
void client_note_chosen(struct client *client, const struct blob *blob);
/* The learner has skipped slots, so only the session table can settle what they held. */
void client_note_jump(struct client *client);
/* What was sent to the leader may be lost. */
void client_note_link_down(struct client *client);
void client_on_status(struct client *client, const struct peer *peer);
/* Whether the receipt is for its oldest batch. If it is for a later one, the client is in doubt. */
bool client_check_receipt(struct client *client, const struct receipt *receipt);
void client_on_receipt(struct client *client, const struct receipt *receipt);
/* It has searched the log as far as anyone is known to have it. */
void client_note_caught_up(struct client *client);
/* Whether some value's fate depends on slots that this node has not seen. */
bool client_is_waiting(const struct client *client);
void client_step(struct client *client);
void client_free(struct client *client);

#endif
