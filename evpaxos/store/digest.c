#include "evpaxos/store/digest.h"

#include "paxos/base/array.h"

#include <stdlib.h>
#include <string.h>

bool digest_set(struct digest *digest, uint64_t slot, uint64_t checksum) {
    struct digest_term *terms =
        array_make_room(digest->terms, digest->count, &digest->capacity, sizeof *terms);
    if (!terms)
        return false;
    digest->terms = terms;
    size_t at = digest->count;
    while (at && digest->terms[at - 1].slot >= slot)
        at--;
    struct digest_term *term = &digest->terms[at];
    if (at < digest->count && term->slot == slot)
        digest->sum -= term->checksum;
    else
        memmove(term + 1, term, (digest->count++ - at) * sizeof *term);
    *term = (struct digest_term){slot, checksum};
    digest->sum += checksum;
    return true;
}

void digest_drop_through(struct digest *digest, uint64_t slot) {
    size_t dropped = 0;
    while (dropped < digest->count && digest->terms[dropped].slot <= slot)
        digest->sum -= digest->terms[dropped++].checksum;
    if (!dropped)
        return;
    digest->count -= dropped;
    memmove(digest->terms, digest->terms + dropped, digest->count * sizeof *digest->terms);
}

void digest_clear(struct digest *digest) {
    free(digest->terms);
    *digest = (struct digest){0};
}
