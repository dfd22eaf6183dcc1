/* All that follows from the chosen log up to a slot. The same on every node. */
#ifndef PAXOS_LOG_LOG_STATE_H
#define PAXOS_LOG_LOG_STATE_H

#include "paxos/format/log_hash.h"
#include "paxos/format/membership.h"
#include "paxos/log/sessions.h"
#include "paxos/storage.h"

enum { REMEMBERED_SESSIONS = 4096 };

struct log_state {
    uint64_t slot, index, bytes;
    uint64_t chain;          /* the creator of the last batch, or 0 if that was void */
    uint64_t forgotten_slot; /* the latest activity of any session dropped from the table */
    struct sessions sessions;
    struct membership *membership;
    struct log_hash hash; /* alone may differ, in the slot that it starts from */
};

/* Whether the batch takes effect in the next slot. If not, apply a no-op in its place. */
bool log_state_admits(const struct log_state *state, const struct blob *blob);
/* Whether it is void, or its values are numbered from where this log ends. */
bool log_state_fits(const struct log_state *state, const struct blob *blob);
/* False when memory is short or a membership is malformed; the state is then unusable. */
bool log_state_apply(struct log_state *state, const struct blob *blob, size_t max_sessions);

/* The result's `state` is NULL when memory is short. Release 1.0.0 cannot read one with a hash. */
struct checkpoint log_state_checkpoint(const struct log_state *state, bool with_hash);
/* The same checkpoint without its hash, as it is sent. NULL when memory is short. */
struct blob *log_state_portable(struct blob *encoded, struct log_hash *hash);
bool log_state_decode(struct log_state *state, const struct blob *blob);
void log_state_clear(struct log_state *state);

#endif
