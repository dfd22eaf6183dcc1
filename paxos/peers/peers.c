#include "paxos/peers/peers.h"

#include <stdlib.h>
#include <utlist.h>

static bool is_own_address(const struct peers *peers, const struct address *address) {
    const struct membership *file = peers->context->options.membership;
    int id = peers->context->options.id;
    return (peers->context->options.acceptor && address_equals(address, &file->acceptors[id])) ||
           (peers->context->options.proposer && address_equals(address, &file->proposers[id]));
}

static struct peer *acquire(struct peers *peers, const struct address *address) {
    struct peer *self = &peers->self, *peer;
    if (is_own_address(peers, address))
        return self;
    LL_FOREACH (self->next, peer) {
        if (address_equals(&peer->address, address)) {
            peer->references++;
            return peer;
        }
    }
    peer = calloc(1, sizeof *peer);
    if (peer)
        peer->link = peers->context->effects.dial(peers->context->effects.context, address);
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

static void release(struct peers *peers, struct peer *peer) {
    if (!peer || peer == &peers->self || --peer->references)
        return;
    peers->context->effects.hang_up(peers->context->effects.context, peer->link);
    struct peer *before = &peers->self;
    while (before->next != peer)
        before = before->next;
    before->next = peer->next;
    blob_release(peer->round_trips);
    free(peer);
}

/* Until an operator reconfigures, the file says where the members are. Seats go by incarnation, so
 * a wrong address costs no safety. */
const struct membership *peers_address_book(const struct peers *peers,
                                            const struct membership *membership) {
    const struct membership *file = peers->context->options.membership;
    bool follows_file = !peers->context->options.join && membership->cluster &&
                        !membership->revision &&
                        membership->proposer_count == file->proposer_count &&
                        membership_fingerprint(membership) == membership_fingerprint(file);
    return follows_file ? file : membership;
}

const struct address *peers_address(const struct peers *peers, const struct membership *membership,
                                    bool proposer, int id) {
    const struct address *stored =
        membership_address(peers_address_book(peers, membership), proposer, id);
    if (!membership->cluster || !peers->newest.membership ||
        !set_has(proposer ? peers->moves.proposers : peers->moves.acceptors, id))
        return stored;
    const struct membership *newest = peers_address_book(peers, peers->newest.membership);
    return address_equals(stored, membership_address(newest, proposer, id))
               ? membership_address(peers->context->options.membership, proposer, id)
               : stored;
}

bool roster_set_unmoved(struct peers *peers, struct roster *roster, struct membership *membership) {
    struct moves moves = peers->moves;
    peers->moves = (struct moves){0};
    bool whole = roster_set(peers, roster, membership);
    peers->moves = moves;
    return whole;
}

bool roster_set(struct peers *peers, struct roster *roster, struct membership *membership) {
    struct roster next = {.membership = membership_retain(membership)};
    bool whole = true;
    for (int id = 0; whole && id < membership->acceptor_count; id++) {
        next.acceptors[id] = acquire(peers, peers_address(peers, membership, false, id));
        whole = next.acceptors[id] != NULL;
    }
    for (int id = 0; whole && id < membership->proposer_count; id++) {
        next.proposers[id] = acquire(peers, peers_address(peers, membership, true, id));
        whole = next.proposers[id] != NULL;
    }
    if (!whole) {
        roster_clear(peers, &next);
        context_halt(peers->context, "out of memory");
        return false;
    }
    roster_clear(peers, roster);
    *roster = next;
    return true;
}

void roster_clear(struct peers *peers, struct roster *roster) {
    if (!roster->membership)
        return;
    for (int id = 0; id < roster->membership->acceptor_count; id++)
        release(peers, roster->acceptors[id]);
    for (int id = 0; id < roster->membership->proposer_count; id++)
        release(peers, roster->proposers[id]);
    membership_release(roster->membership);
    roster->membership = NULL;
}

struct membership *peers_layout(const struct peers *peers) {
    const struct membership *book = peers_address_book(peers, log_membership(peers->log));
    struct membership *layout = membership_copy(log_membership(peers->log));
    for (int id = 0; layout && id < layout->acceptor_count; id++)
        layout->acceptors[id] = book->acceptors[id];
    for (int id = 0; layout && id < layout->proposer_count; id++)
        layout->proposers[id] = book->proposers[id];
    return layout;
}

struct acceptor_set roster_heard(const struct peers *peers, const struct roster *roster,
                                 uint64_t flags, uint64_t span) {
    struct acceptor_set heard = NO_ACCEPTORS;
    flags |= STATUS_ACCEPTOR;
    for (int id = 0; id < roster->membership->acceptor_count; id++) {
        const struct peer *peer = roster->acceptors[id];
        if (peer_is_heard(peers, peer, span) && peer->id == id &&
            peer->status.epoch == log_epoch(peers->log) && (peer->status.flags & flags) == flags)
            set_add(&heard, id);
    }
    return heard;
}

struct acceptor_set peers_heard(const struct peers *peers, uint64_t flags, uint64_t span) {
    return roster_heard(peers, &peers->current, flags, span);
}

/* A move stands only while the stored address that it replaces does. */
static struct acceptor_set moves_that_stand(struct acceptor_set moved, bool proposer,
                                            const struct membership *book,
                                            const struct membership *next_book) {
    FOR_EACH_ACCEPTOR (id, moved)
        if (id >= membership_count(next_book, proposer) ||
            !address_equals(membership_address(book, proposer, id),
                            membership_address(next_book, proposer, id)))
            set_remove(&moved, id);
    return moved;
}

static bool adopt_newest(struct peers *peers, struct membership *membership) {
    const struct membership *known = peers->newest.membership;
    if (known && membership->epoch <= known->epoch)
        return false;
    const struct membership *book = peers_address_book(peers, membership);
    const struct membership *old_book = known ? peers_address_book(peers, known) : book;
    bool moved = !membership_same_layout(book, old_book);
    if (moved && !membership_same_layout(book, peers->context->options.membership))
        context_log(peers->context, LEVEL_INFO,
                    "the cluster's own membership (%d acceptors) overrides the config file, which "
                    "differs: update the file, or change the cluster with `paxosctl reconfigure`",
                    membership->acceptor_count);
    peers->moves = (struct moves){moves_that_stand(peers->moves.acceptors, false, old_book, book),
                                  moves_that_stand(peers->moves.proposers, true, old_book, book)};
    peers->may_relocate = membership->cluster;
    return roster_set(peers, &peers->newest, membership) && moved;
}

bool peers_enter_epoch(struct peers *peers) {
    struct membership *membership = peers->log->state.membership;
    return roster_set(peers, &peers->current, membership) && adopt_newest(peers, membership);
}

bool peers_on_members(struct peers *peers, const struct message *message) {
    struct membership *membership =
        message->blob ? membership_decode(message->blob->bytes, message->blob->size) : NULL;
    bool moved = membership && adopt_newest(peers, membership);
    membership_release(membership);
    return moved;
}

void peers_free(struct peers *peers) {
    struct peer *peer, *next;
    LL_FOREACH_SAFE (peers->self.next, peer, next) {
        blob_release(peer->round_trips);
        free(peer);
    }
    blob_release(peers->self.round_trips);
    membership_release(peers->current.membership);
    membership_release(peers->newest.membership);
    membership_release(peers->probed.membership);
    membership_release(peers->as_stored.membership);
    membership_release(peers->as_filed.membership);
}

struct peer *peers_find(struct peers *peers, link_id link) {
    struct peer *peer = &peers->self;
    while (peer && peer->link != link)
        peer = peer->next;
    return peer;
}

static const struct peer *peer_or_self(const struct peers *peers, link_id link) {
    const struct peer *peer = peers->self.next;
    while (peer && peer->link != link)
        peer = peer->next;
    return peer ? peer : &peers->self;
}

uint64_t peers_round_trip(const struct peers *peers, link_id link) {
    return peer_or_self(peers, link)->round_trip_us;
}

uint64_t peers_best_round_trip(const struct peers *peers, link_id link) {
    return peer_or_self(peers, link)->best_round_trip_us;
}

struct peer *peers_owner(const struct peers *peers, uint64_t ballot) {
    const struct roster *roster =
        ballot_epoch(ballot) == log_epoch(peers->log) ? &peers->current : &peers->newest;
    if (!ballot || ballot_epoch(ballot) != roster->membership->epoch ||
        ballot_proposer(ballot) >= roster->membership->proposer_count)
        return NULL;
    return roster->proposers[ballot_proposer(ballot)];
}

bool peers_list_own_acceptor(const struct peers *peers) {
    return peers->context->options.acceptor &&
           peers->context->options.id < log_membership(peers->log)->acceptor_count &&
           peers->current.acceptors[peers->context->options.id] == &peers->self;
}

bool peers_list_own_proposer(const struct peers *peers) {
    return peers->context->options.proposer &&
           peers->context->options.id < log_membership(peers->log)->proposer_count &&
           peers->current.proposers[peers->context->options.id] == &peers->self;
}

static bool has_seat(const struct roster *roster, const struct peer *peer) {
    for (int id = 0; roster->membership && id < roster->membership->acceptor_count; id++)
        if (roster->acceptors[id] == peer)
            return true;
    for (int id = 0; roster->membership && id < roster->membership->proposer_count; id++)
        if (roster->proposers[id] == peer)
            return true;
    return false;
}

static bool holds_seat(const struct roster *roster, const struct peer *peer) {
    const struct membership *membership = roster->membership;
    return membership &&
           ((peer->status.flags & STATUS_ACCEPTOR && peer->id < membership->acceptor_count &&
             roster->acceptors[peer->id] == peer) ||
            (peer->status.flags & STATUS_PROPOSER && peer->id < membership->proposer_count &&
             roster->proposers[peer->id] == peer));
}

bool peers_omit_self(const struct peers *peers) {
    return context_is_member(peers->context) && !has_seat(&peers->newest, &peers->self);
}

/* It has the id of the member that replaced it. */
static bool is_predecessor(const struct peers *peers, const struct peer *peer) {
    return peer->status.flags & STATUS_UNLISTED && has_seat(&peers->newest, peer) &&
           peer->status.newest_epoch == peers_newest_epoch(peers);
}

bool peers_is_impostor(const struct peers *peers, const struct peer *peer) {
    if (peer->link == SELF_LINK)
        return false;
    bool misplaced = !holds_seat(&peers->newest, peer) && !holds_seat(&peers->current, peer) &&
                     !holds_seat(&peers->as_filed, peer);
    if (misplaced && has_seat(&peers->newest, peer))
        return true;
    /* These are given time: a member that has moved looks like a predecessor until it has found
     * itself, and whoever has a former member's address may well have the log. */
    return (is_predecessor(peers, peer) || (misplaced && has_seat(&peers->current, peer))) &&
           !is_recent(peers->context, peer->dialled_at, 4 * peers_silence_limit(peers));
}

bool peers_are_upgraded(const struct peers *peers) {
    const struct peer *peer;
    LL_FOREACH (peers->self.next, peer)
        if (!peer->status.version && has_seat(&peers->newest, peer))
            return false;
    return true;
}

struct acceptor_set peers_within_reach(const struct peers *peers) {
    struct acceptor_set reach = NO_ACCEPTORS;
    for (int id = 0; id < peers->newest.membership->acceptor_count; id++) {
        const struct peer *peer = peers->newest.acceptors[id];
        if (peer->link == SELF_LINK ||
            (peer->id == id && peer_is_heard(peers, peer, peers_gossip_span(peers))))
            set_add(&reach, id);
    }
    return reach;
}

void peers_note_chosen(const struct peers *peers, struct peer *peer, uint64_t chosen) {
    peer->chosen = chosen;
    peer->chosen_at = peers->context->now;
}

void peers_distrust(struct peer *peer) {
    peer->status.flags &= STATUS_ACCEPTOR | STATUS_PROPOSER;
    peer->status.flags |= STATUS_DIVERGED;
}

void peers_note_link_down(struct peer *peer) {
    peer->unreachable = true;
    peer->chosen_at = 0;
}

void peers_shun(struct peers *peers, link_id link) {
    struct peer *peer = peers_find(peers, link);
    if (peer)
        peer->shunned_at = peers->context->now;
}

void peers_send_each(struct peers *peers, struct acceptor_set set, struct message *message) {
    FOR_EACH_ACCEPTOR (id, set)
        context_send(peers->context, peers->current.acceptors[id]->link, message);
}
