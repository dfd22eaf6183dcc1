#include "unit/sim/memory.h"

#include "unit/sim/sim.h"

#include <string.h>

/* Only the pages that a run touches cost anything. */
enum { ARENA_BYTES = 1 << 30 };

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);
void __real_free(void *block);

struct heap_watch heap_watch;
static uint8_t *arena;
static size_t arena_used;

void *arena_new(size_t size) {
    if (!arena)
        arena = __real_malloc(ARENA_BYTES);
    size = (size + 15) & ~(size_t)15;
    REQUIRE(arena && size <= ARENA_BYTES - arena_used, "the simulator is out of memory");
    arena_used += size;
    return memset(arena + arena_used - size, 0, size);
}

void *arena_grow(void *items, size_t *capacity, size_t position, size_t item_size) {
    size_t larger = 2 * position + 16;
    void *copy = arena_new(larger * item_size);
    if (*capacity)
        memcpy(copy, items, *capacity * item_size);
    *capacity = larger;
    return copy;
}

void arena_reset(void) {
    arena_used = 0;
}

static bool refuses(void) {
    if (!heap_watch.countdown || !heap_watch.in_core || --heap_watch.countdown)
        return false;
    sim.count.failed_allocations++;
    heap_watch.refused = true;
    return true;
}

static void *counted(void *block) {
    heap_watch.blocks += block != NULL;
    return block;
}

void *__wrap_malloc(size_t size) {
    return refuses() ? NULL : counted(__real_malloc(size));
}

void *__wrap_calloc(size_t count, size_t size) {
    return refuses() ? NULL : counted(__real_calloc(count, size));
}

void *__wrap_realloc(void *block, size_t size) {
    if (!block)
        return __wrap_malloc(size);
    return refuses() ? NULL : __real_realloc(block, size);
}

void __wrap_free(void *block) {
    heap_watch.blocks -= block != NULL;
    __real_free(block);
}
