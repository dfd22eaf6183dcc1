/* Leader transfer: invites another proposer to stand at once. */
#include "paxos/proposer/proposer.h"

static int best_successor(const struct proposer *proposer) {
    const struct roster *roster = &proposer->peers->current;
    int best = -1;
    for (int id = 0; id < roster->membership->proposer_count; id++)
        if (id != proposer->context->options.id && followers_proposer_is_up(proposer, roster, id) &&
            (best < 0 ||
             (roster->proposers[best]->status.chosen < proposer->heartbeats.chosen[1] &&
              roster->proposers[id]->slots_behind < roster->proposers[best]->slots_behind)))
            best = id;
    return best;
}

void transfer_on_command(struct proposer *proposer, link_id link, const struct message *message) {
    const struct roster *roster = &proposer->peers->current;
    const struct command *command = &message->command;
    if (!operator_is_served(proposer))
        return;
    if (command->proposer == (uint64_t)proposer->context->options.id) {
        operator_report(proposer, link, (struct progress){.id = command->id, .stage = STAGE_DONE},
                        NULL);
        return;
    }
    if (command->proposer != NO_ID &&
        command->proposer >= (uint64_t)roster->membership->proposer_count) {
        operator_refuse(proposer, link, command->id, "the cluster has no proposer with that id");
        return;
    }
    int successor = command->proposer == NO_ID ? best_successor(proposer) : (int)command->proposer;
    struct acceptor_set seated =
        roster_heard(proposer->peers, roster, STATUS_SEATED, peers_silence_limit(proposer->peers));
    const char *obstacle = NULL;
    if (successor < 0 || !followers_proposer_is_up(proposer, roster, successor))
        obstacle = "the proposer that would take over is not up";
    else if (!membership_can_elect(roster->membership, log_announces(proposer->log), seated,
                                   proposer->followers.accepting))
        obstacle = "too few acceptors are up to elect another leader";
    if (!is_recent(proposer->context, proposer->transfer.asked_at, peers_silence_limit(proposer->peers)))
        proposer->transfer.first_asked_at = proposer->context->now;
    proposer->transfer.asked_at = proposer->context->now;
    /* A node that has just restarted may be up though this one has yet to hear from it. */
    if (obstacle &&
        (roster->membership->proposer_count == 1 ||
         !is_recent(proposer->context, proposer->transfer.first_asked_at, peers_silence_limit(proposer->peers)))) {
        operator_refuse(proposer, link, command->id, obstacle);
    } else if (!obstacle) {
        context_send(proposer->context, roster->proposers[successor]->link,
                     &(struct message){MESSAGE_TAKE_OVER, .position = {proposer->ballot, 0}});
        operator_report(proposer, link,
                        (struct progress){.id = command->id, .stage = STAGE_SWITCHING}, NULL);
    }
}
