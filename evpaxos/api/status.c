#include "evpaxos/api/status.h"
#include "evpaxos/api/rule_text.h"
#include "paxos/quorum/analysis.h"

#include <stdio.h>
#include <stdlib.h>

static struct fpaxos_member *add_member(struct fpaxos_status *status, enum fpaxos_role role, int id,
                                        const struct node *core, uint64_t since) {
    struct member_view view = node_view_member(core, role == FPAXOS_PROPOSER, id);
    struct fpaxos_member *member = &status->members[status->member_count++];
    *member = (struct fpaxos_member){.id = id, .role = role};
    address_to_text(view.address, member->address);
    member->up = view.up && view.heard_at >= since && !view.unreachable;
    if (member->up) {
        member->status = view.status;
        member->round_trip_us = view.round_trip_us;
    }
    if (member->status.index > status->index)
        status->index = member->status.index;
    if (member->status.epoch > status->epoch)
        status->epoch = member->status.epoch;
    return member;
}

static const char *obstacle_of(const struct node *core, const struct node_view *view) {
    if (view->leader < 0)
        return NULL;
    if (view->leader_is_stuck)
        return "its proposals are not being chosen";
    if (node_outlook(core, -1, -1).keeps_leader)
        return NULL;
    return view->can_replicate ? "it is taking over, or reaches no Q2 whose disks work"
                               : "has no quorum";
}

struct fpaxos_status *status_new(const struct node *core, uint64_t since) {
    struct node_view view = node_view(core);
    const struct membership *members = view.membership;
    size_t most = (size_t)members->acceptor_count + (size_t)members->proposer_count;
    struct fpaxos_status *status = malloc(sizeof *status + most * sizeof *status->members);
    if (!status)
        return NULL;
    *status = (struct fpaxos_status){.leader = view.leader,
                                     .can_elect = view.can_elect,
                                     .can_replicate = view.can_replicate,
                                     .without_leader = node_outlook_without_leader(core),
                                     .obstacle = obstacle_of(core, &view),
                                     .placement = view.placement,
                                     .since = since,
                                     .core = core,
                                     .membership = members};
    for (int id = 0; id < members->acceptor_count; id++) {
        enum fpaxos_role role =
            membership_has_replica(members, id) ? FPAXOS_REPLICA : FPAXOS_ACCEPTOR;
        struct fpaxos_member *member = add_member(status, role, id, core, since);
        member->voting = member->up && set_has(view.voting, id);
        member->announced = set_has(view.announced, id);
    }
    for (int id = 0; id < members->proposer_count; id++)
        if (!membership_has_replica(members, id))
            add_member(status, FPAXOS_PROPOSER, id, core, since);
    for (size_t i = 0; i < status->member_count; i++)
        if (status->members[i].up)
            status->members[i].lag = status->index - status->members[i].status.index;
    return status;
}

int fpaxos_status_leader(const struct fpaxos_status *status) {
    return status->leader;
}

bool fpaxos_status_can_elect(const struct fpaxos_status *status) {
    return status->can_elect;
}

bool fpaxos_status_can_replicate(const struct fpaxos_status *status) {
    return status->can_replicate;
}

bool fpaxos_status_survives_leader(const struct fpaxos_status *status) {
    return status->leader >= 0 && status->without_leader.chooses &&
           status->without_leader.keeps_state;
}

static const char *placement_text(const struct fpaxos_status *status) {
    static const char *const texts[] = {
        [PLACEMENT_ELECTED] = "it was elected or given the lead, and has no leader-prefer",
        [PLACEMENT_PINNED] = "an operator's transfer put it there, and holds for 10 minutes",
        [PLACEMENT_PREFERRED] = "it is the first in leader-prefer",
        [PLACEMENT_STANDING_IN] = "it stands in until one that is preferred is fit to lead",
        [PLACEMENT_NEAREST] = "no other would serve the clients clearly better",
        [PLACEMENT_MEASURING] = "it is still measuring where the clients are",
        [PLACEMENT_MOVING] = "another should lead, and soon will",
    };
    return status->leader < 0 ? "" : texts[status->placement];
}

