#include "paxos/batch.h"

void batch_put_header(struct encoder *encoder, const struct batch *batch) {
    put_varint(encoder, batch->flags);
    put_varint(encoder, batch->creator);
    put_varint(encoder, batch->first_index);
    put_varint(encoder, batch->count);
}

void batch_put_run(struct encoder *encoder, const struct run *run) {
    put_u64(encoder, run->session);
    put_varint(encoder, run->sequence);
    put_varint(encoder, run->count);
    put_sized(encoder, run->values.at, run->values.at ? run->values.end - run->values.at : 0);
}

struct blob *batch_of_membership(struct batch header, const struct membership *membership) {
    struct blob *body = membership_encode(membership);
    if (!body)
        return NULL;
    struct encoder encoder = {0};
    header.flags |= BATCH_MEMBERSHIP;
    batch_put_header(&encoder, &header);
    put_bytes(&encoder, body->bytes, body->size);
    blob_release(body);
    return encoder_finish(&encoder);
}

struct blob *batch_filler(uint64_t first_index) {
    struct encoder encoder = {0};
    batch_put_header(&encoder, &(struct batch){.first_index = first_index});
    return encoder_finish(&encoder);
}

struct blob *batch_outline(const struct blob *blob, uint64_t session) {
    struct batch batch = batch_open(blob);
    if (batch.flags & BATCH_MEMBERSHIP)
        return blob_copy(blob->bytes, blob->size);
    struct encoder encoder = {0};
    batch.flags |= BATCH_OUTLINE;
    batch_put_header(&encoder, &batch);
    struct run run, others = {0};
    while (batch_next_run(&batch, &run)) {
        if (run.session != session) {
            others.count += run.count;
            continue;
        }
        if (others.count)
            batch_put_run(&encoder, &others);
        others.count = 0;
        run.values = (struct decoder){0};
        batch_put_run(&encoder, &run);
    }
    if (others.count)
        batch_put_run(&encoder, &others);
    return encoder_finish(&encoder);
}

bool values_are_sound(struct decoder values, uint64_t count) {
    size_t size;
    for (uint64_t i = 0; i < count; i++)
        if (!get_sized(&values, &size) || size > MAX_VALUE_BYTES)
            return false;
    return decoder_finished(&values);
}

bool batch_is_sound(const struct blob *blob, bool outline) {
    if (!blob || blob->size > MAX_BATCH_BYTES)
        return false;
    struct batch batch = batch_open(blob);
    if (batch.body.failed || batch.count > MAX_BATCH_BYTES || batch.flags > BATCH_KNOWN_FLAGS)
        return false;
    if (batch.flags & BATCH_MEMBERSHIP) {
        /* Once chosen, one that cannot be read would halt every node at every start. */
        struct membership *membership = batch_membership(blob);
        bool sound = membership && !batch.count;
        membership_release(membership);
        return sound;
    }
    if (outline != !!(batch.flags & BATCH_OUTLINE))
        return false;
    uint64_t left = batch.count;
    for (struct run run; batch_next_run(&batch, &run); left -= run.count)
        if (run.count > left || (!outline && !values_are_sound(run.values, run.count)))
            return false;
    return !left && decoder_finished(&batch.body);
}

struct batch batch_open(const struct blob *blob) {
    struct batch batch = {.body = decoder_of(blob)};
    batch.flags = get_varint(&batch.body);
    batch.creator = get_varint(&batch.body);
    batch.first_index = get_varint(&batch.body);
    batch.count = get_varint(&batch.body);
    return batch;
}

struct membership *batch_membership(const struct blob *blob) {
    struct batch batch = batch_open(blob);
    if (!(batch.flags & BATCH_MEMBERSHIP))
        return NULL;
    return membership_decode(batch.body.at, (size_t)(batch.body.end - batch.body.at));
}

bool batch_next_run(struct batch *batch, struct run *run) {
    if (batch->flags & BATCH_MEMBERSHIP || batch->body.at == batch->body.end)
        return false;
    run->session = get_u64(&batch->body);
    run->sequence = get_varint(&batch->body);
    run->count = get_varint(&batch->body);
    size_t size;
    const uint8_t *values = get_sized(&batch->body, &size);
    if (!values)
        return false;
    run->values = (struct decoder){values, values + size, false};
    return true;
}

bool batch_has_session(const struct blob *blob, uint64_t session) {
    struct batch batch = batch_open(blob);
    for (struct run run; batch_next_run(&batch, &run);)
        if (run.session == session)
            return true;
    return false;
}

bool batch_founds(const struct blob *blob, uint64_t cluster) {
    struct membership *founding = batch_membership(blob);
    bool same = founding && founding->cluster == cluster;
    membership_release(founding);
    return same;
}
