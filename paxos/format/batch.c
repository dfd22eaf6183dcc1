#include "paxos/format/batch.h"

#include "paxos/format/log_hash.h"

void batch_put_header(struct encoder *encoder, const struct batch *batch) {
    put_varint(encoder, batch->flags);
    put_varint(encoder, batch->creator);
    put_varint(encoder, batch->first_index);
    put_varint(encoder, batch->count);
}

void batch_put_client_batch(struct encoder *encoder, const struct client_batch *client_batch) {
    put_u64(encoder, client_batch->session);
    put_varint(encoder, client_batch->sequence);
    put_varint(encoder, client_batch->count);
    put_sized(encoder, client_batch->values.at,
              client_batch->values.at ? client_batch->values.end - client_batch->values.at : 0);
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

struct blob *batch_no_op(uint64_t first_index) {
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
    struct client_batch client_batch, others = {0};
    while (batch_next_client_batch(&batch, &client_batch)) {
        if (client_batch.session != session) {
            others.count += client_batch.count;
            continue;
        }
        if (others.count)
            batch_put_client_batch(&encoder, &others);
        others.count = 0;
        client_batch.values = (struct decoder){0};
        batch_put_client_batch(&encoder, &client_batch);
    }
    if (others.count)
        batch_put_client_batch(&encoder, &others);
    return encoder_finish(&encoder);
}

struct blob *batch_digest(const struct blob *blob, uint64_t slot) {
    struct batch batch = batch_open(blob);
    struct encoder encoder = {0};
    batch_put_header(&encoder, &batch);
    put_u64(&encoder, log_hash_of(blob, slot));
    return encoder_finish(&encoder);
}

bool values_are_sound(struct decoder values, uint64_t count) {
    while (count) {
        size_t size;
        if (!get_sized(&values, &size) || size > MAX_VALUE_BYTES)
            return false;
        count--;
        /* Small values often have one size, and then no step has to wait for the last one's load.
         */
        for (;
             count && size < 0x80 && (size_t)(values.end - values.at) > size && *values.at == size;
             count--)
            values.at += 1 + size;
    }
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
    for (struct client_batch client_batch; batch_next_client_batch(&batch, &client_batch);
         left -= client_batch.count)
        if (client_batch.count > left ||
            (!outline && !values_are_sound(client_batch.values, client_batch.count)))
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

bool batch_next_client_batch(struct batch *batch, struct client_batch *client_batch) {
    if (batch->flags & BATCH_MEMBERSHIP || batch->body.at == batch->body.end)
        return false;
    client_batch->session = get_u64(&batch->body);
    client_batch->sequence = get_varint(&batch->body);
    client_batch->count = get_varint(&batch->body);
    size_t size;
    const uint8_t *values = get_sized(&batch->body, &size);
    if (!values)
        return false;
    client_batch->values = (struct decoder){values, values + size, false};
    return true;
}

bool batch_has_session(const struct blob *blob, uint64_t session) {
    struct batch batch = batch_open(blob);
    for (struct client_batch client_batch; batch_next_client_batch(&batch, &client_batch);)
        if (client_batch.session == session)
            return true;
    return false;
}

bool batch_founds(const struct blob *blob, uint64_t cluster) {
    struct membership *founding = batch_membership(blob);
    bool same = founding && founding->cluster == cluster;
    membership_release(founding);
    return same;
}
