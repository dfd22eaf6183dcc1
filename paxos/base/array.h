/* Arrays that grow by one item at a time. */
#ifndef PAXOS_BASE_ARRAY_H
#define PAXOS_BASE_ARRAY_H

#include <stdlib.h>

/* Returns the array, moved if need be, with room for one more than `count`. Without memory it
 * returns NULL, and the array stays as it was. */
static inline void *array_make_room(void *items, size_t count, size_t *capacity, size_t item_size) {
    if (count < *capacity)
        return items;
    size_t doubled = *capacity ? 2 * *capacity : 4;
    void *grown = realloc(items, doubled * item_size);
    if (grown)
        *capacity = doubled;
    return grown;
}

#endif
