/* One node of the protocol, as a step function: events come in through the calls below, and
 * effects go out through `struct node_effects`. It has no sockets, files, clocks or threads.
 * Every node learns the log; it may also accept, propose, deliver and submit.
 *
 * Times are microseconds on any steady clock, and above 0. After one event or many, the host calls
 * node_step, and calls it again no later than the time that it returns. */
#ifndef PAXOS_NODE_H
#define PAXOS_NODE_H

#include "paxos/format/batch.h"
#include "paxos/format/membership.h"
#include "paxos/format/message.h"
#include "paxos/format/round_trips.h"
#include "paxos/quorum/picker.h"

/* A two-way channel that may lose, repeat or reorder messages. The host numbers links from 2 up and
 * never reuses a number. A dialled link outlives its connections; an accepted one does not. */
typedef uint64_t link_id;
enum { NO_LINK = 0, SELF_LINK = 1 };

/* What is moving on a link. A time is 0 if that has never happened. */
struct link_traffic {
    uint64_t received_at;    /* bytes last arrived */
    uint64_t arriving_bytes; /* the full size of messages that have begun to arrive */
    uint64_t unsent_bytes;   /* queued, or sent and not yet acknowledged by the peer's machine */
    uint64_t sent_at;        /* that machine was last seen to take bytes */
};

enum log_level { LEVEL_ERROR = 1, LEVEL_INFO, LEVEL_DEBUG };

enum outcome {
    OUTCOME_CHOSEN,  /* with its index, or with 0 if that part of the log was trimmed unseen */
    OUTCOME_EXPIRED, /* the cluster forgot this client: chosen at most once, or not at all */
    OUTCOME_FENCED,  /* its leadership is over, and it will never be chosen */
};

enum restore_result {
    RESTORE_FAILED, /* halts the node */
    RESTORE_TAKEN,
    RESTORE_AGAIN, /* the same chunk is offered at a later step, once snapshots are not paused */
};

/* An effect may call the functions under "Requests" and "Looking in", and no others.
 * deliver, readable, save and restore come only from within node_step. */
struct node_effects {
    void *context;
    /* A link that connects on first use and reconnects until it is hung up. NO_LINK on failure. */
    link_id (*dial)(void *context, const struct address *address);
    void (*hang_up)(void *context, link_id link);
    /* May drop the message. One that is not urgent may wait a millisecond or two for company. */
    void (*send)(void *context, link_id link, const struct message *message, bool urgent);
    /* Whether earlier messages still wait to leave, so that repeating one would not help. */
    bool (*congested)(void *context, link_id link);
    /* The next three are optional. Whether another page or chunk may be queued. */
    bool (*has_room)(void *context, link_id link);
    /* For NO_LINK, of all links together. Asked only when a timeout expires. */
    struct link_traffic (*traffic)(void *context, link_id link);
    /* The wrong node answers on this dialled link: look its address up, and connect again. */
    void (*reconnect)(void *context, link_id link, const char *reason);
    /* Answered by node_store_done, never from within this call. */
    void (*store)(void *context, struct store_request *request);

    /* `count` values, the first with this index. get_sized reads each from `values`. Returns
     * how many it took: with fewer than all, the rest wait for a later step. */
    uint64_t (*deliver)(void *context, uint64_t index, uint64_t count, struct decoder values);
    /* The fate of submits, in ticket order, and before their delivery. Indexes are consecutive. */
    void (*settled)(void *context, uint64_t ticket, uint64_t count, uint64_t index,
                    enum outcome outcome);
    /* Every read up to this ticket may now look at the application's state. */
    void (*readable)(void *context, uint64_t ticket);
    /* The next chunk of the state after value `index`, or NULL to give up. Chunk 0 comes before
     * the next value. Unless delivers_while_saving is set, so do the rest, up to the one that sets
     * `last`. A save may be abandoned between chunks. After node_pause_snapshot, NULL only
     * means that the chunk is to be asked for again. */
    struct blob *(*save)(void *context, uint64_t index, uint64_t number, bool *last);
    /* Chunk 0 replaces the application's state; after the last, delivery resumes at index + 1. A
     * restore that breaks off is followed by one of index 0 with a NULL chunk: the empty state,
     * from which delivery starts over. */
    enum restore_result (*restore)(void *context, uint64_t index, uint64_t number, bool last,
                                   const struct blob *chunk);
    /* The next value to deliver is trimmed everywhere, and no snapshot covers it. */
    void (*stranded)(void *context, uint64_t wanted_index, uint64_t first_kept_index);
    /* A proposer id, or -1 for none. Also comes when node_fence has changed. */
    void (*leader_changed)(void *context, int leader);
    /* How node_reconfigure or node_transfer is getting on. `reason` comes with STAGE_REFUSED. */
    void (*progress)(void *context, const struct progress *progress, const char *reason);
    /* The node has stopped for good, as when memory ran out, and ignores all further events. */
    void (*halted)(void *context, const char *reason);
    void (*log)(void *context, enum log_level level, const char *text);
    /* Optional: a page or a chunk that the node did not ask for itself, as after node_ask. */
    void (*answered)(void *context, const struct message *message);
    /* Optional: at the leader, the time from proposing a batch until it was chosen. */
    void (*committed)(void *context, uint64_t latency_us);
    /* Optional: this node has taken the entry as chosen, void or not, and is about to apply it. */
    void (*learned)(void *context, const struct entry *entry);
};

