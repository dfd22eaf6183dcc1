/* Leader transfer: invites another proposer to stand at once. */
#include "paxos/proposer/proposer.h"

bool transfer_could_elect(const struct proposer *proposer, int id) {
    const struct peers *peers = proposer->peers;
    const struct status *status = &peers->current.proposers[id]->status;
    struct acceptor_set accepting = proposer->followers.accepting;
    if (status->version)
        accepting = set_common(accepting, status->hears);
    struct acceptor_set seated =
        set_common(accepting, peers_heard(peers, STATUS_SEATED, peers_silence_limit(peers)));
    bool announces = log_announces(proposer->log);
    return membership_can_elect(log_membership(proposer->log), announces, seated, accepting) &&
           (!announces || !set_is_empty(set_common(seated, proposer->announcer.current)));
}

void transfer_invite(struct proposer *proposer, int successor, struct take_over take_over) {
    take_over.ballot = proposer->ballot;
    context_send(proposer->context, proposer->peers->current.proposers[successor]->link,
                 &(struct message){MESSAGE_TAKE_OVER, .take_over = take_over});
}

static int rank_of(const struct leader_preference *prefer, int id) {
    int rank = 0;
    while (rank < prefer->count && prefer->ids[rank] != id)
        rank++;
    return rank;
}

static bool is_better(const struct proposer *proposer, int id, int than) {
    const struct leader_preference *prefer = &proposer->context->options.prefer;
    struct peer *const *peers = proposer->peers->current.proposers;
    bool could_win = transfer_could_elect(proposer, id);
    if (could_win != transfer_could_elect(proposer, than))
        return could_win;
    if (!followers_keeps_up(proposer, peers[than]))
        return peers[id]->slots_behind < peers[than]->slots_behind;
    return followers_keeps_up(proposer, peers[id]) && rank_of(prefer, id) < rank_of(prefer, than);
}

static int best_successor(const struct proposer *proposer) {
    const struct roster *roster = &proposer->peers->current;
    int best = -1;
    for (int id = 0; id < roster->membership->proposer_count; id++)
        if (id != proposer->context->options.id && followers_proposer_is_up(proposer, roster, id) &&
            (best < 0 || is_better(proposer, id, best)))
            best = id;
    return best;
}

/* NULL if there is none. */
static const char *find_obstacle(const struct proposer *proposer, int successor) {
    if (successor < 0 || !followers_proposer_is_up(proposer, &proposer->peers->current, successor))
        return "the proposer that would take over is not up";
    if (!transfer_could_elect(proposer, successor))
        return "too few acceptors are up to elect another leader";
    return NULL;
}

/* A node that has just restarted may be up, and yet to be heard from. The successor itself hears of
 * the acceptors only as often as it gossips. */
static uint64_t time_to_hear(const struct proposer *proposer, int successor) {
    const struct peers *peers = proposer->peers;
    bool is_up = successor >= 0 && followers_proposer_is_up(proposer, &peers->current, successor);
    return is_up ? peers_gossip_span(peers) : peers_silence_limit(peers);
}

void transfer_on_command(struct proposer *proposer, link_id link, const struct message *message) {
    const struct command *command = &message->command;
    struct transfer *transfer = &proposer->transfer;
    struct context *context = proposer->context;
    int proposers = log_membership(proposer->log)->proposer_count;
    bool named = command->proposer != NO_ID;
    if (!operator_is_served(proposer))
        return;
    if (command->proposer == (uint64_t)context->options.id) {
        placement_pin(proposer);
        operator_report(proposer, link, (struct progress){.id = command->id, .stage = STAGE_DONE},
                        NULL);
        return;
    }
    if (named && command->proposer >= (uint64_t)proposers) {
        operator_refuse(proposer, link, command->id, "the cluster has no proposer with that id");
        return;
    }
    uint64_t silence = peers_silence_limit(proposer->peers);
    if (!is_recent(context, transfer->asked_at, silence))
        transfer->first_asked_at = context->now;
    transfer->asked_at = context->now;
    int successor = named ? (int)command->proposer : best_successor(proposer);
    const char *obstacle = find_obstacle(proposer, successor);
    if (!obstacle) {
        transfer_invite(proposer, successor, (struct take_over){.pinned = named});
        operator_report(proposer, link,
                        (struct progress){.id = command->id, .stage = STAGE_SWITCHING}, NULL);
    } else if (proposers == 1 ||
               !is_recent(context, transfer->first_asked_at, time_to_hear(proposer, successor))) {
        operator_refuse(proposer, link, command->id, obstacle);
    } else {
        pings_soon(proposer->pings);
    }
}
