#include "paxos/peers/pace.h"
#include "paxos/proposer/proposer.h"

/* A founding waits this long for acceptors and lower proposers that have not answered. */
#define FOUNDING_GRACE (500 * MILLISECOND)
/* And this long for a lower proposer that answers but does not found. */
#define FOUNDING_DEFERENCE (3 * SECOND)

void pre_vote_schedule(struct proposer *proposer, int failed) {
    struct context *context = proposer->context;
    int id = context->options.id;
    int rank = id == failed ? log_membership(proposer->log)->proposer_count - 1
                            : id - (failed >= 0 && failed < id);
    uint64_t turn = max_u64(proposer->detector->timeout_us, 2 * MIN_TIMEOUT);
    uint64_t delay =
        rank > 0 ? (uint64_t)rank * turn + random_below(&context->random, turn / 4) : 0;
    proposer->pre_vote.due_at = max_u64(proposer->pre_vote.rests_until, context->now + delay);
}

void pre_vote_rest(struct proposer *proposer, uint64_t span) {
    proposer->pre_vote.rests_until =
        max_u64(proposer->pre_vote.rests_until, proposer->context->now + span);
}

/* The acceptors stay loyal to one that stands again at once. And the fault may be its own, as a
 * hung disk is, or no link to an announced Q2. */
void pre_vote_give_way(struct proposer *proposer) {
    if (log_membership(proposer->log)->proposer_count > 1)
        pre_vote_rest(proposer, 2 * peers_status_span(proposer->peers));
}

void pre_vote_insist(struct proposer *proposer, bool invited) {
    proposer->pre_vote.insists_until = proposer->context->now +
                                       peers_silence_limit(proposer->peers) +
                                       2 * peers_slowest_us(proposer->peers);
    proposer->pre_vote.invited = invited;
    proposer->pre_vote.due_at = proposer->context->now;
}

bool pre_vote_insists(const struct proposer *proposer) {
    return proposer->context->now < proposer->pre_vote.insists_until;
}

static bool wants_to_lead(struct proposer *proposer) {
    struct context *context = proposer->context;
    if (!peers_list_own_proposer(proposer->peers) || proposer->state == PROPOSER_CANDIDATE ||
        (!log_epoch(proposer->log) && context->options.join))
        return false;
    if (proposer_leads(proposer))
        return proposer->followers.outbid_since &&
               is_due(context,
                      proposer->followers.outbid_since + peers_silence_limit(proposer->peers));
    return !detector_loyalty(proposer->detector) ||
           !is_due(context, proposer->pre_vote.insists_until);
}

bool pre_vote_is_due(struct proposer *proposer) {
    const struct peers *peers = proposer->peers;
    uint64_t due_at = proposer->pre_vote.due_at;
    if (peers_proposer_has_moved(peers, proposer->context->options.id) &&
        !pre_vote_insists(proposer))
        due_at = max_u64(due_at, peers->moved_at) + peers_silence_limit(peers);
    return wants_to_lead(proposer) && is_due(proposer->context, due_at);
}

void pre_vote_start(struct proposer *proposer) {
    proposer->pre_vote.started_at = proposer->context->now;
    pings_hurry(proposer->pings);
}

/* At a fresh start the lowest live proposer leads, with as many founders as are coming. */
static bool founding_is_due(struct proposer *proposer, struct acceptor_set heard) {
    struct pre_vote *pre_vote = &proposer->pre_vote;
    struct context *context = proposer->context;
    const struct peers *peers = proposer->peers;
    if (!pre_vote->founders_since)
        pre_vote->founders_since = context->now;
    bool all_answered = set_equals(heard, log_acceptors(proposer->log));
    for (int id = 0; id < context->options.id; id++) {
        const struct peer *peer = peers->current.proposers[id];
        if (!peer_is_heard(peers, peer, peers_status_span(peers)))
            all_answered = false;
        else if (peer->status.flags & STATUS_PROPOSER)
            return is_due(context, pre_vote->founders_since + FOUNDING_DEFERENCE);
    }
    return all_answered || is_due(context, pre_vote->founders_since + FOUNDING_GRACE);
}

