#include "paxos/log/log_state.h"

#include "paxos/format/batch.h"

/* Roughly what a store spends on a record, so that `log-retain` also bounds tiny batches. */
enum { ENTRY_OVERHEAD = 64 };
/* A checkpoint of this version is its hash, and then one of version 1. */
enum { HASHED_VERSION = 2 };

/* Safety: a batch whose predecessor was lost would skip or reorder a client's values. */
bool log_state_admits(const struct log_state *state, const struct blob *blob) {
    struct batch batch = batch_open(blob);
    return batch.creator && (batch.flags & BATCH_STARTS_CHAIN || batch.creator == state->chain);
}

bool log_state_fits(const struct log_state *state, const struct blob *blob) {
    return batch_open(blob).first_index == state->index + 1 || !log_state_admits(state, blob);
}

static bool apply_membership(struct log_state *state, const struct blob *blob) {
    struct membership *next = batch_membership(blob);
    if (!next)
        return false;
    membership_release(state->membership);
    state->membership = next;
    return true;
}

bool log_state_apply(struct log_state *state, const struct blob *blob, size_t max_sessions) {
    struct batch batch = batch_open(blob);
    if (batch.first_index != state->index + 1)
        return false;
    state->slot++;
    state->index += batch.count;
    state->bytes += blob->size + ENTRY_OVERHEAD;
    state->chain = batch.creator;
    if (batch.flags & BATCH_MEMBERSHIP)
        return apply_membership(state, blob);
    for (struct client_batch client_batch; batch_next_client_batch(&batch, &client_batch);)
        if (client_batch.session &&
            !sessions_put(&state->sessions, client_batch.session,
                          client_batch.sequence + client_batch.count - 1, state->slot))
            return false;
    while (state->sessions.count > max_sessions) {
        state->forgotten_slot = state->sessions.oldest->last_slot;
        sessions_remove(&state->sessions, state->sessions.oldest);
    }
    return true;
}

struct checkpoint log_state_checkpoint(const struct log_state *state, bool with_hash) {
    struct checkpoint checkpoint = {state->slot, state->index, state->bytes, NULL};
    struct blob *membership = membership_encode(state->membership);
    if (!membership)
        return checkpoint;
    struct encoder encoder = {0};
    if (with_hash && state->hash.first_slot) {
        put_varint(&encoder, HASHED_VERSION);
        put_varint(&encoder, state->hash.first_slot);
        put_u64(&encoder, state->hash.sum);
    }
    put_version(&encoder);
    put_varint(&encoder, state->slot);
    put_varint(&encoder, state->index);
    put_varint(&encoder, state->bytes);
    put_varint(&encoder, state->chain);
    put_varint(&encoder, state->forgotten_slot);
    put_sized(&encoder, membership->bytes, membership->size);
    put_varint(&encoder, state->sessions.count);
    for (const struct session *session = state->sessions.oldest; session; session = session->next) {
        put_u64(&encoder, session->id);
        put_varint(&encoder, session->last_sequence);
        put_varint(&encoder, session->last_slot);
    }
    blob_release(membership);
    checkpoint.state = encoder_finish(&encoder);
    return checkpoint;
}

static struct log_hash take_hash(struct decoder *decoder) {
    struct log_hash hash = {0};
    if (decoder->at < decoder->end && *decoder->at == HASHED_VERSION) {
        decoder->at++;
        hash.first_slot = get_varint(decoder);
        hash.sum = get_u64(decoder);
    }
    return hash;
}

struct blob *log_state_portable(struct blob *encoded, struct log_hash *hash) {
    struct decoder rest = decoder_of(encoded);
    *hash = take_hash(&rest);
    return rest.at == encoded->bytes ? blob_retain(encoded)
                                     : blob_copy(rest.at, (size_t)(rest.end - rest.at));
}

static bool decode_sessions(struct sessions *sessions, struct decoder *decoder) {
    for (uint64_t left = get_varint(decoder); left; left--) {
        uint64_t id = get_u64(decoder);
        uint64_t last_sequence = get_varint(decoder);
        uint64_t last_slot = get_varint(decoder);
        if (decoder->failed || !sessions_put(sessions, id, last_sequence, last_slot))
            return false;
    }
    return decoder_finished(decoder);
}

bool log_state_decode(struct log_state *state, const struct blob *blob) {
    struct decoder decoder = decoder_of(blob);
    *state = (struct log_state){.hash = take_hash(&decoder)};
    expect_version(&decoder);
    state->slot = get_varint(&decoder);
    state->index = get_varint(&decoder);
    state->bytes = get_varint(&decoder);
    state->chain = get_varint(&decoder);
    state->forgotten_slot = get_varint(&decoder);
    size_t size;
    const uint8_t *membership = get_sized(&decoder, &size);
    state->membership = membership ? membership_decode(membership, size) : NULL;
    if (state->membership && state->slot <= INT64_MAX && state->index <= INT64_MAX &&
        decode_sessions(&state->sessions, &decoder))
        return true;
    log_state_clear(state);
    return false;
}

void log_state_clear(struct log_state *state) {
    sessions_clear(&state->sessions);
    membership_release(state->membership);
    *state = (struct log_state){0};
}
