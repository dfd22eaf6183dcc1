#include "paxos/format/log_hash.h"

#include "paxos/format/xxh3.h"

uint64_t log_hash_of(const struct blob *batch, uint64_t slot) {
    return XXH3_64bits_withSeed(&(uint8_t){0}, 1, XXH3_64bits(batch->bytes, batch->size) + slot);
}