void fpaxos_status_describe(const struct fpaxos_status *status, enum fpaxos_topic topic, char *text,
                            size_t size) {
    const char *fixed = "";
    if (topic == FPAXOS_TOPIC_PLACEMENT)
        fixed = placement_text(status);
    else if (topic == FPAXOS_TOPIC_OBSTACLE && status->obstacle)
        fixed = status->obstacle;
    if (topic == FPAXOS_TOPIC_RULE)
        rule_text(status->membership, text, size);
    else
        snprintf(text, size, "%s", fixed);
}

uint64_t fpaxos_status_round_trip_us(const struct fpaxos_status *status, size_t from, size_t to) {
    if (from >= status->member_count || to >= status->member_count)
        return 0;
    const struct fpaxos_member *one = &status->members[from], *other = &status->members[to];
    struct round_trips trips;
    if (!one->up ||
        !node_view_round_trips(status->core, one->role == FPAXOS_PROPOSER, one->id, &trips))
        return 0;
    return (other->role == FPAXOS_PROPOSER ? trips.proposers : trips.acceptors)[other->id];
}

int fpaxos_status_quorum_size(const struct fpaxos_status *status, int phase) {
    if (phase != 1 && phase != 2)
        return 0;
    const struct gate *rule =
        quorum_rule(status->membership->quorums, phase == 1 ? PHASE_1 : PHASE_2);
    struct acceptor_set smallest;
    bool exact = true;
    return analyze_smallest(rule, &smallest, &exact) ? set_size(smallest) : 0;
}

uint64_t fpaxos_status_index(const struct fpaxos_status *status) {
    return status->index;
}

uint64_t fpaxos_status_epoch(const struct fpaxos_status *status) {
    return status->epoch;
}

size_t fpaxos_status_member_count(const struct fpaxos_status *status) {
    return status->member_count;
}

const struct fpaxos_member *fpaxos_status_member(const struct fpaxos_status *status,
                                                 size_t position) {
    return position < status->member_count ? &status->members[position] : NULL;
}

int fpaxos_member_id(const struct fpaxos_member *member) {
    return member->id;
}

enum fpaxos_role fpaxos_member_role(const struct fpaxos_member *member) {
    return member->role;
}

const char *fpaxos_member_address(const struct fpaxos_member *member) {
    return member->address;
}

bool fpaxos_member_is_up(const struct fpaxos_member *member) {
    return member->up;
}

bool fpaxos_member_is_voting(const struct fpaxos_member *member) {
    return member->voting;
}

bool fpaxos_member_is_announced(const struct fpaxos_member *member) {
    return member->announced;
}

const char *fpaxos_member_condition(const struct fpaxos_member *member) {
    uint64_t flags = member->status.flags;
    if (!member->up)
        return "down";
    if (flags & STATUS_DIVERGED)
        return "diverged";
    if (member->role == FPAXOS_PROPOSER)
        return flags & STATUS_STRANDED ? "stranded" : "up";
    if (!(flags & STATUS_HOLDS_LOG))
        return "store not working";
    if (flags & STATUS_STALLED)
        return "disk stalled";
    if (flags & STATUS_RESTORING)
        return member->voting ? "voting, needs a snapshot" : "needs a snapshot";
    if (flags & STATUS_LACKS_STATE)
        return member->voting ? "voting, lacks the state" : "lacks the state";
    if (flags & STATUS_STRANDED)
        return member->voting ? "voting, stranded" : "stranded";
    return member->voting ? "voting" : "waiting for a seat";
}

uint64_t fpaxos_member_delivered(const struct fpaxos_member *member) {
    return member->status.delivered;
}

uint64_t fpaxos_member_lag(const struct fpaxos_member *member) {
    return member->lag;
}

uint64_t fpaxos_member_accept_requests(const struct fpaxos_member *member) {
    return member->status.accept_requests;
}

uint64_t fpaxos_member_round_trip_us(const struct fpaxos_member *member) {
    return member->round_trip_us;
}
