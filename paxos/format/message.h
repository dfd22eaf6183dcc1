/* The protocol's messages. Every body is made of uint64_t fields alone, so that the wire codec and
 * the simulator need no code for each type. Types keep their numbers, and bodies grow only at the
 * end: a field that the sender did not know reads as 0. */
#ifndef PAXOS_FORMAT_MESSAGE_H
#define PAXOS_FORMAT_MESSAGE_H

#include "paxos/base/acceptor_set.h"
#include "paxos/format/log_hash.h"
#include "paxos/storage.h"

enum { NO_ID = 255, MAX_MESSAGE_ENTRIES = 1024, MAX_MESSAGE_BYTES = 24 << 20 };

/* In a status. Release 1.0.0 sends none, so 0. */
enum { PROTOCOL_VERSION = 2 };

enum message_type {
    MESSAGE_PING,
    MESSAGE_STATUS,
    MESSAGE_MEMBERS, /* blob: the newest membership that the sender knows */
    MESSAGE_HEARTBEAT,
    MESSAGE_PREPARE,
    MESSAGE_PROMISE,
    MESSAGE_ACCEPT,
    MESSAGE_VOTE,
    MESSAGE_VALUE,
    MESSAGE_COMMIT,
    MESSAGE_ANNOUNCE,
    MESSAGE_ANNOUNCED,
    MESSAGE_SUBMIT,
    MESSAGE_FETCH,
    MESSAGE_ENTRIES,
    MESSAGE_FETCH_CHUNK,
    MESSAGE_CHUNK,
    MESSAGE_READ,
    MESSAGE_READ_POINT,
    MESSAGE_TRIM,
    MESSAGE_RECONFIGURE,
    MESSAGE_TRANSFER,
    MESSAGE_PROGRESS,
    MESSAGE_TAKE_OVER,
    MESSAGE_RECEIPT,
    MESSAGE_TYPES
};

enum ping_flag {
    PING_WANTS_VALUES = 1,   /* a learner outside the acceptors */
    PING_WANTS_OUTLINES = 2, /* a client, of `session` */
    PING_WANTS_VOTES = 4,    /* too far away to wait for the leader's commit */
    PING_WAITING = 8,        /* an acceptor whose own node waits for what is chosen */
    PING_WANTS_LEADER = 16, /* a heartbeat when the leader changes, for as long as the link lasts */
};

/* Asks for a status and, for a while, subscribes to what its flags name. */
struct ping {
    uint64_t stamp, flags, session, newest_epoch;
    uint64_t chosen;            /* the answer's hash should be for this slot */
    uint64_t wants_round_trips; /* as the answer's blob */
    uint64_t values;            /* submitted since the last ping; blob: the sender's round trips */
    uint64_t has_state;         /* as STATUS_HAS_STATE */
};

enum status_flag {
    STATUS_ACCEPTOR = 1,
    STATUS_PROPOSER = 2,
    STATUS_HOLDS_LOG = 4,     /* its store works */
    STATUS_SEATED = 8,        /* its promises count in its epoch */
    STATUS_ACCEPTS = 16,      /* its votes count in its epoch */
    STATUS_STALLED = 32,      /* a write is overdue */
    STATUS_RESTORING = 64,    /* it lacks a snapshot for its trimmed log, and may yet get one */
    STATUS_LACKS_STATE = 128, /* it lacks that snapshot, whether or not it may get one */
    STATUS_HAS_STATE = 256,   /* it saves snapshots, and its log goes on from the one it has */
    STATUS_STRANDED = 512,    /* its application needs values that nobody has */
    STATUS_DIVERGED = 1024,   /* its log is not that of the others, so it has stopped serving */
    STATUS_REPLYING = 2048,   /* a promise or a vote waits for its write */
    STATUS_UNLISTED = 4096,   /* its newest membership does not have its address */
};

