/* LMDB has no checksums and follows whatever its pages say, so one flipped bit can crash it. These
 * calls check the structure of the pages that it is about to use, straight from the file. */
#ifndef EVPAXOS_STORE_LMDB_PAGES_H
#define EVPAXOS_STORE_LMDB_PAGES_H

#include "evpaxos/store/record.h"
#include "paxos/base/error.h"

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
struct pages *pages_new(void);
void pages_free(struct pages *pages);

/* Before each transaction: checks the meta pages, and for a write a short free list too. */
enum result pages_begin(struct pages *pages, int file, bool writes, struct error *error);
enum result pages_check(struct pages *pages, struct page_range range, struct error *error);
/* Checks that each page is free or in use, never both. Covers the whole tree only if that has at
 * most `page_limit` pages, and otherwise those that each write goes through. */
enum result pages_audit(struct pages *pages, size_t page_limit, struct error *error);

uint64_t pages_live_bytes(const struct pages *pages);
uint64_t pages_file_bytes(const struct pages *pages);

#endif
