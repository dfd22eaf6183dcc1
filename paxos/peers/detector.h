/* The failure detector: whom this node takes to be the working leader. Safety never rests on it. */
#ifndef PAXOS_PEERS_DETECTOR_H
#define PAXOS_PEERS_DETECTOR_H

#include "paxos/peers/peers.h"

struct detector {
    struct context *context;
    const struct log *log;
    struct peers *peers;

    uint64_t ballot; /* of the leader, or of a candidate just promised to; 0 for none */
    uint64_t heard_at, lost_at;
    link_id link;
    int leader; /* the last one heard to lead, or -1 */
    int reported;
    bool serving;        /* it takes submits, reads and commands */
    uint64_t flags;      /* of its last heartbeat */
    uint64_t timeout_us; /* how long it says that a batch may take to arrive */
    struct acceptor_set announced;
    uint64_t clock_at_start; /* its clock showed at least this when this node started; or 0 */
    uint64_t placement;
    bool crowded;      /* as the last leader said */
    bool must_ask;     /* it gets a heartbeat only in answer to a ping */
    uint64_t asked_at; /* the first such ping since the last heartbeat; 0 if none */
    uint64_t timed_out_ballot;
    uint64_t misjudged_at; /* a leader that had timed out was last heard from after all */
};

enum leader_news { LEADER_STALE, LEADER_WORKS, LEADER_GETS_STUCK, LEADER_GIVES_UP };

enum leader_news detector_on_heartbeat(struct detector *detector, link_id link,
                                       const struct heartbeat *heartbeat);
/* The ballot that this node would not see unseated, or 0. */
static inline uint64_t detector_loyalty(const struct detector *detector) {
    return detector->flags & HEARTBEAT_STUCK ? 0 : detector->ballot;
}
/* Gives a candidate time to finish before another is let in. */
void detector_expect(struct detector *detector, link_id link, uint64_t ballot);
/* The leader's ballot is of no more use, though it may well win the next one. */
void detector_stop_serving(struct detector *detector);
void detector_expect_heartbeats(struct detector *detector, bool unasked);
void detector_note_asked(struct detector *detector);
bool detector_is_overdue(struct detector *detector);
void detector_lose(struct detector *detector);
/* How long to wait for the leader before asking again, after this many tries. */
uint64_t detector_retry_us(const struct detector *detector, unsigned retries);
/* Tells the host of a change. */
void detector_report(struct detector *detector);
/* Where submits, reads and commands go; NULL while nobody takes them. */
struct peer *detector_server(const struct detector *detector);

#endif
