/* The snapshot in this node's store, and the three things that are done with snapshots. */
#ifndef PAXOS_LEARNER_SNAPSHOTS_H
#define PAXOS_LEARNER_SNAPSHOTS_H

#include "paxos/journal/journal.h"
#include "paxos/learner/fetch.h"

/* Chunks on their way from a peer, or from this node's own store. */
struct snapshot_reader {
    struct fetcher fetcher;
    link_id source;
    struct snapshot snapshot;
    uint64_t number; /* of the next chunk */
    int failures;    /* in a row */
};

/* From the application into the store. */
struct saver {
    bool active, requested;
    struct snapshot snapshot;
    uint64_t number;
    uint64_t delivered_bytes; /* at the last snapshot */
    uint64_t stagger;         /* in 1/256, so that replicas do not all pause at once */
    uint64_t failed_at;
    unsigned doublings; /* of the wait for the store */
};

/* From a peer into the store. */
struct copier {
    bool active;
    struct snapshot_reader reader;
    uint64_t copied_id; /* not yet restored */
};

/* From the store or a peer into the application. */
struct restorer {
    enum { RESTORER_IDLE, RESTORER_READING, RESTORER_RESETTING } state;
    struct snapshot_reader reader;
    bool touched; /* the application has lost its old state */
};

struct snapshots {
    struct context *context;
    struct journal *journal;
    struct delivery *delivery;

    struct snapshot stored;
    uint64_t chunk_sent_at; /* to the store; 0 if none is there */
    uint64_t served_at;     /* a chunk was last asked for */
    link_id served_link;
    uint64_t received;
    bool paused; /* by the application */

    struct saver saver;
    struct copier copier;
    struct restorer restorer;
};

/* snapshots.c */
/* False if it did not wait for this one. */
bool snapshots_on_chunk(struct snapshots *snapshots, const struct message *message);
void snapshots_chunk_saved(struct snapshots *snapshots, const struct store_request *request);
void snapshots_link_down(struct snapshots *snapshots, link_id link);
/* What the store holds, as a load or a read has shown. */
void snapshots_note_stored(struct snapshots *snapshots, struct snapshot snapshot);
void snapshots_note_served(struct snapshots *snapshots, link_id link);
void snapshots_pause(struct snapshots *snapshots, bool paused);
void snapshots_step(struct snapshots *snapshots);
void snapshots_free(struct snapshots *snapshots);
/* False when memory is short. */
bool snapshots_store_chunk(struct snapshots *snapshots, const struct snapshot *snapshot,
                           uint64_t number, bool last, struct blob *bytes);

bool snapshots_hold_delivery(const struct snapshots *snapshots);
/* Whether the store's log starts later than its snapshot ends. */
static inline bool snapshots_leave_a_gap(const struct snapshots *snapshots) {
    return snapshots->context->options.saves &&
           snapshots->stored.index < snapshots->journal->base_index;
}

/* Whether the application's state could be rebuilt from this node's store alone. */
static inline bool snapshots_hold_state(const struct snapshots *snapshots) {
    return snapshots->context->options.saves && journal_is_ready(snapshots->journal) &&
           !snapshots_leave_a_gap(snapshots);
}

/* snapshot_reader.c */
void snapshot_reader_start(struct snapshot_reader *reader, link_id source,
                           const struct snapshot *snapshot);
/* The next chunk, if it has come. Otherwise asks for it, or sets `failed` for good. */
struct blob *snapshot_reader_peek(struct snapshot_reader *reader, bool *failed);
bool snapshot_reader_is_at_last(const struct snapshot_reader *reader);
void snapshot_reader_pop(struct snapshot_reader *reader);

/* saver.c */
void saver_request(struct snapshots *snapshots);
void saver_abandon(struct snapshots *snapshots);
void saver_fail(struct snapshots *snapshots, const char *reason);
void saver_step(struct snapshots *snapshots);

/* copier.c */
void copier_start(struct snapshots *snapshots, link_id source, const struct snapshot *snapshot);
void copier_stop(struct snapshots *snapshots);
void copier_step(struct snapshots *snapshots);

/* restorer.c. Starts if the application can restore, and the snapshot is ahead of it. */
bool restorer_start(struct snapshots *snapshots, link_id source, const struct snapshot *snapshot);
void restorer_step(struct snapshots *snapshots);

#endif