static bool grants(const struct proposer *proposer, const struct peer *peer) {
    /* Safety: only an answer to this very pre-vote is sure to show every promise before it. */
    if (peer->asked_at < proposer->pre_vote.started_at)
        return false;
    uint64_t leader = peer->status.leader;
    if (!leader || ballot_proposer(leader) == proposer->context->options.id ||
        (pre_vote_insists(proposer) && proposer->pre_vote.invited))
        return true;
    if (peer->heard_at == proposer->context->now)
        context_log(proposer->context, LEVEL_DEBUG,
                    "acceptor %d refuses the pre-vote: it follows ballot " BALLOT, peer->id,
                    BALLOT_PARTS(leader));
    return false;
}

/* A random step parts two processes that run under one id by mistake, while rounds are plenty. */
static uint32_t round_after(struct random *random, uint32_t round) {
    return round + 1 + (round < INT32_MAX ? (uint32_t)random_below(random, 1 << 16) : 0);
}

static uint64_t ballot_if_won(struct proposer *proposer, struct acceptor_set *seated) {
    const struct log *log = proposer->log;
    const struct roster *roster = &proposer->peers->current;
    struct acceptor_set accepting = NO_ACCEPTORS;
    struct acceptor_set heard =
        peers_heard(proposer->peers, STATUS_HOLDS_LOG, peers_status_span(proposer->peers));
    uint64_t highest = max_u64(proposer->pre_vote.last_ballot, ballot_make(log_epoch(log), 0, 0));
    FOR_EACH_ACCEPTOR (id, heard) {
        const struct status *status = &roster->acceptors[id]->status;
        if (status->chosen > log_chosen(log) + log->window.capacity / 8 &&
            !(status->flags & STATUS_STALLED))
            return 0; /* catching up as leader would stall everyone */
        highest = max_u64(highest, status->promised);
        /* One whose disk hangs could neither promise nor vote, for this proposer or the last. */
        if (status->flags & STATUS_STALLED || !grants(proposer, roster->acceptors[id]))
            continue;
        if (status->flags & STATUS_SEATED)
            set_add(seated, id);
        if (status->flags & STATUS_ACCEPTS)
            set_add(&accepting, id);
    }
    if (!membership_can_elect(roster->membership, log_announces(log), *seated, accepting) ||
        (log_is_founding(log) && !founding_is_due(proposer, heard)))
        return 0;
    /* Safety: a ballot proposes one value for a slot, also across restarts, and proposers store
     * nothing. Any that this one has used was promised by a Q1, which this Q2 intersects. */
    uint32_t round = round_after(&proposer->context->random, ballot_round(highest));
    return ballot_make(log_epoch(log), round, proposer->context->options.id);
}

bool pre_vote_may_explain(struct proposer *proposer) {
    if (is_recent(proposer->context, proposer->pre_vote.explained_at, 10 * SECOND))
        return false;
    proposer->pre_vote.explained_at = proposer->context->now;
    return true;
}

static void explain_wait(struct proposer *proposer) {
    const struct peers *peers = proposer->peers;
    if (proposer->detector->ballot ||
        is_recent(proposer->context, proposer->pre_vote.started_at, SECOND) ||
        !pre_vote_may_explain(proposer))
        return;
    struct acceptor_set up = peers_heard(peers, 0, peers_status_span(peers));
    struct acceptor_set seated = peers_heard(peers, STATUS_SEATED, peers_status_span(peers));
    if (proposer->context->cluster != log_membership(proposer->log)->cluster)
        seated = NO_ACCEPTORS;
    context_log(proposer->context, LEVEL_INFO,
                "no leader: waiting for a quorum of acceptors (voting: %s; abstaining: %s; not "
                "answering: %s)",
                list_ids(seated).text, list_ids(set_minus(up, seated)).text,
                list_ids(set_minus(log_acceptors(proposer->log), up)).text);
}

uint64_t pre_vote_count(struct proposer *proposer, struct acceptor_set *willing) {
    if (!proposer->pre_vote.news && !log_is_founding(proposer->log))
        return 0;
    proposer->pre_vote.news = false;
    uint64_t ballot = ballot_if_won(proposer, willing);
    if (!ballot)
        explain_wait(proposer);
    return ballot;
}

void pre_vote_won(struct proposer *proposer, uint64_t ballot) {
    proposer->pre_vote.last_ballot = ballot;
    proposer->pre_vote.insists_until = 0;
}
