/* Tells a request that is lost from one that is merely slow. Sending a large one again would only
 * hold up the first, and cost the acceptor another sync. */
#ifndef PAXOS_PROPOSER_RETRIES_H
#define PAXOS_PROPOSER_RETRIES_H

#include "paxos/node.h"

struct proposer;

/* Starts zeroed, for each request that is waited for. */
struct retries {
    struct acceptor_set probed; /* pinged, when nothing was left to send them */
    uint64_t probed_at[MAX_ACCEPTORS];
};

/* Which of these silent acceptors do not have the request. Pings those of which it cannot tell. */
struct acceptor_set retries_find_lost(struct proposer *proposer, struct retries *retries,
                                      struct acceptor_set silent);
/* Whether bytes are moving between this node and that acceptor. */
bool retries_in_transit(struct proposer *proposer, int id);

#endif