/* Bounds on every queue. Only tests change them, and then alike on all nodes. */
struct node_limits {
    uint64_t window_slots;     /* a power of two >= 8: half for the cache, half for pending slots */
    size_t window_bytes;       /* of batches in pending slots */
    size_t cache_bytes;        /* of chosen batches kept in memory */
    size_t backlog_bytes;      /* waiting for the store */
    size_t batch_bytes;        /* a larger value has a batch to itself */
    size_t page_bytes;         /* of a promise or an answer to a fetch */
    size_t in_flight_bytes;    /* that a leader has proposed, or a client has sent */
    size_t queue_bytes;        /* of submits, at a client and at the leader */
    size_t sessions;           /* clients that the log remembers */
    uint64_t checkpoint_slots; /* at most a quarter of window_slots */
    size_t checkpoint_bytes;
};

/* Proposers in the order in which they should lead, or whichever is nearest to the clients. */
struct leader_preference {
    bool automatic;
    int count;
    uint8_t ids[MAX_PROPOSERS];
};

struct node_options {
    int id; /* NO_ID unless it accepts or proposes */
    bool acceptor, proposer;
    bool delivers;
    bool saves, restores;          /* saving needs an acceptor's store */
    bool delivers_while_saving;    /* the application keeps the state that it saves apart */
    bool join;                     /* never founds a cluster */
    bool catch_up;                 /* false: a learner delivers only what is chosen from now on */
    struct membership *membership; /* from the config file; the node retains it */
    struct picker picker;
    struct leader_preference prefer;
    int group[2];            /* by phase: ask at least this many acceptors */
    uint64_t pipeline_slots; /* in flight at the leader */
    uint64_t max_retry_us;
    uint64_t leader_timeout_us; /* the least silence after which a member counts as gone */
    uint64_t retain_bytes;      /* 0 keeps all */
    uint64_t snapshot_bytes; /* of log between snapshots, or the last one's size if that is more */
    uint64_t seed;           /* must differ at every start */
    struct node_limits limits;
};

struct node;

struct node_options node_default_options(void);
/* Causes no effect until the first step. NULL when memory is short. */
struct node *node_new(const struct node_options *options, const struct node_effects *effects,
                      uint64_t now);
/* Frees the requests that the store has not answered, so close the store first. No effects. */
void node_free(struct node *node);

/* Events */
void node_receive(struct node *node, link_id link, const struct message *message, uint64_t now);
/* A dialled link has connected. */
void node_link_up(struct node *node, link_id link, uint64_t now);
/* Any link has lost its connection, or a dialled one has failed to connect. */
void node_link_down(struct node *node, link_id link, uint64_t now);
void node_store_done(struct node *node, struct store_request *request, uint64_t now);
/* Returns `now` when there is more to do after the host has served its other events. */
uint64_t node_step(struct node *node, uint64_t now);

/* Requests. These only take note; the next step acts. */
enum submit_result { SUBMIT_OK, SUBMIT_FULL, SUBMIT_TOO_LARGE, SUBMIT_NO_MEMORY, SUBMIT_FENCED };
/* Copies the value and retries until it is settled. Tickets count accepted submits from 1. */
enum submit_result node_submit(struct node *node, const void *value, size_t size);
/* The same, if `fence` is node_fence. The value is chosen before any of a later leader, or never.
 */
enum submit_result node_submit_fenced(struct node *node, uint64_t fence, const void *value,
                                      size_t size);
/* Submits after this ticket have never left the node. */
uint64_t node_last_sent_ticket(const struct node *node);
/* A linearizable read barrier. Returns its ticket; these count from 1 too. */
uint64_t node_read(struct node *node);
/* From now on a read also waits until the leader gets a batch chosen, which is empty if it has no
 * values. That shows that a Q2's disks work. A leader of release 1.0.0 proposes none. */
