/* What a survey found. */
#ifndef EVPAXOS_API_STATUS_H
#define EVPAXOS_API_STATUS_H

#include "evpaxos/host/host.h"
#include "evpaxos/net/lookup.h"

struct fpaxos_member {
    int id;
    enum fpaxos_role role;
    char address[ADDRESS_TEXT_BYTES];
    bool up, voting, announced;
    struct status status; /* zeroed unless it is up */
    uint64_t lag, round_trip_us;
};

struct fpaxos_status {
    int leader;
    bool can_elect, can_replicate;
    uint64_t index, epoch;
    const struct quorum_system *quorums; /* the core's, so gone after its next step */
    size_t member_count;
    struct fpaxos_member members[];
};

/* Members not heard from since `since` are down. The caller frees it. NULL if memory is short. */
struct fpaxos_status *status_new(const struct node *core, uint64_t since);

#endif
