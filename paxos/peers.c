#include "paxos/core.h"

#include <stdlib.h>
#include <utlist.h>

#define SUSPICION_SPAN SECOND

static bool is_own_address(const struct node *node, const struct address *address) {
    const struct membership *file = node->options.membership;
    int id = node->options.id;
    return (node->options.acceptor && address_equals(address, &file->acceptors[id])) ||
           (node->options.proposer && address_equals(address, &file->proposers[id]));
}

static struct peer *acquire(struct node *node, const struct address *address) {
    struct peer *self = &node->peers.self, *peer;
    if (is_own_address(node, address))
        return self;
    LL_FOREACH (self->next, peer) {
        if (address_equals(&peer->address, address)) {
            peer->references++;
            return peer;
        }
    }
    peer = calloc(1, sizeof *peer);
    if (peer)
        peer->link = node->effects.dial(node->effects.context, address);
    if (!peer || peer->link == NO_LINK) {
        free(peer);
        return NULL;
    }
    peer->address = *address;
    peer->references = 1;
    peer->id = NO_ID;
    LL_APPEND(self->next, peer);
    return peer;
}

static void release(struct node *node, struct peer *peer) {
    if (!peer || peer == &node->peers.self || --peer->references)
        return;
    node->effects.hang_up(node->effects.context, peer->link);
    struct peer *before = &node->peers.self;
    while (before->next != peer)
        before = before->next;
    before->next = peer->next;
    free(peer);
}

/* Until an operator reconfigures, the file says where the members are. Seats go by incarnation, so
 * a wrong address costs no safety. */
static const struct membership *address_book(const struct node *node,
                                             const struct membership *membership) {
    const struct membership *file = node->options.membership;
    bool follows_file = !node->options.join && membership->cluster && !membership->revision &&
                        membership->proposer_count == file->proposer_count &&
                        membership_fingerprint(membership) == membership_fingerprint(file);
    return follows_file ? file : membership;
}

bool roster_set(struct node *node, struct roster *roster, struct membership *membership) {
    const struct membership *book = address_book(node, membership);
    struct roster next = {.membership = membership_retain(membership)};
    bool whole = true;
    for (int id = 0; whole && id < book->acceptor_count; id++) {
        next.acceptors[id] = acquire(node, &book->acceptors[id]);
        whole = next.acceptors[id] != NULL;
    }
    for (int id = 0; whole && id < book->proposer_count; id++) {
        next.proposers[id] = acquire(node, &book->proposers[id]);
        whole = next.proposers[id] != NULL;
    }
    if (!whole) {
        roster_clear(node, &next);
        node_halt(node, "out of memory");
        return false;
    }
    roster_clear(node, roster);
    *roster = next;
    return true;
}

void roster_clear(struct node *node, struct roster *roster) {
    if (!roster->membership)
        return;
    for (int id = 0; id < roster->membership->acceptor_count; id++)
        release(node, roster->acceptors[id]);
    for (int id = 0; id < roster->membership->proposer_count; id++)
        release(node, roster->proposers[id]);
    membership_release(roster->membership);
    roster->membership = NULL;
}

struct membership *peers_layout(const struct node *node) {
    const struct membership *book = address_book(node, node->state.membership);
    struct membership *layout = membership_copy(node->state.membership);
    for (int id = 0; layout && id < layout->acceptor_count; id++)
        layout->acceptors[id] = book->acceptors[id];
    for (int id = 0; layout && id < layout->proposer_count; id++)
        layout->proposers[id] = book->proposers[id];
    return layout;
}

const struct address *peers_address(const struct node *node, const struct membership *membership,
                                    bool proposer, int id) {
    const struct membership *book = address_book(node, membership);
    return proposer ? &book->proposers[id] : &book->acceptors[id];
}

struct acceptor_set roster_heard(const struct node *node, const struct roster *roster,
                                 uint64_t flags, uint64_t span) {
    struct acceptor_set heard = NO_ACCEPTORS;
    flags |= STATUS_ACCEPTOR;
    for (int id = 0; id < roster->membership->acceptor_count; id++) {
        const struct peer *peer = roster->acceptors[id];
        if (peer_is_heard(node, peer, span) && peer->id == id &&
            peer->status.epoch == node_epoch(node) && (peer->status.flags & flags) == flags)
            set_add(&heard, id);
    }
    return heard;
}

