#include "paxos/log/refound.h"

#include "paxos/format/acceptor_record.h"
#include "paxos/format/ballot.h"
#include "paxos/format/batch.h"
#include "paxos/log/log_state.h"

#include <string.h>

static bool apply(struct log_state *state, const struct blob *batch) {
    return log_state_apply(state, batch, REMEMBERED_SESSIONS);
}

static bool is_next(const struct log_state *state, const struct entry *entry) {
    return entry->slot == state->slot + 1 && batch_is_sound(entry->batch, false) &&
           batch_open(entry->batch).first_index == state->index + 1;
}

/* A vote of an earlier epoch was never chosen. */
static bool continues_chain(const struct log_state *state, const struct entry *vote) {
    return is_next(state, vote) && ballot_epoch(vote->ballot) == state->membership->epoch &&
           log_state_admits(state, vote->batch);
}

/* Applies the chosen entries, and then the votes for as long as they continue the chain. */
static bool replay(struct log_state *state, const struct store_load *load, struct extent *extent,
                   struct error *error) {
    const struct entry *entries = load->entries.items;
    size_t at = 0, count = load->entries.count;
    bool sound = !load->checkpoint.state || log_state_decode(state, load->checkpoint.state);
    for (; sound && at < count && entries[at].slot <= load->chosen; at++)
        sound = is_next(state, &entries[at]) && apply(state, entries[at].batch);
    if (!sound || state->slot != load->chosen)
        return error_set(error, "the log is not consistent, or memory is short");
    if (!state->membership)
        return error_set(error, "the acceptor has not joined a cluster, so it has no log");

    uint64_t snapshot = load->snapshot.index;
    *extent = (struct extent){snapshot, load->base_index + 1, state->index, state->index};
    if (snapshot > state->index) {
        /* The votes may contradict the snapshot, which holds only what was chosen. */
        *extent = (struct extent){snapshot, snapshot + 1, snapshot, snapshot};
        return true;
    }
    for (; at < count && continues_chain(state, &entries[at]); at++)
        if (!apply(state, entries[at].batch))
            return error_set(error, "a vote is malformed, or memory is short");
    extent->last_index = state->index;
    return true;
}

bool refound_measure(const struct store_load *load, struct extent *extent, struct error *error) {
    struct log_state state = {0};
    bool sound = replay(&state, load, extent, error);
    log_state_clear(&state);
    return sound;
}

/* The snapshot is ahead of the log, so that the log must go on from there. */
static bool skip_to(struct log_state *state, uint64_t index, struct store_write *write) {
    state->slot++;
    state->index = index;
    write->base = log_state_checkpoint(state, false);
    return write->base.state != NULL;
}

static struct membership *next_membership(const struct refounding *refounding,
                                          const struct membership *last) {
    struct membership *next = membership_copy(refounding->target);
    if (!next)
        return NULL;
    struct random random = {refounding->seed};
    do
        next->cluster = cluster_draw_provisional(&random);
    while ((next->cluster | 1) == ((uint32_t)last->cluster | 1));
    next->epoch = last->epoch + 1;
    next->revision = 0;
    /* The first leader hands out the seats, so that restoring again does not win one back. */
    memset(next->incarnations, 0, sizeof next->incarnations);
    return next;
}

/* Votes that stay in the store are of earlier epochs, so none of them counts again. */
static bool append_epoch(const struct refounding *refounding, struct log_state *state,
                         struct store_write *write) {
    INVARIANT(state->membership);
    struct membership *next = next_membership(refounding, state->membership);
    if (!next)
        return false;
    uint64_t ballot = ballot_make(state->membership->epoch, UINT32_MAX, 0);
    struct batch header = {BATCH_STARTS_CHAIN, ballot, state->index + 1, 0, {0}};
    struct entry entry = {state->slot + 1, ballot, batch_of_membership(header, next)};
    write->acceptor = acceptor_record_encode(&(struct acceptor_record){
        .cluster = next->cluster, .never_founds = true, .restored = true});
    if (entry.batch && entry_list_add(&write->entries, entry) && apply(state, entry.batch))
        write->checkpoint = log_state_checkpoint(state, false);
    write->chosen = entry.slot;
    write->sync = true;
    blob_release(entry.batch);
    membership_release(next);
    return write->acceptor && write->checkpoint.state;
}

bool refound(const struct refounding *refounding, const struct store_load *load,
             struct store_write *write, struct error *error) {
    struct log_state state = {0};
    struct extent extent = {0};
    bool done = replay(&state, load, &extent, error);
    if (done && ((extent.last_index > state.index && !skip_to(&state, extent.last_index, write)) ||
                 !append_epoch(refounding, &state, write)))
        done = error_set(error, "out of memory");
    log_state_clear(&state);
    return done;
}
