#include "paxos/proposer/proposer.h"

#define REVIEW_INTERVAL (500 * MILLISECOND)
/* A member must have been up this long, and twice as long for each time that it lately went away.
 */
#define PROBATION (2 * SECOND)
/* A leader that moves again soon after its hold has ended doubles the next one's. */
#define SHORTEST_HOLD (2 * SECOND)
#define SOON (20 * SECOND)
#define LONGEST_HOLD (600 * SECOND)
/* A spell of demand lasts this long, and until it has enough values, or could wait no longer. */
#define SHORTEST_SPELL (2 * SECOND)
#define LONGEST_SPELL (60 * SECOND)
enum { VALUES_IN_A_SPELL = 8, SPELLS_TO_MOVE = 3 };

void placement_pin(struct proposer *proposer) {
    proposer->placement.pinned_until = proposer->context->now + TRANSFER_PIN;
}

void placement_on_take_over(struct proposer *proposer, const struct take_over *take_over) {
    struct placement *placement = &proposer->placement;
    placement->invited_by = take_over->ballot;
    placement->hold_us = min_u64(take_over->hold_us, LONGEST_HOLD);
    placement->holds_until = placement->pinned_until = 0;
    if (take_over->pinned)
        placement_pin(proposer);
}

void placement_note_rival(struct proposer *proposer, uint64_t ballot) {
    struct placement *placement = &proposer->placement;
    if (ballot != placement->invited_by)
        placement->pinned_until = placement->hold_us = placement->holds_until = 0;
}

/* A new epoch, or a new ballot, under the same leader does not start its hold again. */
void placement_start(struct proposer *proposer) {
    struct placement *placement = &proposer->placement;
    placement->hold_us = max_u64(placement->hold_us, SHORTEST_HOLD);
    if (!placement->holds_until)
        placement->holds_until = proposer->context->now + placement->hold_us;
    placement->reviewed_at = 0;
    placement->reviewed_index = proposer->log->state.index;
    placement->streak = 0;
    demand_reset(proposer);
}

static bool is_healthy(const struct proposer *proposer, int id) {
    const struct roster *roster = &proposer->peers->current;
    const struct peer *peer = roster->proposers[id];
    uint64_t flags = peer->status.flags,
             faults = STATUS_STALLED | STATUS_RESTORING | STATUS_STRANDED;
    bool replica = id < roster->membership->acceptor_count && roster->acceptors[id] == peer;
    return followers_proposer_is_up(proposer, roster, id) && !(flags & faults) &&
           (!replica || flags & STATUS_SEATED);
}

static bool could_take_over(const struct proposer *proposer, int id) {
    const struct peer *peer = proposer->peers->current.proposers[id];
    const struct peers *peers = proposer->peers;
    if (peers_proposer_has_moved(peers, id) &&
        !peers_proposer_has_moved(peers, proposer->context->options.id))
        return false;
    return is_healthy(proposer, id) &&
           !is_recent(proposer->context, peer->up_since, PROBATION << peer->absences) &&
           followers_keeps_up(proposer, peer) &&
           peer->status.delivered >=
               min_u64(peer->status.index, proposer->placement.reviewed_index) &&
           transfer_could_elect(proposer, id);
}

static int first_preferred(struct proposer *proposer) {
    const struct node_options *options = &proposer->context->options;
    proposer->placement.reason = PLACEMENT_PREFERRED;
    for (int i = 0; i < options->prefer.count; i++) {
        int id = options->prefer.ids[i];
        if (id >= log_membership(proposer->log)->proposer_count)
            continue;
        if (id == options->id ? is_healthy(proposer, id) : could_take_over(proposer, id))
            return id;
        proposer->placement.reason = PLACEMENT_STANDING_IN;
    }
    proposer->placement.reason = PLACEMENT_STANDING_IN;
    return options->id;
}

static void end_spell(struct proposer *proposer) {
    struct placement *placement = &proposer->placement;
    struct acceptor_set eligible = NO_ACCEPTORS;
    int own = proposer->context->options.id;
    for (int id = 0; id < log_membership(proposer->log)->proposer_count; id++)
        if (id != own && could_take_over(proposer, id))
            set_add(&eligible, id);
    int nearest = demand_nearest(proposer, eligible);
    if (nearest != placement->favourite)
        placement->streak = 0;
    placement->favourite = nearest;
    placement->streak += placement->streak < SPELLS_TO_MOVE;
    demand_reset(proposer);
}

static int nearest_to_clients(struct proposer *proposer) {
    struct placement *placement = &proposer->placement;
    const struct demand *demand = &placement->demand;
    int own = proposer->context->options.id;
    if (!demand->values)
        demand_reset(proposer);
    else if (!is_recent(proposer->context, demand->since,
                        demand->values < VALUES_IN_A_SPELL ? LONGEST_SPELL : SHORTEST_SPELL))
        end_spell(proposer);
    bool stays = placement->streak && placement->favourite == own;
    placement->reason = stays ? PLACEMENT_NEAREST : PLACEMENT_MEASURING;
    if (stays || placement->streak < SPELLS_TO_MOVE ||
        !could_take_over(proposer, placement->favourite))
        return own;
    return placement->favourite;
}

/* If it does not come off, the hold keeps this leader from trying again at once. */
static void hand_over(struct proposer *proposer, int successor, const char *why) {
    struct placement *placement = &proposer->placement;
    struct context *context = proposer->context;
    bool soon = is_recent(context, placement->holds_until, SOON);
    placement->hold_us = soon ? min_u64(2 * placement->hold_us, LONGEST_HOLD) : SHORTEST_HOLD;
    placement->holds_until = context->now + placement->hold_us;
    context_log(context, LEVEL_INFO, "hands over to proposer %d, which %s", successor, why);
    transfer_invite(proposer, successor, (struct take_over){.hold_us = placement->hold_us});
}

/* A proposer at its stored address, if this one is not; or -1. */
static int easier_to_find(const struct proposer *proposer) {
    if (!peers_proposer_has_moved(proposer->peers, proposer->context->options.id))
        return -1;
    for (int id = 0; id < log_membership(proposer->log)->proposer_count; id++)
        if (!peers_proposer_has_moved(proposer->peers, id) &&
            followers_proposer_is_up(proposer, &proposer->peers->current, id) &&
            transfer_could_elect(proposer, id))
            return id;
    return -1;
}

void placement_step(struct proposer *proposer) {
    struct placement *placement = &proposer->placement;
    struct context *context = proposer->context;
    const struct leader_preference *prefer = &context->options.prefer;
    /* Heartbeats wake the leader often enough. */
    if (!operator_is_served(proposer) ||
        is_recent(context, placement->reviewed_at, REVIEW_INTERVAL))
        return;
    int wanted = easier_to_find(proposer);
    const char *why = "is at its stored address";
    placement->reason = PLACEMENT_ELECTED;
    if (wanted < 0 && (prefer->automatic || prefer->count)) {
        wanted = prefer->automatic ? nearest_to_clients(proposer) : first_preferred(proposer);
        why = prefer->automatic ? "is nearer to the clients" : "is preferred";
        if (context->now < placement->pinned_until)
            placement->reason = PLACEMENT_PINNED;
    }
    placement->reviewed_at = context->now;
    placement->reviewed_index = proposer->log->state.index;
    if (wanted < 0 || wanted == context->options.id || placement->reason == PLACEMENT_PINNED)
        return;
    placement->reason = PLACEMENT_MOVING;
    if (context->now >= placement->holds_until && !proposer->reconfiguration.target.membership)
        hand_over(proposer, wanted, why);
}
