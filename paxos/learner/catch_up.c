#include "paxos/learner/catch_up.h"

#include "paxos/peers/pace.h"

#include <utlist.h>

#define SHUN_SPAN (300 * MILLISECOND)
/* Time for a phase 1, after a proposer has gone back for one. */
#define BACK_SPAN (10 * SECOND)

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
    fetcher_cancel(&catch_up->fetcher);
    catch_up->copying = false;
}

/* Asking */

static bool is_ahead(const struct catch_up *catch_up, const struct peer *peer) {
    /* Or it would again get ahead of the acceptors that work. */
    if (is_recent(catch_up->context, catch_up->went_back_at, BACK_SPAN) &&
        peer->status.flags & STATUS_STALLED)
        return false;
    return peer->chosen > log_chosen(catch_up->log) && !(peer->status.flags & STATUS_DIVERGED) &&
           is_recent(catch_up->context, peer->chosen_at,
                     peer_allowance(peer, peers_status_span(catch_up->peers)));
}

/* Stays with a source that keeps up, and otherwise spares the leader if it can. */
static struct peer *choose_source(struct catch_up *catch_up) {
    const struct peer *leader = peers_owner(catch_up->peers, catch_up->detector->ballot);
    struct peer *peer, *best = NULL;
    uint64_t best_score = 0;
    LL_FOREACH (catch_up->peers->self.next, peer) {
        if (!is_ahead(catch_up, peer) || is_recent(catch_up->context, peer->shunned_at, SHUN_SPAN))
            continue;
        uint64_t score = peer == leader ? 1 : 2 + random_below(&catch_up->context->random, 1000);
        if (catch_up->stateless_since && peer->status.flags & STATUS_HAS_STATE)
            score += 1024;
        if (catch_up->streaming && catch_up->fetcher.prompt &&
            peer->link == catch_up->fetcher.source)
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
    const struct log *log = catch_up->log;
    return !journal_is_open(catch_up->journal) && !has_submits &&
           (!log_epoch(log) || !window_is_pending(&log->window, catch_up->target));
}

static void ask(struct catch_up *catch_up, bool has_submits) {
    struct context *context = catch_up->context;
    struct peer *source = choose_source(catch_up);
    if (!source) {
        catch_up->target = catch_up->stuck_since = 0;
        catch_up->streaming = false;
        pings_soon(catch_up->pings);
        return;
    }
    catch_up->asked_after = log_chosen(catch_up->log);
    struct fetch fetch = {.slot =
                              skips_to_end(catch_up, has_submits) ? 0 : catch_up->asked_after + 1,
                          .session = context_follows_outlines(context) ? context->session : 0};
    fetcher_ask(&catch_up->fetcher, source->link, &(struct message){MESSAGE_FETCH, .fetch = fetch},
                0);
}

static void shun_source(struct catch_up *catch_up) {
    peers_shun(catch_up->peers, catch_up->fetcher.source);
    catch_up_cancel(catch_up);
    step_again(catch_up->context);
}

/* Taking pages */

bool catch_up_on_entries(struct catch_up *catch_up, const struct message *message) {
    if (!fetcher_on_page(&catch_up->fetcher, message))
        return false;
    struct peer *source = peers_find(catch_up->peers, catch_up->fetcher.source);
    if (source)
        catch_up_note(catch_up, source, message->fetched.chosen);
    return true;
}

/* A member of release 1.0.0 does not say so, and is given a second to come up with a snapshot. */
static bool state_may_be_had(struct catch_up *catch_up) {
    const struct peer *peer;
    if (!catch_up->stateless_since)
        catch_up->stateless_since = catch_up->context->now;
    LL_FOREACH (catch_up->peers->self.next, peer)
        if (is_ahead(catch_up, peer) && peer->status.flags & STATUS_HAS_STATE)
            return true;
    return is_recent(catch_up->context, catch_up->stateless_since, SECOND);
}

/* Safety: a checkpoint replaces this node's log, which may be one of its last copies, and makes the
 * node count as up to date. So the snapshot that stands for those values is stored first. */
static bool may_jump(struct catch_up *catch_up, struct fetched fetched) {
    struct snapshots *snapshots = catch_up->snapshots;
    if (!catch_up->context->options.saves || !journal_is_open(catch_up->journal) ||
        fetched.base_index <= snapshots->stored.index)
        return true;
    if (snapshots->copier.active) {
        journal_note_blocking(catch_up->journal); /* so that a hung disk is given up */
        return false;
    }
    if (!catch_up->copying && fetched.snapshot.id && fetched.snapshot.index >= fetched.base_index) {
        catch_up->copying = true;
        catch_up->stateless_since = 0;
        copier_start(snapshots, catch_up->fetcher.source, &fetched.snapshot);
        return false;
    }
    if (!catch_up->copying && !state_may_be_had(catch_up))
        return true;
    shun_source(catch_up);
    return false;
}

const struct message *catch_up_page(struct catch_up *catch_up) {
    const struct message *page = fetcher_peek(&catch_up->fetcher);
    return page && (!page->blob || may_jump(catch_up, page->fetched)) ? page : NULL;
}

void catch_up_page_done(struct catch_up *catch_up) {
    struct fetcher *fetcher = &catch_up->fetcher;
    uint64_t chosen = log_chosen(catch_up->log), theirs = fetcher_peek(fetcher)->fetched.chosen;
    struct peer *source = catch_up->copying ? peers_find(catch_up->peers, fetcher->source) : NULL;
    /* Another source's log may start later still, and call for another snapshot. */
    if (source) {
        catch_up_note(catch_up, source, max_u64(theirs, source->chosen));
        fetcher->prompt = true;
    }
    catch_up->copying = false;
    catch_up->streaming = theirs > chosen;
    fetcher_pop(fetcher);
    if (chosen > catch_up->asked_after)
        catch_up->stateless_since = 0;
    else if (catch_up->streaming && !fetcher_is_busy(fetcher))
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
    struct context *context = catch_up->context;
    struct journal *journal = catch_up->journal;
    if (!context->options.proposer || (journal_is_open(journal) && !journal_is_stalled(journal)) ||
        !is_due(context, catch_up->reviewed_at + SECOND))
        return false;
    uint64_t best = 0; /* the slot after their prefix */
    const struct peer *peer;
    LL_FOREACH (catch_up->peers->self.next, peer)
        if (peer_is_heard(catch_up->peers, peer, peers_status_span(catch_up->peers)) &&
            awaits_the_log(catch_up, &peer->status))
            best = max_u64(best, peer->status.chosen + 1);
    /* One large value, or a slow disk, puts them out of its reach only until they have written. */
    if (best != catch_up->best_stored || !best || best >= catch_up->log->window.first)
        catch_up->in_reach_at = context->now;
    bool stuck =
        !is_recent(context, catch_up->in_reach_at, SECOND + 4 * peers_slowest_us(catch_up->peers));
    if (stuck && journal_is_open(journal))
        journal_note_blocking(journal);
    catch_up->best_stored = best;
    catch_up->reviewed_at = context->now;
    wake_by(context, context->now + SECOND);
    if (!stuck || journal_is_open(journal))
        return false;
    catch_up->went_back_at = context->now;
    return true;
}

/* Under a working leader, the missing batch is most likely on its way from a relay. */
static bool waits_for_relay(struct catch_up *catch_up) {
    struct context *context = catch_up->context;
    const struct detector *detector = catch_up->detector;
    const struct log *log = catch_up->log;
    if (!detector->serving || pings_take_receipts(catch_up->pings) ||
        ballot_epoch(detector->ballot) != log_epoch(log) || catch_up->streaming ||
        catch_up->target - log_chosen(log) > log->window.capacity / 4)
        return false;
    if (!is_due(context, catch_up->stuck_since + detector->timeout_us))
        return true;
    /* If what arrives is not that batch, it fills the window, and so ends this wait. */
    if (log->window.pending_bytes >= context->options.limits.window_bytes / 2 ||
        !context_is_receiving(context, NO_LINK, peers_silence_limit(catch_up->peers)))
        return false;
    catch_up->stuck_since = context->now;
    wake_by(context, context->now + detector->timeout_us);
    return true;
}

void catch_up_step(struct catch_up *catch_up, bool has_submits) {
    uint64_t chosen = log_chosen(catch_up->log);
    if (fetcher_has_failed(&catch_up->fetcher))
        shun_source(catch_up);
    if (fetcher_is_busy(&catch_up->fetcher))
        return;
    if (catch_up->target <= chosen) {
        catch_up->stuck_since = 0;
        catch_up->streaming = false;
        return;
    }
    if (!catch_up->stuck_since || catch_up->stuck_slot != chosen) {
        catch_up->stuck_since = catch_up->context->now;
        catch_up->stuck_slot = chosen;
    }
    if (!waits_for_relay(catch_up) && learner_can_apply(catch_up->learner))
        ask(catch_up, has_submits);
}
