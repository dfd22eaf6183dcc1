#include "paxos/core.h"

/* A founding waits this long for acceptors and lower proposers that have not answered. */
#define FOUNDING_GRACE (500 * MILLISECOND)
/* And this long for a lower proposer that answers but does not found. */
#define FOUNDING_DEFERENCE (3 * SECOND)

bool election_is_possible(const struct membership *membership, bool announce,
                          struct acceptor_set seated, struct acceptor_set accepting) {
    bool q1 = quorum_reached(membership->quorums, PHASE_1, seated);
    bool q2 = quorum_reached(membership->quorums, PHASE_2, accepting);
    return announce ? quorum_is_majority(seated, membership->registry) && (q1 || q2) : q1 && q2;
}

static bool insists(const struct node *node) {
    return node->now < node->election.insists_until;
}

bool election_is_running(const struct node *node) {
    return node->leader.ballot || node->phase1.ballot || insists(node);
}

void election_schedule(struct node *node, int failed) {
    int id = node->options.id;
    int rank = id == failed ? node->state.membership->proposer_count - 1
                            : id - (failed >= 0 && failed < id);
    uint64_t turn = max_u64(node->watch.timeout_us, 2 * MIN_TIMEOUT);
    uint64_t delay = rank > 0 ? (uint64_t)rank * turn + random_below(&node->random, turn / 4) : 0;
    node->election.campaign_at = max_u64(node->election.rests_until, node->now + delay);
    node->election.polling_since = 0;
}

void election_insist(struct node *node, bool invited) {
    node->election.insists_until = node->now + SILENCE_LIMIT;
    node->election.invited = invited;
    node->election.campaign_at = node->now;
    node->election.polling_since = 0;
    node->again = true;
}

void election_withdraw(struct node *node) {
    /* Rivals whose phase 1 takes many pages give each other more time at every try. */
    if (node->phase1.ballot)
        node->election.rests_until =
            node->now + 2 * (node->phase1.moved_at - node->phase1.started_at);
    if (node->leader.ballot || node->phase1.ballot)
        election_schedule(node, node->options.id);
    leader_stop(node);
    phase1_stop(node);
    node->election.polling_since = 0;
    node->again = true;
}

void election_yield_to(struct node *node, uint64_t ballot) {
    uint64_t own = max_u64(node->leader.ballot, node->phase1.ballot);
    if (own && ballot > own)
        election_withdraw(node);
}

void election_on_take_over(struct node *node, link_id link, const struct message *message) {
    (void)link;
    if (message->position.ballot == node->watch.ballot && !election_is_running(node))
        election_insist(node, true);
}

/* At a fresh start the lowest live proposer leads, with as many founders as are coming. */
static bool founding_is_due(struct node *node, struct acceptor_set heard) {
    struct election *election = &node->election;
    if (!election->founders_since)
        election->founders_since = node->now;
    bool all_answered = set_equals(heard, node_everyone(node));
    for (int id = 0; id < node->options.id; id++) {
        const struct peer *peer = node->peers.current.proposers[id];
        if (!peer_is_heard(node, peer, survey_span(node)))
            all_answered = false;
        else if (peer->status.flags & STATUS_PROPOSER)
            return node_due(node, election->founders_since + FOUNDING_DEFERENCE);
    }
    return all_answered || node_due(node, election->founders_since + FOUNDING_GRACE);
}

static bool grants(const struct node *node, const struct peer *peer) {
    uint64_t leader = peer->status.leader;
    return peer->asked_at >= node->election.polling_since &&
           (!leader || ballot_proposer(leader) == node->options.id ||
            (insists(node) && node->election.invited));
}

/* A random step parts two processes that run under one id by mistake, while rounds are plenty. */
static uint32_t round_after(struct node *node, uint32_t round) {
    return round + 1 + (round < INT32_MAX ? (uint32_t)random_below(&node->random, 1 << 16) : 0);
}

/* The ballot to stand with, or 0 if the poll is not won. */
static uint64_t count_poll(struct node *node, struct acceptor_set *seated) {
    const struct roster *roster = &node->peers.current;
    struct acceptor_set heard = roster_heard(node, roster, STATUS_HOLDS_LOG, survey_span(node));
    struct acceptor_set accepting = NO_ACCEPTORS;
    uint64_t highest = max_u64(node->election.last_ballot, ballot_make(node_epoch(node), 0, 0));
    FOR_EACH_ACCEPTOR (id, heard) {
        const struct status *status = &roster->acceptors[id]->status;
        if (status->chosen > node->state.slot + node->window.capacity / 8 &&
            !(status->flags & STATUS_STALLED))
            return 0; /* catching up as leader would stall everyone */
        highest = max_u64(highest, status->promised);
        if (!grants(node, roster->acceptors[id]))
            continue;
        if (status->flags & STATUS_SEATED)
            set_add(seated, id);
        if (status->flags & STATUS_ACCEPTS)
            set_add(&accepting, id);
    }
    if (!election_is_possible(roster->membership, node_announces(node), *seated, accepting) ||
        (node_is_founding(node) && !founding_is_due(node, heard)))
        return 0;
    return ballot_make(node_epoch(node), round_after(node, ballot_round(highest)),
                       node->options.id);
}

bool election_may_explain(struct node *node) {
    if (node_within(node, node->election.explained_at, 10 * SECOND))
        return false;
    node->election.explained_at = node->now;
    return true;
}

static void explain_wait(struct node *node) {
    if (node->watch.ballot || node_within(node, node->election.polling_since, SECOND) ||
        !election_may_explain(node))
        return;
    const struct roster *roster = &node->peers.current;
    struct acceptor_set up = roster_heard(node, roster, 0, survey_span(node));
    struct acceptor_set seated = roster_heard(node, roster, STATUS_SEATED, survey_span(node));
    if (!node_epoch(node) && node->cluster)
        seated = NO_ACCEPTORS;
    node_log(node, LEVEL_INFO,
             "no leader: waiting for a quorum of acceptors (voting: %s; abstaining: %s; not "
             "answering: %s)",
             node_list_ids(seated).text, node_list_ids(set_minus(up, seated)).text,
             node_list_ids(set_minus(node_everyone(node), up)).text);
}

static bool wants_to_lead(struct node *node) {
    if (!peers_list_own_proposer(node) || node->phase1.ballot ||
        (!node_epoch(node) && node->options.join))
        return false;
    if (node->leader.ballot)
        return node->leader.outbid_since &&
               node_due(node, node->leader.outbid_since + SILENCE_LIMIT);
    return !node->watch.ballot || !node_due(node, node->election.insists_until);
}

void election_step(struct node *node) {
    struct election *election = &node->election;
    if (!wants_to_lead(node) || !node_due(node, election->campaign_at)) {
        election->polling_since = 0;
        return;
    }
    if (!election->polling_since) {
        election->polling_since = node->now;
        survey_hurry(node);
    }
    if (!election->news && !node_is_founding(node))
        return;
    election->news = false;
    struct acceptor_set willing = NO_ACCEPTORS;
    uint64_t ballot = count_poll(node, &willing);
    if (!ballot) {
        explain_wait(node);
        return;
    }
    election_withdraw(node);
    election->last_ballot = ballot;
    election->insists_until = 0;
    election->count++;
    phase1_start(node, ballot, willing);
}
