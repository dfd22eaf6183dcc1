/* Bytes that wait to be written: small ones copied, large blobs held by reference. */
#ifndef EVPAXOS_NET_OUTBOX_H
#define EVPAXOS_NET_OUTBOX_H

#include "paxos/base/blob.h"

#include <sys/uio.h>

/* Smaller blobs are cheaper to copy than to give the kernel as a piece of their own. */
enum { MIN_SHARED_BYTES = 4096 };

struct fifo {
    uint8_t *bytes;
    size_t head, tail, capacity;
};

/* Starts zeroed but for `total`, a sum over many outboxes that this one keeps up to date. */
struct outbox {
    struct fifo copied, shared;
    size_t copied_since_shared; /* bytes behind the last shared blob */
    size_t size;
    size_t *total;
};

/* Makes sure that the next copies and shares cannot fail. False when memory is short. */
bool outbox_reserve(struct outbox *outbox, size_t copied_bytes, size_t shared_blobs);
void outbox_copy(struct outbox *outbox, const void *bytes, size_t size);
void outbox_share(struct outbox *outbox, struct blob *blob);
/* Moves the first `size` bytes of `from`. After a failure, only some of them have moved. */
bool outbox_move(struct outbox *outbox, struct outbox *from, size_t size);
/* Removes the first bytes, which one call of outbox_copy has put there. */
void outbox_take(struct outbox *outbox, void *bytes, size_t size);
/* Moves all of `front`, which shares no blob, before everything else. */
bool outbox_prepend(struct outbox *outbox, struct outbox *front);

/* Describes the first bytes in at most `room` pieces, and returns how many it used. */
size_t outbox_peek(const struct outbox *outbox, struct iovec *pieces, size_t room);
void outbox_consume(struct outbox *outbox, size_t size);
/* Drops everything and gives the memory back. */
void outbox_clear(struct outbox *outbox);

#endif
