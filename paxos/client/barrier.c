#include "paxos/client/barrier.h"

uint64_t barrier_request(struct barrier *barrier) {
    step_again(barrier->context);
    return ++barrier->requested;
}

void barrier_on_read_point(struct barrier *barrier, const struct message *message) {
    if (barrier->stage != BARRIER_ASKING || message->read.id != barrier->id)
        return;
    barrier->stage = BARRIER_LEARNING;
    barrier->slot = message->read.slot;
}

static void pass_if_delivered(struct barrier *barrier) {
    /* Safety: the application reads its own state, so that slot must be delivered, not just
     * learned. */
    if (barrier->stage == BARRIER_LEARNING && log_chosen(barrier->log) >= barrier->slot) {
        barrier->stage = BARRIER_DELIVERING;
        barrier->index = barrier->log->state.index;
    }
    if (barrier->stage != BARRIER_DELIVERING || barrier->snapshots->task == SNAPSHOT_RESTORING ||
        (barrier->context->options.delivers && barrier->delivery->delivered < barrier->index))
        return;
    barrier->stage = BARRIER_IDLE;
    barrier->retries = 0;
    INVARIANT(barrier->covered > barrier->passed);
    barrier->passed = barrier->covered;
    barrier->context->effects.readable(barrier->context->effects.context, barrier->passed);
}

static void ask(struct barrier *barrier, const struct peer *leader) {
    barrier->stage = BARRIER_ASKING;
    barrier->covered = barrier->requested;
    barrier->id = random_next(&barrier->context->random);
    barrier->ballot = barrier->detector->ballot;
    barrier->asked_at = barrier->context->now;
    context_send(barrier->context, leader->link,
                 &(struct message){MESSAGE_READ, .read = {barrier->id, 0}});
    wake_by(barrier->context,
            barrier->context->now + detector_retry_us(barrier->detector, barrier->retries));
}

void barrier_step(struct barrier *barrier) {
    pass_if_delivered(barrier);
    if (barrier->passed == barrier->requested)
        return;
    pings_note_busy(barrier->pings);
    const struct peer *leader = detector_server(barrier->detector);
    if (!leader || barrier->stage == BARRIER_DELIVERING)
        return;
    /* A new leader may never fill the slot that the old one named. */
    if (barrier->stage == BARRIER_IDLE || barrier->ballot != barrier->detector->ballot) {
        ask(barrier, leader);
    } else if (barrier->stage == BARRIER_ASKING &&
               is_due(barrier->context,
                      barrier->asked_at + detector_retry_us(barrier->detector, barrier->retries))) {
        barrier->retries++;
        ask(barrier, leader);
    }
}
