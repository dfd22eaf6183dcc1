#include "paxos/log/window.h"

#include "paxos/format/batch.h"

#include <stdlib.h>

bool window_init(struct window *window, uint64_t capacity) {
    INVARIANT(capacity >= 8 && !(capacity & (capacity - 1)));
    *window = (struct window){calloc(capacity, sizeof(struct slot)), capacity, 1, 0, 0, 0, 0};
    return window->slots != NULL;
}

void window_free(struct window *window) {
    if (!window->slots)
        return;
    window_jump(window, window->last);
    free(window->slots);
}

static size_t bytes_of(const struct slot *slot) {
    return blob_size(slot->batch) + (slot->vote == slot->batch ? 0 : blob_size(slot->vote));
}

static void clear(struct window *window, uint64_t number) {
    struct slot *slot = window_at(window, number);
    *(number <= window->chosen ? &window->cached_bytes : &window->pending_bytes) -= bytes_of(slot);
    blob_release(slot->batch);
    blob_release(slot->vote);
    *slot = (struct slot){0};
}

struct slot *window_pending(struct window *window, uint64_t number) {
    if (!window_is_pending(window, number))
        return NULL;
    if (number > window->last)
        window->last = number;
    return window_at(window, number);
}

static void replace(struct window *window, struct slot *slot, struct blob **place,
                    struct blob *batch) {
    window->pending_bytes -= bytes_of(slot);
    blob_retain(batch);
    blob_release(*place);
    *place = batch;
    window->pending_bytes += bytes_of(slot);
}

void window_offer(struct window *window, struct slot *slot, uint64_t ballot, struct blob *batch) {
    if (ballot <= slot->ballot)
        return;
    slot->ballot = ballot;
    replace(window, slot, &slot->batch, batch);
}

void window_vote(struct window *window, struct slot *slot, uint64_t ballot, struct blob *batch) {
    INVARIANT(ballot > slot->vote_ballot); /* votes never go back, nor change within a ballot */
    window_offer(window, slot, ballot, batch);
    slot->vote_ballot = ballot;
    replace(window, slot, &slot->vote, slot->ballot == ballot ? slot->batch : batch);
}

bool window_cache_is_full(const struct window *window) {
    return window->chosen + 1 - window->first >= window->capacity / 2;
}

void window_choose(struct window *window, uint64_t ballot, struct blob *batch) {
    INVARIANT(!window_cache_is_full(window));
    struct slot *slot = window_pending(window, window->chosen + 1);
    blob_retain(batch);
    clear(window, window->chosen + 1);
    slot->ballot = ballot;
    slot->batch = batch;
    window->cached_bytes += batch->size;
    window->chosen++;
}

void window_evict(struct window *window, uint64_t limit, size_t max_bytes) {
    while (window->first <= limit && window->first <= window->chosen &&
           (window_cache_is_full(window) || window->cached_bytes > max_bytes))
        clear(window, window->first++);
}

uint64_t window_find_index(const struct window *window, uint64_t index) {
    /* The newest slot comes first, as it is the one that a node keeping up asks for. */
    for (uint64_t low = window->first, high = window->chosen, guess = high; low <= high;
         guess = low + (high - low) / 2) {
        struct batch batch = batch_open(window_at(window, guess)->batch);
        if (index < batch.first_index)
            high = guess - 1;
        else if (index - batch.first_index >= batch.count)
            low = guess + 1;
        else
            return guess;
    }
    return 0;
}

void window_jump(struct window *window, uint64_t chosen) {
    bool keeps_pending = chosen >= window->chosen && chosen < window->last;
    for (uint64_t number = window->first; number <= (keeps_pending ? chosen : window->last);
         number++)
        clear(window, number);
    if (!keeps_pending)
        window->last = chosen;
    window->first = chosen + 1;
    window->chosen = chosen;
}

void window_clear_pending(struct window *window) {
    for (; window->last > window->chosen; window->last--)
        clear(window, window->last);
}
