/* Saves the application's state, and restores it from this node's store or from a peer's. */
#ifndef PAXOS_LEARNER_SNAPSHOTS_H
#define PAXOS_LEARNER_SNAPSHOTS_H

#include "paxos/journal/journal.h"
#include "paxos/learner/fetch.h"

enum snapshot_task { SNAPSHOT_IDLE, SNAPSHOT_SAVING, SNAPSHOT_RESTORING };

struct snapshots {
    struct context *context;
    struct journal *journal;
    struct delivery *delivery;
    struct fetch_pace *pace;

    struct snapshot stored;
    uint64_t delivered_bytes; /* when it was taken */
    uint64_t stagger;         /* in 1/256, so that replicas do not all pause at once */
    bool requested;
    uint64_t served_at, failed_at;
    uint64_t received;

    enum snapshot_task task;
    struct snapshot current;
    uint64_t number; /* of the next chunk */
    uint64_t moved_at;
    bool chunk_at_store;
    bool keeps_copy; /* of the one being restored */
    link_id source;
    bool source_failed;
    uint64_t id, asked_at;
    struct blob *arrived; /* waits for the step, where alone the application is called */
};

/* Starts restoring, if the application can and the snapshot is ahead of it. */
bool snapshots_restore(struct snapshots *snapshots, link_id source,
                       const struct snapshot *snapshot);
void snapshots_request(struct snapshots *snapshots);
void snapshots_on_chunk(struct snapshots *snapshots, const struct message *message);
void snapshots_chunk_saved(struct snapshots *snapshots, const struct store_request *request);
void snapshots_link_down(struct snapshots *snapshots, link_id link);
/* What the store holds, as a load or a read has shown. */
void snapshots_note_stored(struct snapshots *snapshots, struct snapshot snapshot);
void snapshots_note_served(struct snapshots *snapshots);
void snapshots_step(struct snapshots *snapshots);

bool snapshots_hold_delivery(const struct snapshots *snapshots);
/* Whether the store's log starts later than its snapshot ends, and that can still be mended. */
bool snapshots_are_lacking(const struct snapshots *snapshots);

#endif
