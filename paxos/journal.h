/* The acceptor's use of its store: loading, group commit, checkpoints and trimming. One write is in
 * flight while the next one gathers. A reply rides on the write that it depends on. */
#ifndef PAXOS_JOURNAL_H
#define PAXOS_JOURNAL_H

#include "paxos/mailbox.h"

/* A request at the store, and what to do with its answer. */
struct job {
    struct store_request request; /* first, so that the answer leads back to the job */
    uint64_t generation;
    link_id link;
    struct fetch fetch;
    struct job *prev, *next;
};

enum journal_mode {
    JOURNAL_ABSENT,
    JOURNAL_STARTING, /* the node does nothing until the first load is answered */
    JOURNAL_OPEN,
    JOURNAL_FAILED, /* the node carries on as if it had no store */
};

struct journal {
    enum journal_mode mode;
    bool loading;
    bool record_is_durable; /* since the last load */
    uint64_t generation;    /* of the open store; answers from an earlier one release nothing */
    struct job *jobs;
    uint64_t failed_at, reload_delay;

    struct store_write next;
    struct mailbox next_replies, replies;
    uint64_t gathering_since, unsynced_since;
    uint64_t sent_at; /* the write in flight; 0 if there is none */
    size_t sent_bytes;
    bool blocks_learner;
    struct blob *record; /* encoded; NULL after a change */

    uint64_t sent, written, durable; /* the chosen prefix at each stage */
    uint64_t sync_us;
    uint64_t checkpoint_slot, checkpoint_bytes;
    uint64_t base_index; /* values up to here were never in this store, or are trimmed */
    uint64_t trim_index;
    bool trim_changed;
};

bool journal_is_open(const struct node *node);
/* Open, and the acceptor's incarnation is durable. */
bool journal_is_ready(const struct node *node);
bool journal_is_full(const struct node *node);
bool journal_is_stalled(const struct node *node);

void journal_put(struct node *node, struct entry entry);
/* Asks for a write, since only a write that hangs marks the store as stalled. */
void journal_probe(struct node *node);
void journal_record_changed(struct node *node);
void journal_reply_when_durable(struct node *node, link_id link, const struct message *reply);
void journal_note_chosen(struct node *node, struct entry entry, bool stored);
void journal_checkpoint(struct node *node);
/* The log goes on from a peer's checkpoint. */
void journal_rebase(struct node *node, struct checkpoint base);
void journal_allow_trim(struct node *node, uint64_t index);

/* A zeroed job, which must be submitted. NULL when memory is short. */
struct job *journal_new_job(struct node *node, enum store_operation operation);
void journal_submit(struct node *node, struct job *job);
void journal_job_done(struct node *node, struct job *job);
void journal_step(struct node *node);
void journal_free(struct node *node);

/* In restart.c: puts the node where its store left off. */
void restart_from(struct node *node, const struct store_load *load);
/* Whether a node whose store has failed does better to go on without it for now. */
bool restart_would_harm(const struct node *node);

#endif
