#include "paxos/learner/fork_check.h"

/* Time for the other acceptors to take sides. */
#define HEARING_SPAN (300 * MILLISECOND)
/* The batch may have come from the member that forked, so another is tried after this. */
#define MISFIT_SPAN (10 * SECOND)

void fork_check_testify(const struct fork_check *check, uint64_t their_chosen,
                        struct status *status) {
    const struct log *log = check->log;
    bool earlier =
        their_chosen >= log->state.hash.first_slot && hash_history_has(&log->hashes, their_chosen);
    status->hash_slot = earlier ? their_chosen : log_chosen(log);
    status->hash.first_slot = log->state.hash.first_slot;
    status->hash.sum = earlier ? hash_history_at(&log->hashes, their_chosen) : log->state.hash.sum;
}

static void give_verdict(struct fork_check *check, int id, uint64_t slot, bool confirms) {
    struct witness *witness = &check->witnesses[id];
    /* Logs that differ up to one slot differ up to every later one. */
    if (witness->verdict == WITNESS_CONTRADICTS && (!confirms || slot < witness->verdict_slot))
        return;
    witness->verdict = confirms ? WITNESS_CONFIRMS : WITNESS_CONTRADICTS;
    witness->verdict_slot = slot;
    if (confirms) {
        set_remove(&check->contradicting, id);
        return;
    }
    set_add(&check->contradicting, id);
    context_log(check->context, LEVEL_ERROR,
                "the log has forked: acceptor %d holds other values than this node, at or before "
                "index %" PRIu64 ". `paxosctl verify` finds the place",
                id, check->log->state.index);
    pings_soon(check->pings);
}

static void compare(struct fork_check *check, int id, uint64_t slot, struct log_hash theirs) {
    const struct log *log = check->log;
    uint64_t first_slot = log->state.hash.first_slot;
    if (!hash_history_has(&log->hashes, slot) || theirs.first_slot > first_slot)
        return;
    uint64_t sum = hash_history_at(&log->hashes, slot);
    /* A log from release 1.0.0 has no hash for its start, so all take on the one that is oldest. */
    if (theirs.first_slot < first_slot)
        learner_extend_hash(check->learner, theirs.first_slot, theirs.sum - sum);
    else if (slot >= first_slot)
        give_verdict(check, id, slot, theirs.sum == sum);
}

static void dismiss(struct fork_check *check, int id) {
    check->witnesses[id] = (struct witness){0};
    set_remove(&check->awaited, id);
    set_remove(&check->contradicting, id);
}

static const struct peer *holder_of_seat(const struct fork_check *check, int id) {
    const struct roster *roster = &check->peers->newest;
    return id < roster->membership->acceptor_count ? roster->acceptors[id] : NULL;
}

static void hear(struct fork_check *check, const struct peer *peer) {
    const struct status *status = &peer->status;
    if (!context_is_member(check->context) || peer->link == SELF_LINK ||
        holder_of_seat(check, peer->id) != peer)
        return;
    struct witness *witness = &check->witnesses[peer->id];
    if (witness->link != peer->link || witness->incarnation != status->incarnation)
        dismiss(check, peer->id);
    witness->link = peer->link;
    witness->incarnation = status->incarnation;
    if (!status->hash.first_slot)
        return;
    if (status->hash_slot <= log_chosen(check->log)) {
        compare(check, peer->id, status->hash_slot, status->hash);
    } else if (!set_has(check->awaited, peer->id)) {
        set_add(&check->awaited, peer->id);
        witness->awaited_slot = status->hash_slot;
        witness->awaited = status->hash;
    }
}

/* Safety: it takes a while to see who is outvoted. Meanwhile the two sides must not copy each
 * other's log or make a quorum together, or one's batches would follow the other's for good. */
void fork_check_on_status(struct fork_check *check, struct peer *peer) {
    hear(check, peer);
    if (holder_of_seat(check, peer->id) == peer && set_has(check->contradicting, peer->id))
        peers_distrust(peer);
}

void fork_check_note_misfit(struct fork_check *check, uint64_t slot) {
    check->misfit_at = check->context->now;
    context_log(check->context, LEVEL_ERROR,
                "the log has forked: the batch that was chosen for slot %" PRIu64
                " does not follow on from this node's index %" PRIu64,
                slot, check->log->state.index);
    fork_check_step(check);
}

/* A confirmation from before the fork counts only while it is fresh, and so is about to change. */
static int count_confirming(const struct fork_check *check, uint64_t fork_slot) {
    int count = 1;
    for (int id = 0; id < check->peers->newest.membership->acceptor_count; id++) {
        const struct witness *witness = &check->witnesses[id];
        const struct peer *peer = holder_of_seat(check, id);
        count += witness->verdict == WITNESS_CONFIRMS && witness->link == peer->link &&
                 (witness->verdict_slot >= fork_slot ||
                  peer_is_heard(check->peers, peer, peers_gossip_span(check->peers)));
    }
    return count;
}

/* In a tie nobody can tell which log is true, so both sides stop. */
static bool is_outvoted(struct fork_check *check) {
    uint64_t fork_slot = UINT64_MAX;
    struct acceptor_set contradicting = check->contradicting;
    FOR_EACH_ACCEPTOR (id, contradicting) {
        const struct peer *peer = holder_of_seat(check, id);
        if (peer && peer->link == check->witnesses[id].link)
            fork_slot = min_u64(fork_slot, check->witnesses[id].verdict_slot);
        else
            dismiss(check, id);
    }
    if (set_is_empty(check->contradicting) ||
        count_confirming(check, fork_slot) > set_size(check->contradicting)) {
        check->outvoted_since = 0;
        return false;
    }
    if (!check->outvoted_since)
        check->outvoted_since = check->context->now;
    return is_due(check->context, check->outvoted_since + HEARING_SPAN);
}

void fork_check_step(struct fork_check *check) {
    struct context *context = check->context;
    struct acceptor_set awaited = check->awaited;
    FOR_EACH_ACCEPTOR (id, awaited) {
        const struct witness *witness = &check->witnesses[id];
        if (witness->awaited_slot > log_chosen(check->log))
            continue;
        set_remove(&check->awaited, id);
        compare(check, id, witness->awaited_slot, witness->awaited);
    }
    bool diverged = is_outvoted(check) ||
                    (check->misfit_at && !is_due(context, check->misfit_at + MISFIT_SPAN));
    if (diverged == check->diverged)
        return;
    check->diverged = diverged;
    if (diverged)
        context_log(context, LEVEL_ERROR,
                    "has diverged from the other members, and stops serving. Its files are kept: "
                    "find out which log is true, and give the other side empty stores");
    else
        context_log(context, LEVEL_INFO, "no longer counts as diverged, and serves again");
}
