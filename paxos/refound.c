#include "paxos/refound.h"

#include "paxos/acceptor_record.h"
#include "paxos/ballot.h"
#include "paxos/batch.h"
#include "paxos/log_state.h"
#include "paxos/node.h"

/* Applies the chosen entries, and then the votes for as long as they continue the chain. */
static bool replay(struct log_state *state, const struct store_load *load, uint64_t *chosen_index) {
    size_t max_sessions = node_default_options().limits.sessions;
    *chosen_index = state->index;
    for (size_t i = 0; i < load->entries.count; i++) {
        const struct entry *entry = &load->entries.items[i];
        if (entry->slot != state->slot + 1 || !batch_is_sound(entry->batch, false))
            break;
        if (entry->slot > load->chosen &&
            (!log_state_admits(state, entry->batch) ||
             batch_open(entry->batch).first_index != state->index + 1))
            break;
        if (!log_state_apply(state, entry->batch, max_sessions))
            return false;
        if (entry->slot <= load->chosen)
            *chosen_index = state->index;
    }
    return state->slot >= load->chosen;
}

static struct membership *next_membership(const struct refounding *refounding, uint64_t epoch) {
    struct membership *next = membership_copy(refounding->target);
    if (!next)
        return NULL;
    struct random random = {refounding->seed};
    next->cluster = membership_draw_cluster(&random);
    next->epoch = epoch;
    next->revision = 0;
    for (int id = 0; id < next->acceptor_count; id++)
        next->tokens[id] = random_next(&random) | 1;
    return next;
}

static bool append_epoch(const struct refounding *refounding, struct log_state *state,
                         uint64_t epoch, struct store_write *write) {
    struct membership *next = next_membership(refounding, epoch + 1);
    if (!next)
        return false;
    uint64_t ballot = ballot_make(epoch, UINT32_MAX, 0);
    struct batch header = {BATCH_OPENS_CHAIN, ballot, state->index + 1, 0, {0}};
    struct entry entry = {state->slot + 1, ballot, batch_of_membership(header, next)};
    write->acceptor = acceptor_record_encode(&(struct acceptor_record){
        .token = next->tokens[refounding->id], .cluster = next->cluster, .never_founds = true});
    if (entry.batch && entry_list_add(&write->entries, entry) &&
        log_state_apply(state, entry.batch, SIZE_MAX))
        write->checkpoint = log_state_checkpoint(state);
    write->chosen = entry.slot;
    write->sync = true;
    blob_release(entry.batch);
    membership_release(next);
    return write->acceptor && write->checkpoint.state;
}

/* Above the epoch of every vote left in the copy, so that none of them counts again. */
static uint64_t last_epoch(const struct log_state *state, const struct store_load *load) {
    uint64_t epoch = state->membership->epoch;
    for (size_t i = 0; i < load->entries.count; i++)
        if (ballot_epoch(load->entries.items[i].ballot) > epoch)
            epoch = ballot_epoch(load->entries.items[i].ballot);
    return epoch;
}

bool refound(struct refounding *refounding, const struct store_load *load,
             struct store_write *write, struct error *error) {
    if (refounding->id < 0 || refounding->id >= refounding->target->acceptor_count)
        return error_set(error, "the new config has no acceptor %d", refounding->id);
    struct log_state state = {0};
    bool done = false;
    if ((load->checkpoint.state && !log_state_decode(&state, load->checkpoint.state)) ||
        !replay(&state, load, &refounding->chosen_index))
        error_set(error, "the copy's log cannot be read");
    else if (!state.membership)
        error_set(error, "the copy is of an acceptor that never joined a cluster");
    else if (!append_epoch(refounding, &state, last_epoch(&state, load), write))
        error_set(error, "out of memory");
    else
        done = true;
    refounding->last_index = state.index;
    log_state_clear(&state);
    return done;
}