static void adopt_newest(struct node *node, struct membership *membership) {
    const struct membership *known = node->peers.newest.membership;
    if (known && membership->epoch <= known->epoch)
        return;
    const struct membership *book = address_book(node, membership);
    bool moved = known && !membership_same_layout(book, address_book(node, known));
    if (moved && !membership_same_layout(book, node->options.membership))
        node_log(node, LEVEL_INFO,
                 "the cluster's own membership (%d acceptors) overrides the config file, which "
                 "differs: update the file, or change the cluster with `paxosctl reconfigure`",
                 membership->acceptor_count);
    if (roster_set(node, &node->peers.newest, membership) && moved)
        survey_soon(node);
}

void peers_enter_epoch(struct node *node) {
    if (roster_set(node, &node->peers.current, node->state.membership))
        adopt_newest(node, node->state.membership);
}

void peers_on_members(struct node *node, link_id link, const struct message *message) {
    (void)link;
    struct membership *membership =
        message->blob ? membership_decode(message->blob->bytes, message->blob->size) : NULL;
    if (membership)
        adopt_newest(node, membership);
    membership_release(membership);
}

void peers_free(struct node *node) {
    struct peer *peer, *next;
    LL_FOREACH_SAFE (node->peers.self.next, peer, next)
        free(peer);
    membership_release(node->peers.current.membership);
    membership_release(node->peers.newest.membership);
}

struct peer *peers_find(struct node *node, link_id link) {
    struct peer *peer = &node->peers.self;
    while (peer && peer->link != link)
        peer = peer->next;
    return peer;
}

struct peer *peers_owner(const struct node *node, uint64_t ballot) {
    const struct roster *roster =
        ballot_epoch(ballot) == node_epoch(node) ? &node->peers.current : &node->peers.newest;
    if (!ballot || ballot_epoch(ballot) != roster->membership->epoch ||
        ballot_proposer(ballot) >= roster->membership->proposer_count)
        return NULL;
    return roster->proposers[ballot_proposer(ballot)];
}

bool peer_is_heard(const struct node *node, const struct peer *peer, uint64_t span) {
    return !peer->unreachable && node_within(node, peer->heard_at, span);
}

bool peers_list_own_acceptor(const struct node *node) {
    return node->options.acceptor && node->options.id < node->state.membership->acceptor_count &&
           node->peers.current.acceptors[node->options.id] == &node->peers.self;
}

bool peers_list_own_proposer(const struct node *node) {
    return node->options.proposer && node->options.id < node->state.membership->proposer_count &&
           node->peers.current.proposers[node->options.id] == &node->peers.self;
}

static uint32_t latency_of(const struct node *node, int id) {
    const struct peer *peer = node->peers.current.acceptors[id];
    return (uint32_t)(peer->round_trip_us + min_u64(peer->status.write_us, SECOND));
}

struct acceptor_set peers_pick(struct node *node, const struct picker *picker, enum phase phase,
                               struct acceptor_set usable, struct acceptor_set asked, int group) {
    const struct membership *membership = node->state.membership;
    uint32_t latency_us[MAX_ACCEPTORS];
    for (int id = 0; id < membership->acceptor_count; id++)
        latency_us[id] = latency_of(node, id);
    struct pick pick = {.system = membership->quorums,
                        .phase = phase,
                        .acceptors = membership->acceptor_count,
                        .usable = usable,
                        .asked = set_common(asked, usable),
                        .own = peers_list_own_acceptor(node) ? node->options.id : -1,
                        .group = group,
                        .latency_us = latency_us,
                        .random = &node->random};
    return picker_pick(picker, &pick);
}

uint64_t peers_slowest_us(const struct node *node) {
    struct acceptor_set live = roster_heard(node, &node->peers.current, 0, survey_span(node));
    uint64_t slowest = 0;
    FOR_EACH_ACCEPTOR (id, live)
        slowest = max_u64(slowest, latency_of(node, id));
    return slowest;
}

void peers_suspect(struct node *node, struct acceptor_set set) {
    FOR_EACH_ACCEPTOR (id, set)
        node->peers.current.acceptors[id]->suspected_at = node->now;
}

struct acceptor_set peers_unsuspected(const struct node *node, struct acceptor_set set) {
    FOR_EACH_ACCEPTOR (id, set)
        if (node_within(node, node->peers.current.acceptors[id]->suspected_at, SUSPICION_SPAN))
            set_remove(&set, id);
    return set;
}

void peers_send_each(struct node *node, struct acceptor_set set, struct message *message) {
    FOR_EACH_ACCEPTOR (id, set)
        node_send(node, node->peers.current.acceptors[id]->link, message);
}
