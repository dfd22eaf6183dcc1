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
    struct outlook without_leader;
    const char
        *obstacle; /* why the leader gets nothing chosen; NULL if it does, or there is none */
    enum placement_reason placement;
    uint64_t index, epoch, since;
    /* Both may change with the core's next step. */
    const struct node *core;
    const struct membership *membership;
    size_t member_count;
    struct fpaxos_member members[];
};

static inline bool membership_has_replica(const struct membership *members, int id) {
    return id < members->acceptor_count && id < members->proposer_count &&
           address_equals(&members->acceptors[id], &members->proposers[id]);
}

/* Members not heard from since `since` are down. The caller frees it. NULL if memory is short. */
struct fpaxos_status *status_new(const struct node *core, uint64_t since);

#endif
