/* A queue of byte strings. One buffer fills while another drains, so nothing is moved, and the
 * two ends can belong to different threads. Starts zeroed. */
#ifndef EVPAXOS_HOST_SPOOL_H
#define EVPAXOS_HOST_SPOOL_H

#include "paxos/base/blob.h"

struct spool {
    struct encoder filling;
    struct blob *draining;
    struct decoder unread;
};

static inline bool spool_is_empty(const struct spool *spool) {
    return !spool->draining && !spool->filling.blob;
}
static inline size_t spool_bytes(const struct spool *spool) {
    return blob_size(spool->draining) + blob_size(spool->filling.blob);
}

/* Adds one string, made of two parts. False, with nothing added, when memory is short. */
bool spool_put(struct spool *spool, const void *head, size_t head_size, const void *body,
               size_t body_size);
/* If nothing is draining, starts to drain what was put. */
void spool_turn(struct spool *spool);
/* The next string that is draining, or NULL. It holds until spool_pop. */
const uint8_t *spool_peek(const struct spool *spool, size_t *size);
void spool_pop(struct spool *spool);
void spool_clear(struct spool *spool);

#endif
