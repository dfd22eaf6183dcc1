#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

#define LEAVING_SPAN (30 * SECOND)

static struct acceptor_set smallest_quorum(struct proposer *proposer, enum phase phase,
                                           struct acceptor_set among) {
    /* All of an announced set must vote, so a picker's spare members are left out. */
    struct acceptor_set picked = peers_pick(proposer->peers, &proposer->context->options.picker,
                                            phase, among, NO_ACCEPTORS, 0);
    return peers_pick(proposer->peers, picker_builtin("fastest"), phase, picked, NO_ACCEPTORS, 0);
}

static bool serves(const struct proposer *proposer, struct acceptor_set set, enum phase phase,
                   struct acceptor_set among) {
    return set_covers(among, set) &&
           quorum_reached(log_membership(proposer->log)->quorums, phase, set);
}

/* A leader that has handed over may be about to stop. As a Q2 by itself, it would take the cluster
 * with it. */
static struct acceptor_set may_be_leaving(const struct proposer *proposer) {
    const struct roster *roster = &proposer->peers->current;
    int id = proposer->inviter;
    bool alone = is_recent(proposer->context, proposer->invited_at, LEAVING_SPAN) &&
                 id < roster->membership->acceptor_count &&
                 roster->acceptors[id] == roster->proposers[id] &&
                 quorum_reached(roster->membership->quorums, PHASE_2, set_of(id));
    return alone ? set_of(id) : NO_ACCEPTORS;
}

/* A healthy Q2, else any live one, else a live Q1. Those that are too far behind to vote come
 * last. At each level, no needless change. */
static struct acceptor_set best_set(struct proposer *proposer) {
    const struct announcer *announcer = &proposer->announcer;
    const struct {
        enum phase phase;
        struct acceptor_set among;
    } levels[] = {{PHASE_2, set_minus(proposer->followers.usable, may_be_leaving(proposer))},
                  {PHASE_2, proposer->followers.usable},
                  {PHASE_2, proposer->followers.current},
                  {PHASE_1, proposer->followers.current},
                  {PHASE_2, proposer->followers.accepting},
                  {PHASE_1, proposer->followers.accepting}};
    for (size_t i = 0; i < sizeof levels / sizeof *levels; i++) {
        if (serves(proposer, announcer->current, levels[i].phase, levels[i].among))
            return announcer->current;
        if (serves(proposer, announcer->next, levels[i].phase, levels[i].among))
            return announcer->next;
        struct acceptor_set set = smallest_quorum(proposer, levels[i].phase, levels[i].among);
        if (!set_is_empty(set))
            return set;
    }
    return announcer->current;
}

static void retire_earlier(struct proposer *proposer) {
    struct announcer *announcer = &proposer->announcer;
    if (announcer->retired_number == announcer->current_number ||
        !set_covers(proposer->followers.accepting, announcer->current))
        return;
    /* Safety: candidates will no longer hear from the earlier Q2s, so what those chose must
     * outlive a crash in this one. */
    FOR_EACH_ACCEPTOR (id, announcer->current)
        if (proposer->peers->current.acceptors[id]->status.durable < announcer->earlier_slot)
            return;
    announcer->retired_number = announcer->current_number;
    announcer->retired_slot = announcer->earlier_slot;
    heartbeats_soon(proposer);
}

void announcer_review(struct proposer *proposer) {
    struct announcer *announcer = &proposer->announcer;
    if (!log_announces(proposer->log))
        return;
    retire_earlier(proposer);
    struct acceptor_set best = best_set(proposer);
    /* One that is under way may be recorded already, and only a later one can retire it. */
    struct acceptor_set latest =
        set_is_empty(announcer->next) ? announcer->current : announcer->next;
    if (!set_equals(best, latest) && quorum_is_majority(proposer->followers.accepting,
                                                        log_membership(proposer->log)->registry)) {
        announcer->next = best;
        announcer->next_number++;
        announcer->recorded_by = NO_ACCEPTORS;
        announcer->asked_at = 0;
        context_log(proposer->context, LEVEL_DEBUG, "is announcing acceptors %s",
                    list_ids(best).text);
    }
}

void announcer_on_announced(struct proposer *proposer, const struct message *message) {
    struct announcer *announcer = &proposer->announcer;
    const struct membership *membership = log_membership(proposer->log);
    if (set_is_empty(announcer->next) || message->announce.ballot != proposer->ballot ||
        message->announce.number != announcer->next_number)
        return;
    set_add(&announcer->recorded_by, message->from);
    /* Safety: every later candidate hears from a majority of the registry, and so of this Q2. */
    if (!quorum_is_majority(announcer->recorded_by, membership->registry))
        return;
    announcer->current = announcer->next;
    announcer->current_number = announcer->next_number;
    announcer->changed_at = proposer->context->now;
    announcer->next = NO_ACCEPTORS;
    announcer->earlier_slot = max_u64(proposer->phase2.next_slot - 1, proposer->recovery.last_slot);
    context_log(proposer->context, LEVEL_INFO,
                quorum_reached(membership->quorums, PHASE_2, announcer->current)
                    ? "announced acceptors %s as its Q2"
                    : "no Q2 is alive: announced acceptors %s in its place",
                list_ids(announcer->current).text);
    proposer->followers.news = true;
    heartbeats_soon(proposer);
    phase2_ask_again(proposer, log_acceptors(proposer->log));
}

void announcer_step(struct proposer *proposer) {
    struct announcer *announcer = &proposer->announcer;
    if (set_is_empty(announcer->next) ||
        (announcer->asked_at &&
         !is_due(proposer->context, announcer->asked_at + 2 * phase2_timeout(proposer))))
        return;
    announcer->asked_at = proposer->context->now;
    struct message message = {
        MESSAGE_ANNOUNCE, .announce = {proposer->ballot, announcer->next_number, announcer->next}};
    peers_send_each(proposer->peers,
                    set_minus(log_membership(proposer->log)->registry, announcer->recorded_by),
                    &message);
    wake_by(proposer->context, proposer->context->now + 2 * phase2_timeout(proposer));
}
