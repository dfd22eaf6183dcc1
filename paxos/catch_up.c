#include "paxos/core.h"

#include <utlist.h>

#define SHUN_SPAN (300 * MILLISECOND)

void catch_up_note(struct node *node, struct peer *peer, uint64_t chosen) {
    if (peer->link == SELF_LINK)
        return;
    peer->chosen = chosen;
    peer->chosen_at = node->now;
    node->catch_up.target = max_u64(node->catch_up.target, chosen);
}

/* Stays with a source that keeps up, and otherwise spares the leader if it can. */
static struct peer *choose_source(struct node *node) {
    const struct peer *leader = peers_owner(node, node->watch.ballot);
    struct peer *peer, *best = NULL;
    uint64_t best_score = 0;
    LL_FOREACH (node->peers.self.next, peer) {
        if (peer->chosen <= node->state.slot ||
            !node_within(node, peer->chosen_at, survey_span(node)) ||
            node_within(node, peer->shunned_at, SHUN_SPAN))
            continue;
        uint64_t score = peer == leader ? 1 : 2 + random_below(&node->random, 1000);
        if (node->catch_up.streaming && node->catch_up.prompt &&
            peer->link == node->catch_up.source)
            return peer;
        if (score > best_score) {
            best = peer;
            best_score = score;
        }
    }
    return best;
}

/* Without a store, old slots matter only for the fate of this node's own submits. */
static bool skips_to_end(const struct node *node) {
    return !journal_is_open(node) && !client_is_waiting(node) &&
           (!node_epoch(node) || !window_is_open(&node->window, node->catch_up.target));
}

static void ask(struct node *node) {
    struct catch_up *catch_up = &node->catch_up;
    struct peer *source = choose_source(node);
    if (!source) {
        *catch_up = (struct catch_up){.reviewed_at = catch_up->reviewed_at,
                                      .best_stored = catch_up->best_stored};
        survey_soon(node);
        return;
    }
    catch_up->id = random_next(&node->random) | 1;
    catch_up->source = source->link;
    catch_up->asked_at = node->now;
    struct message fetch = {MESSAGE_FETCH,
                            .fetch = {catch_up->id, skips_to_end(node) ? 0 : node->state.slot + 1,
                                      0, node_follows_outlines(node) ? node->client.session : 0}};
    node_send(node, source->link, &fetch);
    node_due(node, node->now + node_fetch_timeout(node));
}

static void shun_source(struct node *node) {
    struct peer *source = peers_find(node, node->catch_up.source);
    if (source)
        source->shunned_at = node->now;
    node->catch_up.asked_at = 0;
}

static void install(struct node *node, struct blob *encoded) {
    struct log_state state;
    if (!log_state_decode(&state, encoded))
        return;
    if (state.slot <= node->state.slot) {
        log_state_clear(&state);
        return;
    }
    journal_rebase(node, (struct checkpoint){state.slot, state.index, state.bytes, encoded});
    learner_jump(node, &state);
}

static void apply_entries(struct node *node, const struct entry_list *entries) {
    for (size_t i = 0; i < entries->count; i++) {
        struct entry entry = entries->items[i];
        if (entry.slot <= node->state.slot)
            continue;
        if (entry.slot != node->state.slot + 1 ||
            !batch_is_sound(entry.batch, node_follows_outlines(node)) || !learner_can_apply(node))
            return;
        learner_apply(node, entry, false);
    }
}

void catch_up_on_entries(struct node *node, const struct message *message) {
    struct catch_up *catch_up = &node->catch_up;
    if (message->fetched.id != catch_up->id)
        return;
    catch_up->prompt = node_within(node, catch_up->asked_at, HEARTBEAT_INTERVAL);
    catch_up->id = 0;
    catch_up->asked_at = 0;
    struct peer *source = peers_find(node, catch_up->source);
    if (source)
        catch_up_note(node, source, message->fetched.chosen);
    uint64_t before = node->state.slot;
    if (message->blob)
        install(node, message->blob);
    else
        apply_entries(node, &message->entries);
    catch_up->streaming = message->fetched.chosen > node->state.slot;
    if (catch_up->streaming && node->state.slot == before && learner_can_apply(node))
        shun_source(node);
}

void catch_up_link_down(struct node *node, link_id link) {
    if (node->catch_up.asked_at && link == node->catch_up.source)
        shun_source(node);
}

/* One that votes, or that may once it has reached this node's epoch. */
static bool awaits_the_log(const struct node *node, const struct status *status) {
    return (status->flags & (STATUS_HOLDS_LOG | STATUS_STALLED)) == STATUS_HOLDS_LOG &&
           (status->flags & STATUS_ACCEPTS || (status->epoch && status->epoch < node_epoch(node)));
}

/* A proposer without a store can be ahead of every live acceptor and no longer hold what they lack.
 * Only a phase 1 from their position finds those slots again, so it goes back there. One whose
 * store hangs gives that up first. */
static void review_lead(struct node *node) {
    struct catch_up *catch_up = &node->catch_up;
    if (!node->options.proposer || (journal_is_open(node) && !journal_is_stalled(node)) ||
        !node_due(node, catch_up->reviewed_at + SECOND))
        return;
    uint64_t best = 0; /* the slot after their prefix */
    struct peer *peer;
    LL_FOREACH (node->peers.self.next, peer)
        if (peer_is_heard(node, peer, survey_span(node)) && awaits_the_log(node, &peer->status))
            best = max_u64(best, peer->status.chosen + 1);
    bool stuck = best && best < node->window.first && best == catch_up->best_stored;
    if (stuck && journal_is_open(node))
        node->journal.blocks_learner = true;
    else if (stuck)
        learner_reset(node);
    catch_up->best_stored = best;
    catch_up->reviewed_at = node->now;
    node_due(node, node->now + SECOND);
}

void catch_up_step(struct node *node) {
    struct catch_up *catch_up = &node->catch_up;
    review_lead(node);
    if (catch_up->asked_at) {
        if (!node_due(node, catch_up->asked_at + node_fetch_timeout(node)))
            return;
        shun_source(node);
    }
    if (catch_up->target <= node->state.slot) {
        catch_up->stuck_since = 0;
        catch_up->streaming = false;
        return;
    }
    if (!catch_up->stuck_since || catch_up->stuck_slot != node->state.slot) {
        catch_up->stuck_since = node->now;
        catch_up->stuck_slot = node->state.slot;
    }
    /* Under a working leader, the missing batch is most likely on its way from a relay. */
    bool on_its_way = node->watch.open && ballot_epoch(node->watch.ballot) == node_epoch(node) &&
                      !catch_up->streaming &&
                      catch_up->target - node->state.slot <= node->window.capacity / 4;
    if ((!on_its_way || node_due(node, catch_up->stuck_since + node->watch.timeout_us)) &&
        learner_can_apply(node))
        ask(node);
}
