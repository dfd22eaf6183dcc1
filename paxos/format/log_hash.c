#include "paxos/format/log_hash.h"

#include <xxhash.h>
#ifdef FPAXOS_XXH_DISPATCH
#include <xxh_x86dispatch.h> /* the same hash, with the widest instructions that this CPU has */
#endif

uint64_t log_hash_of(const struct blob *batch, uint64_t slot) {
    return XXH3_64bits_withSeed(&(uint8_t){0}, 1, XXH3_64bits(batch->bytes, batch->size) + slot);
}