/* Answers a ping or a heartbeat, and refuses a prepare or an accept. */
struct status {
    uint64_t stamp; /* of what it answers, or 0 */
    uint64_t flags, epoch, newest_epoch;
    uint64_t promised;
    uint64_t leader; /* the ballot of a leader that it believes to be working, or 0 */
    uint64_t chosen, durable;
    uint64_t incarnation, trim_index, write_us;
    uint64_t index, delivered, accept_requests;
    uint64_t heartbeat_ballot, heartbeat_number; /* of the heartbeat that it answers */
    uint64_t version;
    uint64_t hash_slot;
    struct log_hash hash;
    struct acceptor_set hears; /* the acceptors that answer it */
    /* From a serving leader, of the pinging session: the next sequence number that it would take,
     * and the last that is chosen. */
    uint64_t session_next, session_chosen;
};

enum heartbeat_flag {
    HEARTBEAT_HAS_Q2 = 1,
    HEARTBEAT_SERVING = 2,       /* takes submits and reads */
    HEARTBEAT_STUCK = 4,         /* it has work, and nothing gets chosen: another may take over */
    HEARTBEAT_CANDIDATE = 8,     /* only says that its phase 1 goes on; not for release 1.0.0 */
    HEARTBEAT_RETIRING = 16,     /* earlier announcements may still be in force */
    HEARTBEAT_CROWDED = 32,      /* so many clients are busy that none should follow the log */
    HEARTBEAT_WANTS_DEMAND = 64, /* clients should say how much they submit, and from where */
    HEARTBEAT_WIDENED = 128, /* its oldest proposal is overdue, so it has asked others as well */
};

/* Why the leader is where it is. */
enum placement_reason {
    PLACEMENT_ELECTED,     /* there is no `leader-prefer` */
    PLACEMENT_PINNED,      /* by an operator's transfer */
    PLACEMENT_PREFERRED,   /* it is the first on the list */
    PLACEMENT_STANDING_IN, /* those before it on the list are not fit to lead */
    PLACEMENT_NEAREST,     /* no other would serve the clients clearly better */
    PLACEMENT_MEASURING,   /* it does not know yet */
    PLACEMENT_MOVING,      /* another should lead, and will once this one's hold has ended */
};

struct heartbeat {
    uint64_t ballot, stamp, flags, number, commit;
    uint64_t timeout_us; /* how long a batch may take to arrive */
    uint64_t trim_index;
    struct acceptor_set announced;
    /* Announcements before this one are retired: its Q2 holds the log up to retired_slot. */
    uint64_t retired_number, retired_slot;
    uint64_t clock;        /* the leader's */
    uint64_t index, chain; /* of the log's state at `commit` */
    uint64_t placement;
};

struct prepare {
    uint64_t ballot, first_slot;
};

/* entries: one page of votes. blob: the announcements, if they are on. */
struct promise {
    uint64_t ballot, first_slot;
    uint64_t next_slot; /* where the next page starts; 0 on the last */
    uint64_t chosen;    /* slots up to here are to be fetched, not proposed */
    uint64_t seated, incarnation;
};

/* blob: the batch. */
struct accept {
    uint64_t ballot, slot, commit;
    struct acceptor_set relay_to; /* acceptors that get the batch from this one */
    uint64_t share, shares;       /* its part of the other learners */
    struct acceptor_set announced;
    uint64_t incarnation; /* that promised, where a store without a seat may vote */
};

struct vote {
    uint64_t ballot, slot;
    struct acceptor_set announced;
};

/* A value's blob is what `ballot` proposed for `slot`. A commit says that all it proposed up to
 * `slot` is chosen. */
struct position {
    uint64_t ballot, slot;
};

/* From the leader that gives way. */
struct take_over {
    uint64_t ballot, unused;
    uint64_t pinned;  /* an operator has named the successor */
    uint64_t hold_us; /* the successor should stay at least this long */
};

/* A client batch is chosen: in this slot, whose values start at `first_index`, from `index` on. */
struct receipt {
    uint64_t ballot, slot, first_index;
    uint64_t session, sequence, index;
};

struct announce {
    uint64_t ballot, number;
    struct acceptor_set q2;
};

/* blob: the values. As of slot `since`, the client waited for all from `oldest` on. */
struct submit {
    uint64_t session, sequence, count, oldest, since;
    uint64_t fence; /* if not 0, the only ballot that may propose them */
    uint64_t wants_receipt;
};

/* A burst is at most this many full pages. */
enum { MAX_BURST_PAGES = 16 };

enum fetch_flag {
    FETCH_CHECK = 1, /* read the disk, and send only digests of batches, or no chunk at all */
};

