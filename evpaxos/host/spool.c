#include "evpaxos/host/spool.h"

bool spool_put(struct spool *spool, const void *head, size_t head_size, const void *body,
               size_t body_size) {
    if (!encoder_reserve(&spool->filling, VARINT_MAX + head_size + body_size))
        return false;
    put_varint(&spool->filling, head_size + body_size);
    put_bytes(&spool->filling, head, head_size);
    put_bytes(&spool->filling, body, body_size);
    return true;
}

void spool_turn(struct spool *spool) {
    if (spool->draining || !spool->filling.blob)
        return;
    spool->draining = encoder_finish(&spool->filling);
    spool->unread = decoder_of(spool->draining);
}

const uint8_t *spool_peek(const struct spool *spool, size_t *size) {
    struct decoder unread = spool->unread;
    return spool->draining ? get_sized(&unread, size) : NULL;
}

void spool_pop(struct spool *spool) {
    size_t size;
    get_sized(&spool->unread, &size);
    if (decoder_finished(&spool->unread)) {
        blob_release(spool->draining);
        spool->draining = NULL;
    }
}

void spool_clear(struct spool *spool) {
    blob_release(spool->filling.blob);
    blob_release(spool->draining);
    *spool = (struct spool){0};
}
