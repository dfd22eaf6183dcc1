/* XXH3, for code that hashes whole batches. */
#ifndef PAXOS_FORMAT_XXH3_H
#define PAXOS_FORMAT_XXH3_H

#include <xxhash.h>
#ifdef FPAXOS_XXH_DISPATCH
#include <xxh_x86dispatch.h> /* the same hash, with the widest instructions that this CPU has */
#endif

#endif