enum page_flag {
    PAGE_MORE = 2,    /* the burst goes on */
    PAGE_CHECKED = 4, /* answers FETCH_CHECK, which release 1.0.0 ignores */
    PAGE_FAILED = 8,  /* the store could not read it */
};

/* Chosen entries from `slot`; or, if that is 0, from value `index`; or, if both are 0, only the
 * state at the end of the log. With a `session`, as outlines. */
struct fetch {
    uint64_t id, slot, index, session;
    uint64_t burst_bytes; /* send pages until this is used up */
    uint64_t flags;
    uint64_t as_of; /* if set, asks only where the log ended at this time on the receiver's clock */
    uint64_t end;   /* if set, the first slot that is not wanted */
};

/* entries: what was asked for. blob: instead, the state to go on from. */
struct fetched {
    uint64_t id, chosen;
    uint64_t base_index; /* not 0 when the start is trimmed */
    struct snapshot snapshot;
    uint64_t flags;
    struct log_hash hash; /* of that state */
    uint64_t index_then;  /* answers `as_of` */
};

/* In the answer, blob is the chunk, or is absent when the snapshot is gone. */
struct chunk {
    uint64_t id, snapshot_id, number;
    uint64_t flags, burst_bytes, end; /* as in a fetch */
};

/* The answer names the slot that the reader must have applied. */
struct read {
    uint64_t id, slot;
    uint64_t commits; /* an idle leader first proposes an empty batch, which tests a Q2's disks */
};

struct trim_request {
    uint64_t index;
};

/* A reconfigure's blob is the membership to move to, from the one with this revision. A transfer
 * names a proposer. */
struct command {
    uint64_t id, proposer, revision;
};

enum stage {
    STAGE_CONTACTING,
    STAGE_CATCHING_UP,
    STAGE_SWITCHING,
    STAGE_DONE,
    STAGE_REFUSED /* blob: why, as text */
};

struct progress {
    uint64_t id, stage;
    uint64_t ready, needed; /* acceptors of the target */
    uint64_t values_behind;
};

enum { MESSAGE_FIELDS = sizeof(struct status) / sizeof(uint64_t) };

struct message {
    enum message_type type;
    int from;         /* the sender's acceptor or proposer id, or NO_ID */
    uint64_t cluster; /* 0 until the sender belongs to one */
    union {
        uint64_t fields[MESSAGE_FIELDS];
        struct ping ping;
        struct status status;
        struct heartbeat heartbeat;
        struct prepare prepare;
        struct promise promise;
        struct accept accept;
        struct vote vote;
        struct position position;
        struct announce announce;
        struct submit submit;
        struct fetch fetch;
        struct fetched fetched;
        struct chunk chunk;
        struct read read;
        struct trim_request trim;
        struct command command;
        struct progress progress;
        struct take_over take_over;
        struct receipt receipt;
    };
    struct blob *blob; /* may be NULL, which is not the same as empty */
    struct entry_list entries;
};

/* Who may send a message, where certificates say who a sender is. */
enum privilege {
    PRIVILEGE_CLIENT,
    PRIVILEGE_OPERATOR, /* an operator or a member */
    PRIVILEGE_MEMBER,   /* the acceptor or proposer named by `from` */
    PRIVILEGE_ACCEPTOR,
    PRIVILEGE_PROPOSER,
};

/* A connection's lanes. Each keeps its own order, and control messages overtake the others. */
enum lane_id { LANE_CONTROL, LANE_DATA, LANE_BULK, LANES };

struct message_kind {
    const char *name;
    size_t fields; /* how many of `fields` its body covers; the rest are undefined */
    enum privilege privilege;
    bool own_ballot; /* its first field is a ballot of the sender's */
};

const struct message_kind *message_kind(enum message_type type);
/* `behind_large` says that a large message waits in the data lane. */
enum lane_id message_lane(enum message_type type, bool behind_large);

/* What a page or a chunk takes from its burst. Small ones cost more, which bounds their number. */
uint64_t message_burst_cost(const struct message *page, uint64_t page_bytes);

/* A message passed as const is borrowed. A copy holds its own references until it is cleared. */
bool message_copy(struct message *copy, const struct message *message);
void message_clear(struct message *message);

#endif
