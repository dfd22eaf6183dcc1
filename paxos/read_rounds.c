#include "paxos/core.h"

#include <stdlib.h>
#include <utlist.h>

enum { MAX_WAITING_READS = 4096 };

void read_rounds_on_read(struct node *node, link_id link, const struct message *message) {
    struct read_rounds *rounds = &node->read_rounds;
    if (!node->leader.open || node->leader.changing || rounds->count == MAX_WAITING_READS)
        return;
    struct waiting_read *read = malloc(sizeof *read);
    if (!read)
        return;
    *read = (struct waiting_read){.link = link,
                                  .read = {message->read.id, node->phase2.next_slot - 1},
                                  .round = node->leader.round + 1};
    DL_APPEND(rounds->waiting, read);
    rounds->count++;
}

void read_rounds_on_status(struct node *node, const struct peer *peer) {
    const struct status *status = &peer->status;
    if (peer->id < node->state.membership->acceptor_count && status->flags & STATUS_ACCEPTS &&
        status->epoch == node_epoch(node) && status->heartbeat_ballot == node->leader.ballot &&
        status->promised <= node->leader.ballot) {
        uint64_t *confirmed = &node->read_rounds.confirmed[peer->id];
        *confirmed = max_u64(*confirmed, status->heartbeat_round);
    }
}

static bool is_confirmed(const struct node *node, uint64_t round) {
    struct acceptor_set loyal = NO_ACCEPTORS;
    FOR_EACH_ACCEPTOR (id, node_everyone(node))
        if (node->read_rounds.confirmed[id] >= round)
            set_add(&loyal, id);
    return leader_is_q2(node, loyal);
}

static void drop_first(struct read_rounds *rounds) {
    struct waiting_read *read = rounds->waiting;
    DL_DELETE(rounds->waiting, read);
    rounds->count--;
    free(read);
}

void read_rounds_step(struct node *node) {
    struct read_rounds *rounds = &node->read_rounds;
    for (; rounds->waiting && is_confirmed(node, rounds->waiting->round); drop_first(rounds))
        node_send(node, rounds->waiting->link,
                  &(struct message){MESSAGE_READ_POINT, .read = rounds->waiting->read});
    /* If a round goes unanswered, the next regular heartbeat asks everyone. */
    if (rounds->waiting && rounds->waiting->round > node->leader.round)
        leader_confirm(node, phase2_pick(node, NO_ACCEPTORS));
}

void read_rounds_stop(struct node *node) {
    while (node->read_rounds.waiting)
        drop_first(&node->read_rounds);
    node->read_rounds = (struct read_rounds){0};
}
