/* One run: the event queue, and the order in which the parts begin and end. */
#include "unit/sim/sim.h"

#include "unit/sim/application.h"
#include "unit/sim/backups.h"
#include "unit/sim/checker.h"
#include "unit/sim/host.h"
#include "unit/sim/injector.h"
#include "unit/sim/liveness.h"
#include "unit/sim/memory.h"
#include "unit/sim/scenario.h"
#include "unit/sim/siege.h"
#include "unit/sim/survival.h"
#include "unit/sim/trace.h"
#include "unit/sim/uplink.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

/* An event's key is its time, then a serial number that keeps ties in order. */
enum { SERIAL_BITS = 28 };

struct event {
    uint64_t key;
    event_handler *handler;
    void *subject;
};

struct sim sim;

static struct queue {
    struct event *heap;
    size_t count, capacity;
    uint64_t serial;
} queue;

uint64_t spread(uint64_t low, uint64_t high) {
    uint64_t doublings = 64 - (uint64_t)__builtin_clzll(high / low);
    uint64_t from = low << below(doublings);
    return between(from, 2 * from < high ? 2 * from : high);
}

void schedule(uint64_t at, event_handler *handler, void *subject) {
    MAKE_ROOM(queue.heap, queue.capacity, queue.count);
    struct event event = {at << SERIAL_BITS | queue.serial++, handler, subject};
    size_t hole = queue.count++;
    for (; hole && queue.heap[(hole - 1) / 2].key > event.key; hole = (hole - 1) / 2)
        queue.heap[hole] = queue.heap[(hole - 1) / 2];
    queue.heap[hole] = event;
}

static void run_next_event(void) {
    struct event *heap = queue.heap, next = heap[0], last = heap[--queue.count];
    size_t hole = 0;
    for (size_t child; (child = 2 * hole + 1) < queue.count; hole = child) {
        child += heap[child + 1].key < heap[child].key;
        if (heap[child].key >= last.key)
            break;
        heap[hole] = heap[child];
    }
    heap[hole] = last;
    sim.now = next.key >> SERIAL_BITS;
    next.handler(next.subject);
}

void sim_wait(uint64_t span_us) {
    uint64_t until = sim.now + span_us;
    while (queue.count && queue.heap[0].key >> SERIAL_BITS <= until)
        run_next_event();
    sim.now = until;
}

void fail(const char *format, ...) {
    heap_watch.in_core = false;
    if (sim.tracing)
        trace_hosts();
    va_list args;
    va_start(args, format);
    printf("FAILED at %.6f s: ", (double)sim.now / SECOND);
    vprintf(format, args);
    va_end(args);
    putchar('\n');
    fflush(stdout);
    _exit(1);
}

void sim_run(uint64_t seed, enum focus focus) {
    sim = (struct sim){
        .random = {seed}, .tracing = sim.tracing, .digesting = sim.digesting, .count = sim.count};
    sim.random.state = random_next(&sim.random) + focus;
    queue = (struct queue){0};
    heap_watch = (struct heap_watch){0};
    arena_reset();

    uplinks_begin();
    values_begin();
    submits_begin();
    backups_begin();
    checker_begin();
    clusters_begin(scenario_begin(focus));
    injector_begin();
    uint64_t announcements = sim.count.announcements;
    for (uint64_t end = sim.count.steps + scenario.steps; sim.count.steps < end || siege_is_on();)
        run_next_event();
    if (liveness_run() && scenario.ending)
        scenario.ending();
    survival_check_values();
    sim.count.seeds_with_both +=
        cluster_newest(sim.cluster)->revision && sim.count.announcements > announcements;

    FOR_EACH_HOST (host)
        host_free(host);
    uplinks_end();
    backups_end();
    clusters_end();
    scenario_end();
    REQUIRE(!heap_watch.blocks, "leak: %lld blocks were never freed", (long long)heap_watch.blocks);
    sim.count.seeds++;
}
