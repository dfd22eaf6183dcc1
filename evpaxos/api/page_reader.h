/* Reads one acceptor's log or snapshot over the network, in order, a burst at a time. */
#ifndef EVPAXOS_API_PAGE_READER_H
#define EVPAXOS_API_PAGE_READER_H

#include "evpaxos/api/admin.h"

struct page_reader {
    struct admin *admin;
    int acceptor;
    uint64_t flags;         /* of its fetches */
    struct message request; /* for what has yet to arrive */
    uint64_t ask_at, retry_us;
    bool in_burst;
    struct message pages[MAX_BURST_PAGES];
    size_t first, count;
    struct message current;
    struct page_reader *next;
};

/* The reader must stay where it is until it is closed. */
void page_reader_open(struct page_reader *reader, struct admin *admin, int acceptor,
                      uint64_t flags);
void page_reader_close(struct page_reader *reader);

/* From here on, up to `last_slot`. Where the log is trimmed, a page has its base as the blob, and
 * the next goes on from there. */
void page_reader_seek_log(struct page_reader *reader, uint64_t slot, uint64_t last_slot);
void page_reader_seek_snapshot(struct page_reader *reader, const struct snapshot *snapshot);
/* The next page or chunk, valid until the reader is used again. NULL if none came in time, or the
 * admin has failed. Ask for none after the last, or after one that has failed or is gone. */
const struct message *page_reader_next(struct page_reader *reader);
/* Waits for a page that holds no entry, but says how far the log goes and which snapshot is there.
 */
const struct fetched *page_reader_glance(struct page_reader *reader);

#endif
