#include "paxos/client/barrier.h"

/* Time for the other members to find out the same about themselves, which takes a leader. */
#define HALT_DELAY (500 * MILLISECOND)

uint64_t barrier_request(struct barrier *barrier) {
    step_again(barrier->context);
    return ++barrier->requested;
}

void barrier_demand_commits(struct barrier *barrier) {
    barrier->commits = true;
}

void barrier_on_read_point(struct barrier *barrier, const struct message *message) {
    if (barrier->stage != BARRIER_ASKING || message->read.id != barrier->id)
        return;
    barrier->stage = BARRIER_LEARNING;
    barrier->slot = message->read.slot;
}

static void finish_learning(struct barrier *barrier) {
    barrier->index = barrier->log->state.index;
    barrier->asked_at = barrier->context->now;
    /* Safety: state that is ahead of all that was ever chosen comes from another log. */
    barrier->stage = barrier->claimed_index > barrier->index ? BARRIER_REFUTED : BARRIER_DELIVERING;
}

/* Safety: the application reads its own state, so that slot must be delivered, not just learned. */
static bool is_delivered(const struct barrier *barrier) {
    const struct delivery *delivery = barrier->delivery;
    return barrier->snapshots->restorer.state == RESTORER_IDLE &&
           (!barrier->context->options.delivers || delivery->delivered >= barrier->index);
}

static void pass(struct barrier *barrier) {
    const struct node_effects *effects = &barrier->context->effects;
    barrier->stage = BARRIER_IDLE;
    barrier->retries = 0;
    if (barrier->covered == barrier->passed)
        return;
    barrier->passed = barrier->covered;
    effects->readable(effects->context, barrier->passed);
}

static void halt(struct barrier *barrier) {
    struct error why;
    error_set(&why,
              "the application resumes after value %" PRIu64 ", but the cluster's log ends at "
              "%" PRIu64 ": its state is from another cluster, or the stores were lost. Restore "
              "them from a backup, or start the application with an empty state",
              barrier->claimed_index, barrier->index);
    context_halt(barrier->context, why.text);
}

static void send_read(struct barrier *barrier, const struct peer *leader) {
    struct context *context = barrier->context;
    struct message read = {MESSAGE_READ, .read = {.id = barrier->id, .commits = barrier->commits}};
    barrier->asked_at = context->now;
    context_send(context, leader->link, &read);
    wake_by(context, context->now + detector_retry_us(barrier->detector, barrier->retries));
}

static void ask(struct barrier *barrier, const struct peer *leader) {
    struct context *context = barrier->context;
    barrier->stage = BARRIER_ASKING;
    barrier->covered = barrier->requested;
    barrier->claimed_index =
        delivery_is_ahead(barrier->delivery) ? barrier->delivery->resumed_after : 0;
    barrier->id = random_next(&context->random);
    barrier->ballot = barrier->detector->ballot;
    send_read(barrier, leader);
}

/* Under the same id, so that an answer that is merely slow still counts. */
static void ask_again(struct barrier *barrier, const struct peer *leader) {
    barrier->retries++;
    send_read(barrier, leader);
}

void barrier_step(struct barrier *barrier) {
    if (barrier->stage == BARRIER_LEARNING && log_chosen(barrier->log) >= barrier->slot)
        finish_learning(barrier);
    if (barrier->stage == BARRIER_REFUTED) {
        if (is_due(barrier->context, barrier->asked_at + HALT_DELAY))
            halt(barrier);
        return;
    }
    if (barrier->stage == BARRIER_DELIVERING && is_delivered(barrier))
        pass(barrier);
    if (barrier->passed == barrier->requested && !delivery_is_ahead(barrier->delivery))
        return;
    pings_note_reading(barrier->pings);
    const struct peer *leader = detector_server(barrier->detector);
    if (!leader || barrier->stage == BARRIER_DELIVERING)
        return;
    /* A new leader may never fill the slot that the old one named. */
    if (barrier->stage == BARRIER_IDLE || barrier->ballot != barrier->detector->ballot)
        ask(barrier, leader);
    else if (barrier->stage == BARRIER_ASKING &&
             is_due(barrier->context,
                    barrier->asked_at + detector_retry_us(barrier->detector, barrier->retries)))
        ask_again(barrier, leader);
}