void node_commit_before_reads(struct node *node);
/* Deliver from index + 1 on. A member serves nothing until its log reaches that index, and halts if
 * the cluster's does not. */
void node_resume_after(struct node *node, uint64_t index);
/* Halts the node if it finds itself in another cluster. 0 expects none. */
void node_expect_cluster(struct node *node, uint64_t cluster);
/* The node goes on learning and voting. */
void node_pause_delivery(struct node *node, bool paused);
/* While paused, neither `save` nor `restore` is called. */
void node_pause_snapshot(struct node *node, bool paused);
/* This node's store keeps every value after this index. */
void node_limit_trim(struct node *node, uint64_t index);
/* Lets every acceptor drop values up to this index. */
void node_trim(struct node *node, uint64_t index);
/* Saves a snapshot as soon as it can. */
void node_snapshot(struct node *node);
/* Commands repeat until done, refused or cancelled. One runs at a time: false if one is running,
 * or memory is short. A transfer to -1 moves leadership from this node to any other. */
bool node_reconfigure(struct node *node, const struct membership *target);
bool node_transfer(struct node *node, int proposer);
void node_cancel_command(struct node *node);
/* If this node leads, sends every learner the commit that it would otherwise get a little later.
 * Unlike the other requests it acts at once, for a host that will never step again. */
void node_commit_now(struct node *node);
/* Asks every member for its status, which then shows in node_view_member. */
void node_ping_members(struct node *node);
/* From now on that also asks the members of this config, which show in node_view_probed. NULL ends
 * it. Not for use in an effect. False, with the node halted, when memory is short. */
bool node_probe(struct node *node, struct membership *config);
/* Sends a FETCH, a FETCH_CHUNK or a TRIM to that acceptor of the view's membership, at once, for
 * an operator's tool. It may be lost. A fetch's id should be random. False if there is no such
 * one. */
bool node_ask(struct node *node, int acceptor, struct message *request);

/* Looking in. Pointers hold until the next event or step. */
struct node_view {
    const struct membership *membership; /* the newest that this node knows of */
    struct status status;                /* its own */
    uint64_t cluster;
    int leader; /* a proposer id, or -1 */
    bool leading;
    bool store_failed;
    enum placement_reason placement;
    bool leader_is_stuck; /* it has values, and gets none chosen */
    bool serves;          /* it has a leader, is up to date and, if it is an acceptor, votes */

    struct acceptor_set announced;
    /* From members' latest statuses, which only a leader or a survey keeps fresh. */
    struct acceptor_set voting;
    bool can_elect, can_replicate;
    uint64_t snapshot_index;
    uint64_t elections, widenings, batches, snapshots_received;
};

struct member_view {
    const struct address *address;
    bool up;             /* it has answered lately */
    bool unreachable;    /* its connection failed, and it has not answered since */
    bool may_have_moved; /* the config file has another address for it, which may yet be taken */
    int answers_as;      /* the id that it last gave, or NO_ID */
    uint64_t heard_at;   /* 0 if never */
    uint64_t round_trip_us;
    struct status status;
};

struct outlook {
    bool keeps_leader; /* it is there, and has a Q2 */
    bool can_elect;    /* some proposer reaches the acceptors that it takes to lead */
    bool chooses;      /* either of these */
    bool keeps_state;  /* the lost member is not the last that has the application's state */
};

struct node_view node_view(const struct node *node);
/* Without that acceptor and that proposer; -1 for none. As fresh as the members' statuses. */
struct outlook node_outlook(const struct node *node, int lost_acceptor, int lost_proposer);
/* Without the leader and, if it is a replica, its acceptor. */
struct outlook node_outlook_without_leader(const struct node *node);
/* Grows with each leadership. 0 unless this node leads, and has delivered all that earlier leaders
 * chose. */
uint64_t node_fence(const struct node *node);
/* `id` is below that role's count in the view's membership. */
struct member_view node_view_member(const struct node *node, bool proposer, int id);
/* That member's own round trips, as of node_ping_members. False if it has not said. */
bool node_view_round_trips(const struct node *node, bool proposer, int id,
                           struct round_trips *trips);
/* The same for node_probe's config. It is `up` only if it answers under that id and role. */
struct member_view node_view_probed(const struct node *node, bool proposer, int id);
/* What the handshake compares: the fingerprint of this node's quorums while it could take part in
 * founding a cluster or that cluster was never reconfigured, and otherwise 0, which matches all. */
uint64_t node_fingerprint(const struct node *node);

#endif
