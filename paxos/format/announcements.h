/* The Q2s that leaders have announced and not retired, as a registry member or a candidate knows
 * them. Starts zeroed. */
#ifndef PAXOS_FORMAT_ANNOUNCEMENTS_H
#define PAXOS_FORMAT_ANNOUNCEMENTS_H

#include "paxos/format/message.h"

enum { MAX_ANNOUNCEMENTS = 32 };

struct announcements {
    /* All before this one are retired, and the log is chosen up to retired_slot. */
    uint64_t retired_ballot, retired_number, retired_slot;
    size_t count;
    struct announce items[MAX_ANNOUNCEMENTS]; /* an empty Q2 stands for any Q2 at all */
};

void announcements_add(struct announcements *list, struct announce announce);
/* False if that much was retired already. */
bool announcements_retire(struct announcements *list, uint64_t ballot, uint64_t number,
                          uint64_t slot);
/* Whether `heard` intersects every announced Q2. */
bool announcements_met(const struct announcements *list, struct acceptor_set heard,
                       struct acceptor_set everyone);

void announcements_encode(const struct announcements *list, struct encoder *encoder);
/* Adds what it reads to the list. */
bool announcements_merge(struct announcements *list, struct decoder *decoder);

#endif
