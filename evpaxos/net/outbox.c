#include "evpaxos/net/outbox.h"

#include "paxos/base/error.h"

#include <stdlib.h>
#include <string.h>

enum { MIN_CAPACITY = 256, MAX_KEPT_CAPACITY = 512 << 10 };

struct share {
    size_t copied_before; /* bytes that go between the previous share and this one */
    size_t at, end;       /* the part of the blob that is left */
    struct blob *blob;
};

static bool fifo_reserve(struct fifo *fifo, size_t more) {
    if (more <= fifo->capacity - fifo->tail)
        return true;
    size_t used = fifo->tail - fifo->head;
    if (fifo->head)
        memmove(fifo->bytes, fifo->bytes + fifo->head, used);
    fifo->head = 0;
    fifo->tail = used;
    /* The slack keeps a nearly full queue from being moved for every message. */
    size_t wanted = used + used / 2 + more;
    if (wanted <= fifo->capacity)
        return true;
    size_t capacity = wanted < MIN_CAPACITY ? MIN_CAPACITY : wanted;
    uint8_t *bytes = realloc(fifo->bytes, capacity);
    if (!bytes)
        return false;
    fifo->bytes = bytes;
    fifo->capacity = capacity;
    return true;
}

static void fifo_drop(struct fifo *fifo, size_t size) {
    fifo->head += size;
    if (fifo->head == fifo->tail)
        fifo->head = fifo->tail = 0;
}

static struct share *share_at(const struct outbox *outbox, size_t offset) {
    return offset < outbox->shared.tail ? (struct share *)(outbox->shared.bytes + offset) : NULL;
}

static void grow_by(struct outbox *outbox, size_t size) {
    outbox->size += size;
    *outbox->total += size;
}

bool outbox_reserve(struct outbox *outbox, size_t copied_bytes, size_t shared_blobs) {
    return fifo_reserve(&outbox->copied, copied_bytes) &&
           fifo_reserve(&outbox->shared, shared_blobs * sizeof(struct share));
}

void outbox_copy(struct outbox *outbox, const void *bytes, size_t size) {
    memcpy(outbox->copied.bytes + outbox->copied.tail, bytes, size);
    outbox->copied.tail += size;
    outbox->copied_since_shared += size;
    grow_by(outbox, size);
}

static void share_part(struct outbox *outbox, struct blob *blob, size_t at, size_t size) {
    struct share share = {outbox->copied_since_shared, at, at + size, blob_retain(blob)};
    memcpy(outbox->shared.bytes + outbox->shared.tail, &share, sizeof share);
    outbox->shared.tail += sizeof share;
    outbox->copied_since_shared = 0;
    grow_by(outbox, size);
}

void outbox_share(struct outbox *outbox, struct blob *blob) {
    share_part(outbox, blob, 0, blob->size);
}

bool outbox_prepend(struct outbox *outbox, struct outbox *front) {
    struct fifo *copied = &outbox->copied;
    if (!fifo_reserve(copied, front->size))
        return false;
    uint8_t *start = copied->bytes + copied->head;
    memmove(start + front->size, start, copied->tail - copied->head);
    memcpy(start, front->copied.bytes + front->copied.head, front->size);
    copied->tail += front->size;
    struct share *first = share_at(outbox, outbox->shared.head);
    *(first ? &first->copied_before : &outbox->copied_since_shared) += front->size;
    grow_by(outbox, front->size);
    outbox_clear(front);
    return true;
}

size_t outbox_peek(const struct outbox *outbox, struct iovec *pieces, size_t room) {
    size_t count = 0, at = outbox->copied.head;
    for (size_t offset = outbox->shared.head; count < room; offset += sizeof(struct share)) {
        const struct share *share = share_at(outbox, offset);
        size_t copied = share ? share->copied_before : outbox->copied_since_shared;
        if (copied)
            pieces[count++] = (struct iovec){outbox->copied.bytes + at, copied};
        at += copied;
        if (!share || count == room)
            break;
        pieces[count++] = (struct iovec){share->blob->bytes + share->at, share->end - share->at};
    }
    return count;
}

static size_t take(size_t *wanted, size_t available) {
    size_t taken = *wanted < available ? *wanted : available;
    *wanted -= taken;
    return taken;
}

static void advance(struct outbox *outbox, size_t size) {
    outbox->size -= size;
    *outbox->total -= size;
    struct share *share;
    while (size && (share = share_at(outbox, outbox->shared.head))) {
        size_t copied = take(&size, share->copied_before);
        share->copied_before -= copied;
        fifo_drop(&outbox->copied, copied);
        share->at += take(&size, share->end - share->at);
        if (share->at == share->end) {
            blob_release(share->blob);
            fifo_drop(&outbox->shared, sizeof *share);
        }
    }
    outbox->copied_since_shared -= size;
    fifo_drop(&outbox->copied, size);
}

void outbox_consume(struct outbox *outbox, size_t size) {
    advance(outbox, size);
    if (!outbox->size && outbox->copied.capacity > MAX_KEPT_CAPACITY)
        outbox_clear(outbox);
}

bool outbox_move(struct outbox *outbox, struct outbox *from, size_t size) {
    while (size) {
        const struct share *share = share_at(from, from->shared.head);
        size_t copied = share ? share->copied_before : from->copied_since_shared;
        INVARIANT(copied || share);
        size_t part = take(&size, copied ? copied : share->end - share->at);
        if (!outbox_reserve(outbox, copied ? part : 0, !copied))
            return false;
        if (copied)
            outbox_copy(outbox, from->copied.bytes + from->copied.head, part);
        else
            share_part(outbox, share->blob, share->at, part);
        outbox_consume(from, part);
    }
    return true;
}

void outbox_take(struct outbox *outbox, void *bytes, size_t size) {
    memcpy(bytes, outbox->copied.bytes + outbox->copied.head, size);
    outbox_consume(outbox, size);
}

void outbox_clear(struct outbox *outbox) {
    advance(outbox, outbox->size);
    free(outbox->copied.bytes);
    free(outbox->shared.bytes);
    *outbox = (struct outbox){.total = outbox->total};
}
