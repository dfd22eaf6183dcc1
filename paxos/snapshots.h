/* Saves the application's state, and restores it from this node's store or from a peer's. */
#ifndef PAXOS_SNAPSHOTS_H
#define PAXOS_SNAPSHOTS_H

#include "paxos/journal.h"

enum snapshot_task { SNAPSHOT_IDLE, SNAPSHOT_SAVING, SNAPSHOT_RESTORING };

struct unreadable_chunk {
    struct snapshot snapshot;
    uint64_t number, tried_at;
};

struct snapshots {
    struct snapshot stored;
    struct unreadable_chunk unreadable;
    uint64_t bytes_since; /* delivered since it was taken */
    uint64_t stagger;     /* in 1/256, so that replicas do not all pause at once */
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
bool snapshots_restore(struct node *node, link_id source, const struct snapshot *snapshot);
void snapshots_on_chunk(struct node *node, link_id link, const struct message *message);
void snapshots_chunk_saved(struct node *node, const struct store_request *request);
void snapshots_link_down(struct node *node, link_id link);
/* The store could not read this chunk. */
void snapshots_forget(struct node *node, const struct store_chunk *chunk, const char *reason);
/* The chunk that made the node forget this snapshot has been read after all. */
void snapshots_recall(struct node *node, uint64_t id);
void snapshots_step(struct node *node);

bool snapshots_hold_delivery(const struct node *node);
/* Whether the store's log starts later than its snapshot ends, and that can still be mended. */
bool snapshots_are_lacking(const struct node *node);

#endif
