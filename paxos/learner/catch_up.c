#include "paxos/learner/catch_up.h"

#include <utlist.h>

#define SHUN_SPAN (300 * MILLISECOND)

void catch_up_note(struct catch_up *catch_up, struct peer *peer, uint64_t chosen) {
    if (peer->link == SELF_LINK)
        return;
    peers_note_chosen(catch_up->peers, peer, chosen);
    catch_up->target = max_u64(catch_up->target, chosen);
}

void catch_up_note_commit(struct catch_up *catch_up, struct position commit) {
    struct peer *leader = peers_owner(catch_up->peers, commit.ballot);
    if (leader)
        catch_up_note(catch_up, leader, commit.slot);
    else if (commit.slot > log_chosen(catch_up->log))
        pings_soon(catch_up->pings);
}

void catch_up_cancel(struct catch_up *catch_up) {
    catch_up->id = catch_up->asked_at = 0;
}

/* Stays with a source that keeps up, and otherwise spares the leader if it can. */
static struct peer *choose_source(struct catch_up *catch_up) {
    const struct peer *leader = peers_owner(catch_up->peers, catch_up->detector->ballot);
    struct peer *peer, *best = NULL;
    uint64_t best_score = 0;
    LL_FOREACH (catch_up->peers->self.next, peer) {
        if (peer->chosen <= log_chosen(catch_up->log) ||
            !is_recent(catch_up->context, peer->chosen_at, peers_status_span(catch_up->peers)) ||
            is_recent(catch_up->context, peer->shunned_at, SHUN_SPAN))
            continue;
        uint64_t score = peer == leader ? 1 : 2 + random_below(&catch_up->context->random, 1000);
        if (catch_up->streaming && catch_up->prompt && peer->link == catch_up->source)
            return peer;
        if (score > best_score) {
            best = peer;
            best_score = score;
        }
    }
    return best;
}

/* Without a store, old slots matter only for the fate of this node's own submits. */
static bool skips_to_end(const struct catch_up *catch_up, bool has_submits) {
    return !journal_is_open(catch_up->journal) && !has_submits &&
           (!log_epoch(catch_up->log) ||
            !window_is_pending(&catch_up->log->window, catch_up->target));
}

static void ask(struct catch_up *catch_up, bool has_submits) {
    struct peer *source = choose_source(catch_up);
    if (!source) {
        catch_up_cancel(catch_up);
        catch_up->target = catch_up->stuck_since = 0;
        catch_up->streaming = catch_up->prompt = false;
        catch_up->source = NO_LINK;
        pings_soon(catch_up->pings);
        return;
    }
    catch_up->id = random_next(&catch_up->context->random) | 1;
    catch_up->source = source->link;
    catch_up->asked_at = catch_up->context->now;
    struct context *context = catch_up->context;
    uint64_t slot = skips_to_end(catch_up, has_submits) ? 0 : log_chosen(catch_up->log) + 1;
    uint64_t session = context_follows_outlines(context) ? context->session : 0;
    struct message fetch = {MESSAGE_FETCH, .fetch = {catch_up->id, slot, 0, session}};
    context_send(catch_up->context, source->link, &fetch);
    wake_by(catch_up->context, catch_up->context->now + fetch_timeout(catch_up->pace));
}

static void shun_source(struct catch_up *catch_up) {
    peers_shun(catch_up->peers, catch_up->source);
    catch_up->asked_at = 0;
}

bool catch_up_on_entries(struct catch_up *catch_up, const struct fetched *fetched) {
    if (fetched->id != catch_up->id)
        return false;
    catch_up->prompt = is_recent(catch_up->context, catch_up->asked_at, HEARTBEAT_INTERVAL);
    catch_up_cancel(catch_up);
    struct peer *source = peers_find(catch_up->peers, catch_up->source);
    if (source)
        catch_up_note(catch_up, source, fetched->chosen);
    return true;
}

void catch_up_note_applied(struct catch_up *catch_up, const struct fetched *fetched,
                           uint64_t chosen_before) {
    uint64_t chosen = log_chosen(catch_up->log);
    catch_up->streaming = fetched->chosen > chosen;
    if (catch_up->streaming && chosen == chosen_before && learner_can_apply(catch_up->learner))
        shun_source(catch_up);
}

void catch_up_link_down(struct catch_up *catch_up, link_id link) {
    if (catch_up->asked_at && link == catch_up->source)
        shun_source(catch_up);
}

/* One that votes, or that may once it has reached this node's epoch. */
static bool awaits_the_log(const struct catch_up *catch_up, const struct status *status) {
    return (status->flags & (STATUS_HOLDS_LOG | STATUS_STALLED)) == STATUS_HOLDS_LOG &&
           (status->flags & STATUS_ACCEPTS ||
            (status->epoch && status->epoch < log_epoch(catch_up->log)));
}

/* A proposer without a store can be ahead of every live acceptor and no longer hold what they lack.
 * Only a phase 1 from their position finds those slots again, so it goes back there. One whose
 * store hangs gives that up first. */
bool catch_up_must_go_back(struct catch_up *catch_up) {
    if (!catch_up->context->options.proposer ||
        (journal_is_open(catch_up->journal) && !journal_is_stalled(catch_up->journal)) ||
        !is_due(catch_up->context, catch_up->reviewed_at + SECOND))
        return false;
    uint64_t best = 0; /* the slot after their prefix */
    struct peer *peer;
    LL_FOREACH (catch_up->peers->self.next, peer)
        if (peer_is_heard(catch_up->peers, peer, peers_status_span(catch_up->peers)) &&
            awaits_the_log(catch_up, &peer->status))
            best = max_u64(best, peer->status.chosen + 1);
    bool stuck = best && best < catch_up->log->window.first && best == catch_up->best_stored;
    if (stuck && journal_is_open(catch_up->journal))
        journal_note_blocking(catch_up->journal);
    catch_up->best_stored = best;
    catch_up->reviewed_at = catch_up->context->now;
    wake_by(catch_up->context, catch_up->context->now + SECOND);
    return stuck && !journal_is_open(catch_up->journal);
}

void catch_up_step(struct catch_up *catch_up, bool has_submits) {
    if (catch_up->asked_at) {
        if (!is_due(catch_up->context, catch_up->asked_at + fetch_timeout(catch_up->pace)))
            return;
        shun_source(catch_up);
    }
    if (catch_up->target <= log_chosen(catch_up->log)) {
        catch_up->stuck_since = 0;
        catch_up->streaming = false;
        return;
    }
    if (!catch_up->stuck_since || catch_up->stuck_slot != log_chosen(catch_up->log)) {
        catch_up->stuck_since = catch_up->context->now;
        catch_up->stuck_slot = log_chosen(catch_up->log);
    }
    /* Under a working leader, the missing batch is most likely on its way from a relay. */
    bool on_its_way =
        catch_up->detector->serving &&
        ballot_epoch(catch_up->detector->ballot) == log_epoch(catch_up->log) &&
        !catch_up->streaming &&
        catch_up->target - log_chosen(catch_up->log) <= catch_up->log->window.capacity / 4;
    if ((!on_its_way ||
         is_due(catch_up->context, catch_up->stuck_since + catch_up->detector->timeout_us)) &&
        learner_can_apply(catch_up->learner))
        ask(catch_up, has_submits);
}
