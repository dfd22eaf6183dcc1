/* LMDB has no checksums and follows whatever its pages say, so one flipped bit can crash it. It
 * reads through a map, where a bad block raises SIGBUS. So these calls read and check the pages
 * that it is about to use, straight from the file, and serve reads without it. */
#ifndef EVPAXOS_STORE_LMDB_PAGES_H
#define EVPAXOS_STORE_LMDB_PAGES_H

#include "evpaxos/store/directory.h"
#include "evpaxos/store/record.h"

#define PAGES_MAGIC 0xbeefc0deU
enum { PAGES_VERSION = 1 };

/* What a record counts for in a range's budget, beyond its bytes. */
enum { PAGES_RECORD_COST = 4096 };

struct page_range {
    struct key from;
    const struct key *end; /* may be NULL */
    size_t budget;         /* stop once records of this many bytes were seen */
    bool neighbours;       /* also the pages that deletions would merge with */
};

struct pages;

/* NULL when memory is short. */
struct pages *pages_new(const struct directory *directory);
void pages_free(struct pages *pages);

/* Before each transaction: checks the meta pages, and for a write a short free list too. */
enum result pages_begin(struct pages *pages, int file, bool writes, struct error *error);
enum result pages_check(struct pages *pages, struct page_range range, struct error *error);
/* As an engine's seek. */
enum result pages_seek(struct pages *pages, struct key from, struct span *key, struct span *value,
                       struct error *error);
/* Checks that each page is free or in use, never both. Covers the whole tree only if that has at
 * most `page_limit` pages, and otherwise those that each write goes through. With SIZE_MAX it also
 * reads every value. */
enum result pages_audit(struct pages *pages, size_t page_limit, struct error *error);

uint64_t pages_live_bytes(const struct pages *pages);
uint64_t pages_file_bytes(const struct pages *pages);

#endif
