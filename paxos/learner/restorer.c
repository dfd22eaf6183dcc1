/* Replaces the application's state by a snapshot. */
#include "paxos/learner/delivery.h"
#include "paxos/learner/snapshots.h"

bool restorer_start(struct snapshots *snapshots, link_id source, const struct snapshot *snapshot) {
    struct restorer *restorer = &snapshots->restorer;
    if (!snapshots->context->options.restores || snapshots_hold_delivery(snapshots) ||
        !snapshot->id || snapshot->index <= snapshots->delivery->delivered)
        return false;
    saver_abandon(snapshots); /* it is older than what delivery now needs */
    restorer->state = RESTORER_READING;
    restorer->touched = false;
    snapshot_reader_start(&restorer->reader, source, snapshot);
    snapshots->delivery->stranded = false;
    step_again(snapshots->context);
    return true;
}

/* False until the application has taken all of it. */
static bool offer(struct snapshots *snapshots, uint64_t index, uint64_t number, bool last,
                  const struct blob *chunk) {
    struct context *context = snapshots->context;
    enum restore_result result =
        context->effects.restore(context->effects.context, index, number, last, chunk);
    if (result == RESTORE_FAILED)
        context_halt(context, "the application could not restore a snapshot");
    if (!snapshots->paused)
        context_yield(context);
    return result == RESTORE_TAKEN;
}

static void stop(struct snapshots *snapshots) {
    snapshots->restorer.state = RESTORER_IDLE;
    fetcher_cancel(&snapshots->restorer.reader.fetcher);
    step_again(snapshots->context);
}

static void finish(struct snapshots *snapshots) {
    const struct snapshot_reader *reader = &snapshots->restorer.reader;
    bool own = reader->source == SELF_LINK && reader->snapshot.id != snapshots->copier.copied_id;
    stop(snapshots);
    snapshots->copier.copied_id = 0;
    snapshots->received += reader->source != SELF_LINK;
    snapshots->saver.delivered_bytes = snapshots->delivery->bytes;
    delivery_move(snapshots->delivery, reader->snapshot.index);
    context_log(snapshots->context, LEVEL_INFO, "restored %s snapshot at index %" PRIu64,
                own ? "its own" : "a peer's", reader->snapshot.index);
}

static void read_on(struct snapshots *snapshots) {
    struct restorer *restorer = &snapshots->restorer;
    struct snapshot_reader *reader = &restorer->reader;
    bool failed, last = snapshot_reader_is_at_last(reader);
    const struct blob *chunk = snapshot_reader_peek(reader, &failed);
    if (chunk) {
        restorer->touched = true;
        if (!offer(snapshots, reader->snapshot.index, reader->number, last, chunk))
            return;
        snapshot_reader_pop(reader);
        if (last)
            finish(snapshots);
    } else if (failed && restorer->touched) {
        context_log(snapshots->context, LEVEL_INFO,
                    "restoring a snapshot broke off; starting over");
        restorer->state = RESTORER_RESETTING;
    } else if (failed) {
        stop(snapshots);
        delivery_try_elsewhere(snapshots->delivery);
    }
}

void restorer_step(struct snapshots *snapshots) {
    if (snapshots->context->yielding)
        return;
    if (snapshots->restorer.state == RESTORER_READING)
        read_on(snapshots);
    if (snapshots->restorer.state == RESTORER_RESETTING && offer(snapshots, 0, 0, true, NULL)) {
        stop(snapshots);
        snapshots->delivery->delivered = 0;
        delivery_try_elsewhere(snapshots->delivery);
    }
}
