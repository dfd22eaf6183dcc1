/* The room on a store's volume: how much is left, a warning when it runs low, and a reserve.
 *
 * Trimming takes room before it gives any back, and so does recovery. So a store takes entries only
 * while there is room beyond the reserve. The reserve is held as a file, which keeps other writers
 * from taking it, and is lent out for the work that needs it. */
#ifndef EVPAXOS_STORE_SPACE_H
#define EVPAXOS_STORE_SPACE_H

#include "evpaxos/store/directory.h"

struct space {
    const struct directory *directory;
    uint64_t reserve_bytes;
    uint64_t allowance;    /* may be written before the volume is looked at again */
    unsigned small_writes; /* since entries last fitted */
    bool is_lent;
    uint64_t next_listing_at; /* space_measure's own */

    /* These cross threads. */
    _Atomic uint64_t held_bytes;     /* by the reserve's file */
    _Atomic uint64_t reusable_bytes; /* free inside the store's own files */
    _Atomic uint64_t used_bytes, free_bytes;
    _Atomic uint64_t next_warning_at;
    atomic_bool has_warned;
};

/* `extra_bytes`: what recovery may have to write, beyond the usual. */
void space_init(struct space *space, const struct directory *directory, uint64_t extra_bytes);
/* On a thread of its own: brings used_bytes and free_bytes up to date. */
void space_measure(struct space *space);

/* Whether entries of that size fit beside the reserve. If so, they count as written. */
bool space_admit(struct space *space, uint64_t bytes);
/* Whether a write without entries may go ahead where space_admit said no. Only so many may, or a
 * long outage would use up the reserve. */
bool space_admit_small(struct space *space);

/* Each step lends the reserve in more cases. While it is lent, another writer can take it. */
enum space_need { NEED_LITTLE, NEED_MUCH, NEED_UNKNOWN };
void space_lend_reserve(struct space *space, enum space_need need);
/* Takes back as much as there is room for. */
void space_keep_reserve(struct space *space);

#endif
