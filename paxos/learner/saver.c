/* Saves the application's state as a snapshot, when enough of the log has gone by. */
#include "paxos/learner/delivery.h"
#include "paxos/learner/snapshots.h"

enum { MAX_DOUBLINGS = 8 };

void saver_request(struct snapshots *snapshots) {
    snapshots->saver.requested = true;
    step_again(snapshots->context);
}

void saver_abandon(struct snapshots *snapshots) {
    snapshots->saver.active = false;
    step_again(snapshots->context);
}

void saver_fail(struct snapshots *snapshots, const char *reason) {
    context_log(snapshots->context, LEVEL_ERROR,
                "could not save a snapshot, and will try again: %s", reason);
    snapshots->saver.failed_at = snapshots->context->now;
    snapshots->saver.requested = true;
    saver_abandon(snapshots);
}

static bool is_free(const struct snapshots *snapshots) {
    return !snapshots->chunk_sent_at && !snapshots->copier.active &&
           snapshots->restorer.state == RESTORER_IDLE &&
           journal_names_cluster(snapshots->journal) && !delivery_is_ahead(snapshots->delivery);
}

static bool wants_to_save(struct snapshots *snapshots) {
    struct context *context = snapshots->context;
    const struct saver *saver = &snapshots->saver;
    uint64_t delivered = snapshots->delivery->delivered;
    if (!context->options.saves || !is_free(snapshots) || delivered <= snapshots->stored.index ||
        delivered < snapshots->journal->base_index)
        return false;
    uint64_t every = max_u64(context->options.snapshot_bytes, snapshots->stored.bytes);
    if (!saver->requested && !snapshots_leave_a_gap(snapshots) &&
        snapshots->delivery->bytes - saver->delivered_bytes < every + every / 256 * saver->stagger)
        return false;
    return !saver->failed_at || is_due(context, saver->failed_at + SECOND);
}

/* A new snapshot would pull the old one from under a peer that is reading it. */
static bool is_being_read(struct snapshots *snapshots) {
    struct context *context = snapshots->context;
    uint64_t span = 2 * SECOND + 4 * snapshots->journal->slow_sync_us;
    if (!snapshots->served_at)
        return false;
    if (!is_due(context, snapshots->served_at + span))
        return true;
    /* On a thin link, the next request waits for the last answer. */
    bool sending = context_traffic(context, snapshots->served_link).unsent_bytes >=
                       context->options.limits.page_bytes / 4 &&
                   context_is_sending(context, snapshots->served_link, span);
    snapshots->served_at = sending ? context->now : 0;
    return sending && !is_due(context, context->now + span);
}

static void begin(struct snapshots *snapshots) {
    struct random *random = &snapshots->context->random;
    struct saver *saver = &snapshots->saver;
    saver->active = true;
    saver->requested = false;
    saver->snapshot =
        (struct snapshot){.id = random_next(random) | 1, .index = snapshots->delivery->delivered};
    saver->number = 0;
    saver->delivered_bytes = snapshots->delivery->bytes;
    saver->stagger = random_below(random, 64);
    journal_checkpoint(snapshots->journal);
}

static void save_chunk(struct snapshots *snapshots) {
    struct context *context = snapshots->context;
    struct saver *saver = &snapshots->saver;
    bool last = false;
    struct blob *chunk = context->effects.save(context->effects.context, saver->snapshot.index,
                                               saver->number, &last);
    if (!chunk && snapshots->paused)
        return;
    if (!chunk || chunk->size > MAX_CHUNK_BYTES ||
        !snapshots_store_chunk(snapshots, &saver->snapshot, saver->number++, last, chunk))
        saver_fail(snapshots, "the application gave up, or memory is short");
    saver->active &= !last;
    step_again(context);
    blob_release(chunk);
}

void saver_step(struct snapshots *snapshots) {
    struct saver *saver = &snapshots->saver;
    if (!saver->active && wants_to_save(snapshots) && !is_being_read(snapshots))
        begin(snapshots);
    if (saver->active && !snapshots->chunk_sent_at)
        save_chunk(snapshots);
    /* A hung disk must not hold up delivery for good. */
    uint64_t timeout = (3 * SECOND + 4 * snapshots->journal->slow_sync_us) << saver->doublings;
    if (saver->active && snapshots->chunk_sent_at &&
        is_due(snapshots->context, snapshots->chunk_sent_at + timeout)) {
        saver->doublings += saver->doublings < MAX_DOUBLINGS;
        saver_fail(snapshots, "the store does not answer");
    }
}
