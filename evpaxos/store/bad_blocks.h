/* Tells a block that cannot be read, which is damage, from a disk that is out for a while. A sound
 * store must outlast the second: it may strike every acceptor at once. */
#ifndef EVPAXOS_STORE_BAD_BLOCKS_H
#define EVPAXOS_STORE_BAD_BLOCKS_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

/* Reads exactly `size` bytes of one of the directory's files, which `name` names in the error.
 * DAMAGED if the file ends before them, or has a bad block among them. */
enum result read_stored(const struct directory *directory, int file, const char *name, void *bytes,
                        size_t size, uint64_t offset, struct error *error);

/* For a library that does not say where its read failed: reads all the content until it meets a bad
 * block. Sets the error only if it does. */
bool find_bad_block(const struct directory *directory, struct error *error);

#endif
