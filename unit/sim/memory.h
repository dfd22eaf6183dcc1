/* The simulator's own memory, and its watch on the core's: the linker routes malloc through here.
 */
#ifndef UNIT_SIM_MEMORY_H
#define UNIT_SIM_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Zeroed, and good until the run ends. */
void *arena_new(size_t size);
/* Returns `items`, or a larger copy, with room for an item at `position`. */
void *arena_grow(void *items, size_t *capacity, size_t position, size_t item_size);
void arena_reset(void);

#define NEW(type) ((type *)arena_new(sizeof(type)))
#define MAKE_ROOM(items, capacity, position)                                                       \
    ((position) < (capacity)                                                                       \
         ? (void)0                                                                                 \
         : (void)((items) = arena_grow(items, &(capacity), position, sizeof *(items))))

struct heap_watch {
    int64_t blocks;     /* allocated and not yet freed */
    uint64_t countdown; /* the core's allocation that takes this to 0 fails */
    bool in_core, refused;
};

extern struct heap_watch heap_watch;

#endif
