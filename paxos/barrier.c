#include "paxos/core.h"

uint64_t node_read(struct node *node) {
    node->again = true;
    return ++node->barrier.requested;
}

void barrier_on_read_point(struct node *node, link_id link, const struct message *message) {
    (void)link;
    struct barrier *barrier = &node->barrier;
    if (barrier->stage != BARRIER_ASKING || message->read.id != barrier->id)
        return;
    barrier->stage = BARRIER_LEARNING;
    barrier->slot = message->read.slot;
}

static void pass_if_delivered(struct node *node) {
    struct barrier *barrier = &node->barrier;
    if (barrier->stage == BARRIER_LEARNING && node->state.slot >= barrier->slot) {
        barrier->stage = BARRIER_DELIVERING;
        barrier->index = node->state.index;
    }
    if (barrier->stage != BARRIER_DELIVERING || node->snapshots.task == SNAPSHOT_RESTORING ||
        (node->options.delivers && node->delivery.delivered < barrier->index))
        return;
    barrier->stage = BARRIER_IDLE;
    barrier->retries = 0;
    barrier->passed = barrier->covered;
    node->effects.readable(node->effects.context, barrier->passed);
}

static void ask(struct node *node, const struct peer *leader) {
    struct barrier *barrier = &node->barrier;
    barrier->stage = BARRIER_ASKING;
    barrier->covered = barrier->requested;
    barrier->id = random_next(&node->random);
    barrier->ballot = node->watch.ballot;
    barrier->asked_at = node->now;
    node_send(node, leader->link, &(struct message){MESSAGE_READ, .read = {barrier->id, 0}});
    node_due(node, node->now + client_timeout(node, barrier->retries));
}

void barrier_step(struct node *node) {
    struct barrier *barrier = &node->barrier;
    pass_if_delivered(node);
    if (barrier->passed == barrier->requested)
        return;
    node->survey.busy_at = node->now;
    const struct peer *leader = watch_open_leader(node);
    if (!leader || barrier->stage == BARRIER_DELIVERING)
        return;
    /* A new leader may never fill the slot that the old one named. */
    if (barrier->stage == BARRIER_IDLE || barrier->ballot != node->watch.ballot) {
        ask(node, leader);
    } else if (barrier->stage == BARRIER_ASKING &&
               node_due(node, barrier->asked_at + client_timeout(node, barrier->retries))) {
        barrier->retries++;
        ask(node, leader);
    }
}
