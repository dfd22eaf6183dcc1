/* Room to read into, kept between reads unless it is large. */
#ifndef EVPAXOS_STORE_BUFFER_H
#define EVPAXOS_STORE_BUFFER_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

/* Starts zeroed; its owner frees `bytes`. */
struct buffer {
    uint8_t *bytes;
    size_t capacity;
};

/* Forgets the contents. False when memory is short. */
static inline bool buffer_resize(struct buffer *buffer, size_t size) {
    enum { KEPT_BYTES = 1 << 20 };
    if (size < KEPT_BYTES)
        size = KEPT_BYTES;
    if (size == buffer->capacity)
        return true;
    free(buffer->bytes);
    buffer->bytes = malloc(size);
    buffer->capacity = buffer->bytes ? size : 0;
    return buffer->bytes != NULL;
}

#endif
