/* Reads one snapshot's chunks in order, from one source. */
#include "paxos/learner/snapshots.h"

/* Starting over elsewhere loses all that has come, so a silent source gets several tries. */
enum { MAX_FAILURES = 3 };

void snapshot_reader_start(struct snapshot_reader *reader, link_id source,
                           const struct snapshot *snapshot) {
    fetcher_cancel(&reader->fetcher);
    reader->source = source;
    reader->snapshot = *snapshot;
    reader->number = 0;
    reader->failures = 0;
}

struct blob *snapshot_reader_peek(struct snapshot_reader *reader, bool *failed) {
    struct fetcher *fetcher = &reader->fetcher;
    for (const struct message *page; (page = fetcher_peek(fetcher)); fetcher_pop(fetcher)) {
        if (page->chunk.number == reader->number) {
            *failed = !page->blob; /* the source has replaced that snapshot, or cannot read it */
            return page->blob;
        }
    }
    bool lost = fetcher->source_lost;
    *failed = fetcher_has_failed(fetcher) && (lost || ++reader->failures == MAX_FAILURES);
    struct message request = {MESSAGE_FETCH_CHUNK, .chunk = {.snapshot_id = reader->snapshot.id,
                                                             .number = reader->number}};
    if (!*failed && !fetcher_is_busy(fetcher))
        fetcher_ask(fetcher, reader->source, &request, reader->snapshot.chunks);
    return NULL;
}

bool snapshot_reader_is_at_last(const struct snapshot_reader *reader) {
    return reader->number + 1 >= reader->snapshot.chunks;
}

void snapshot_reader_pop(struct snapshot_reader *reader) {
    fetcher_pop(&reader->fetcher);
    reader->number++;
    reader->failures = 0;
}
