/* The acceptor's use of its store: loading, group commit, checkpoints and trimming. One write is in
 * flight while the next one gathers. A reply rides on the write that it depends on. */
#ifndef PAXOS_JOURNAL_JOURNAL_H
#define PAXOS_JOURNAL_JOURNAL_H

#include "paxos/format/acceptor_record.h"
#include "paxos/peers/pings.h"

/* A request at the store, and what to do with its answer. */
struct job {
    struct store_request request; /* first, so that the answer leads back to the job */
    uint64_t generation, sent_at;
    link_id link;
    union {
        struct fetch fetch;
        struct chunk chunk;
    };
    struct job *prev, *next;
};

enum journal_mode {
    JOURNAL_ABSENT,
    JOURNAL_STARTING, /* the node does nothing until the first load is answered */
    JOURNAL_OPEN,
    JOURNAL_FAILED, /* the node carries on as if it had no store */
};

struct journal {
    struct context *context;
    const struct log *log;
    struct pings *pings;
    const struct acceptor_record *record;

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
    struct blob *encoded_record; /* NULL after a change */

    uint64_t sent, written, durable;        /* the chosen prefix at each stage */
    uint64_t sent_promise, durable_promise; /* and the acceptor's promise */
    uint64_t sent_cluster, durable_cluster;
    uint64_t sync_us, slow_sync_us; /* what a synced write takes usually, and lately at worst */
    uint64_t checkpoint_slot, checkpoint_bytes;
    uint64_t base_index; /* values up to here were never in this store, or are trimmed */
    uint64_t trim_index;
    struct trim sent_trim;
    bool stores_hash; /* every member can read such checkpoints */
};

bool journal_is_open(const struct journal *journal);
/* Open, and the acceptor's incarnation is durable. */
bool journal_is_ready(const struct journal *journal);
/* Safety: a snapshot must not be stored before this, or a crash could leave it in a store that goes
 * on to join another cluster. */
bool journal_names_cluster(const struct journal *journal);
bool journal_is_full(const struct journal *journal);
bool journal_is_stalled(const struct journal *journal);

/* Whether a promise or a vote waits for a write. */
bool journal_is_replying(const struct journal *journal);
/* What a synced write would take now. */
uint64_t journal_write_us(const struct journal *journal);

void journal_put(struct journal *journal, struct entry entry);
/* Asks for a write, since only a write that hangs marks the store as stalled. */
void journal_probe(struct journal *journal);
void journal_record_changed(struct journal *journal);
void journal_reply_when_durable(struct journal *journal, link_id link, const struct message *reply);
void journal_note_chosen(struct journal *journal, struct entry entry, bool stored);
/* The learner cannot go on until the store has caught up. Holds for this step. */
void journal_note_blocking(struct journal *journal);
void journal_checkpoint(struct journal *journal);
/* The log goes on from a peer's checkpoint. False when memory is short. */
bool journal_rebase(struct journal *journal, const struct log_state *state);
void journal_allow_trim(struct journal *journal, uint64_t index);
void journal_allow_hash(struct journal *journal);
void journal_note_snapshot_lost(struct journal *journal, uint64_t index);

/* A zeroed job, which must be submitted. NULL when memory is short. */
struct job *journal_new_job(struct journal *journal, enum store_operation operation);
void journal_submit(struct journal *journal, struct job *job);
/* For a load, write or read: whether it succeeded in the store that is now in use. */
bool journal_check_answer(struct journal *journal, const struct job *job);
void journal_loaded(struct journal *journal, const struct store_load *load);
/* Returns the replies that waited for this write. The caller sends them, and empties the box. */
struct mailbox *journal_written(struct journal *journal, const struct store_write *write);
void journal_free_job(struct journal *journal, struct job *job);

/* At the end of each step, in this order. `trim_limit` is the last value that the application could
 * do without. */
void journal_fail_if_hung(struct journal *journal);
void journal_load(struct journal *journal);
void journal_flush(struct journal *journal, uint64_t trim_limit);
void journal_free(struct journal *journal);

#endif
